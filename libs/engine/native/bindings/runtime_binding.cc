#include "bindings/runtime_binding.h"

#include <cstring>

#include "bindings/arguments.h"
#include "bindings/background.h"

namespace nearcast {
namespace {

// No thread may report to an environment that is being torn down.
void StopThreads(void* runtime) { static_cast<Runtime*>(runtime)->EndThreads(); }

// JavaScript knows a payload by two numbers: its address, which fits a double, and its size.
Bytes PayloadAt(const double* reference) {
  return {reinterpret_cast<const uint8_t*>(static_cast<uintptr_t>(reference[0])),
          static_cast<size_t>(reference[1])};
}

View<double> ReferencesOf(const Napi::CallbackInfo& info) {
  const View<double> all = ViewOf<double>(info[0]);
  const size_t size = size_t{2} * Uint32Of(info[1]);
  Require(size <= all.size, "there are fewer payload references than their count says");
  return {all.data, size};
}

}  // namespace

Napi::Function RuntimeBinding::Define(Napi::Env env) {
  return DefineClass(env, "Runtime",
                     {
                         InstanceMethod<&RuntimeBinding::StorePayloads>("storePayloads"),
                         InstanceMethod<&RuntimeBinding::StorePayloadRun>("storePayloadRun"),
                         InstanceMethod<&RuntimeBinding::ReadPayloads>("readPayloads"),
                         InstanceMethod<&RuntimeBinding::FreePayloads>("freePayloads"),
                         InstanceMethod<&RuntimeBinding::AllocatePaged>("allocatePaged"),
                         InstanceMethod<&RuntimeBinding::FreePaged>("freePaged"),
                         InstanceMethod<&RuntimeBinding::ScrubScratch>("scrubScratch"),
                         InstanceMethod<&RuntimeBinding::Trim>("trimMemory"),
                         InstanceMethod<&RuntimeBinding::Stats>("stats"),
                         InstanceMethod<&RuntimeBinding::Close>("close"),
                     });
}

RuntimeBinding::RuntimeBinding(const Napi::CallbackInfo& info) : ObjectWrap(info) {
  Require(Uint32Of(info[1]) > 0, "the engine needs at least one thread");
  runtime_ = std::make_shared<Runtime>(info[0].As<Napi::String>(), Uint32Of(info[1]));
  napi_add_env_cleanup_hook(Env(), StopThreads, runtime_.get());
}

const std::shared_ptr<Runtime>& RuntimeBinding::runtime() const {
  Require(runtime_ != nullptr, "the engine is closed");
  return runtime_;
}

void RuntimeBinding::Release() {
  if (!runtime_) return;
  napi_remove_env_cleanup_hook(Env(), StopThreads, runtime_.get());
  runtime_->EndThreads();
  runtime_.reset();
}

Napi::Value RuntimeBinding::StorePayloads(const Napi::CallbackInfo& info) {
  const Napi::Array payloads = info[0].As<Napi::Array>();
  std::vector<double> addresses(payloads.Length());
  std::vector<Bytes> records;
  std::vector<uint32_t> positions;
  for (uint32_t i = 0; i < addresses.size(); i++) {
    const View<uint8_t> payload = ViewOf<uint8_t>(payloads[i]);
    if (payload.size == 0) continue;
    records.push_back({payload.data, payload.size});
    positions.push_back(i);
  }
  runtime()->payloads.Store(records);
  for (size_t i = 0; i < records.size(); i++)
    addresses[positions[i]] = reinterpret_cast<uintptr_t>(records[i].data);
  return ToTypedArray(info.Env(), addresses);
}

Napi::Value RuntimeBinding::StorePayloadRun(const Napi::CallbackInfo& info) {
  const View<uint8_t> run = ViewOf<uint8_t>(info[0]);
  const uint8_t* address = run.size > 0 ? runtime()->payloads.StoreInFile({run.data, run.size}) : nullptr;
  return Napi::Number::New(info.Env(), reinterpret_cast<uintptr_t>(address));
}

void RuntimeBinding::ReadPayloads(const Napi::CallbackInfo& info) {
  runtime();
  const View<double> references = ReferencesOf(info);
  const View<uint8_t> target = ViewOf<uint8_t>(info[2]);
  for (size_t i = 0; i < references.size; i += 2) __builtin_prefetch(PayloadAt(references.data + i).data);
  size_t offset = 0;
  for (size_t i = 0; i < references.size; i += 2) {
    const Bytes payload = PayloadAt(references.data + i);
    Require(payload.size <= target.size - offset, "the payloads do not fit their target");
    if (payload.size > 0) std::memcpy(target.data + offset, payload.data, payload.size);
    offset += payload.size;
  }
}

void RuntimeBinding::FreePayloads(const Napi::CallbackInfo& info) {
  const View<double> references = ReferencesOf(info);
  std::vector<Bytes> records;
  for (size_t i = 0; i < references.size; i += 2) {
    const Bytes payload = PayloadAt(references.data + i);
    if (payload.size > 0) records.push_back(payload);
  }
  runtime()->payloads.Free(std::move(records));
}

Napi::Value RuntimeBinding::AllocatePaged(const Napi::CallbackInfo& info) {
  const int64_t bytes = info[0].As<Napi::Number>().Int64Value();
  Require(bytes >= 0, "a size cannot be negative");
  const std::shared_ptr<Scratch> scratch = runtime()->scratch;
  uint8_t* block = scratch->pages.AllocatePages(bytes);
  if (!block) return Napi::ArrayBuffer::New(info.Env(), bytes);
  return Napi::ArrayBuffer::New(info.Env(), block, bytes, [scratch, bytes](Napi::Env, void* freed) {
    scratch->pages.FreePages(static_cast<uint8_t*>(freed), bytes);
  });
}

void RuntimeBinding::FreePaged(const Napi::CallbackInfo& info) { info[0].As<Napi::ArrayBuffer>().Detach(); }

// Pages are erased as they are freed.
Napi::Value RuntimeBinding::ScrubScratch(const Napi::CallbackInfo& info) {
  return RunInBackground(info.Env(), runtime()->pool, 1, [shared = runtime_.get()] {
    shared->scratch->vectors.Scrub();
    shared->payloads.Scrub();
  });
}

Napi::Value RuntimeBinding::Trim(const Napi::CallbackInfo& info) {
  return RunInBackground(info.Env(), runtime()->pool, 1, TrimMemory);
}

Napi::Value RuntimeBinding::Stats(const Napi::CallbackInfo& info) {
  const Runtime& shared = *runtime();
  Napi::Object stats = Napi::Object::New(info.Env());
  const Scratch& scratch = *shared.scratch;
  stats["mappedBytes"] = static_cast<double>(scratch.vectors.mapped_bytes() + scratch.pages.mapped_bytes() +
                                             shared.payloads.mapped_bytes());
  stats["heapBytes"] = static_cast<double>(scratch.vectors.heap_bytes() + shared.payloads.heap_bytes());
  stats["codeDistances"] = static_cast<double>(shared.code_distances);
  stats["floatDistances"] = static_cast<double>(shared.float_distances);
  return stats;
}

}  // namespace nearcast
