#pragma once

#include <napi.h>

#include <memory>

#include "index/search_batch.h"
#include "runtime/arena.h"
#include "runtime/worker_pool.h"

namespace nearcast {

// What the indexes of one engine share.
struct Runtime {
  Runtime(const std::string& folder, size_t threads)
      : scratch(std::make_shared<Scratch>(folder)),
        payloads(folder, Arena::Use::kRecords),
        pool(threads, WorkerPool::Purpose::kBuilding),
        batch(threads - 1) {}

  void Count(const Search::Work& work) {
    code_distances += work.code_distances;
    float_distances += work.exact_distances;
  }

  void EndThreads() {
    pool.Stop();
    batch.EndThreads();
  }

  std::shared_ptr<Scratch> scratch;
  Arena payloads;
  WorkerPool pool;
  // Reused by every query that needs no pause.
  Search search;
  SearchBatch batch;
  uint64_t code_distances = 0;
  uint64_t float_distances = 0;
};

// NativeRuntime of src/native.ts, where the methods are described.
class RuntimeBinding : public Napi::ObjectWrap<RuntimeBinding> {
 public:
  static Napi::Function Define(Napi::Env env);
  explicit RuntimeBinding(const Napi::CallbackInfo& info);
  ~RuntimeBinding() override { Release(); }

  // Throws once closed.
  const std::shared_ptr<Runtime>& runtime() const;

 private:
  Napi::Value StorePayloads(const Napi::CallbackInfo& info);
  Napi::Value StorePayloadRun(const Napi::CallbackInfo& info);
  void ReadPayloads(const Napi::CallbackInfo& info);
  void FreePayloads(const Napi::CallbackInfo& info);
  Napi::Value AllocatePaged(const Napi::CallbackInfo& info);
  void FreePaged(const Napi::CallbackInfo& info);
  Napi::Value ScrubScratch(const Napi::CallbackInfo& info);
  Napi::Value Trim(const Napi::CallbackInfo& info);
  Napi::Value Stats(const Napi::CallbackInfo& info);
  void Close(const Napi::CallbackInfo&) { Release(); }
  void Release();

  std::shared_ptr<Runtime> runtime_;
};

}  // namespace nearcast
