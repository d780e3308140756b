#pragma once

#include <napi.h>

#include "bindings/runtime_binding.h"

namespace nearcast {

// NativeIndex of src/native.ts, where the methods and the rules for calling them are described.
class IndexBinding : public Napi::ObjectWrap<IndexBinding> {
 public:
  static Napi::Function Define(Napi::Env env);
  explicit IndexBinding(const Napi::CallbackInfo& info);

 private:
  // Background work holds a reference, so nothing is freed under it.
  struct Index {
    std::shared_ptr<VectorTable> table;
    std::unique_ptr<Graph> graph;
    // The nodes before this one are in the graph. It changes only on the event loop.
    uint32_t linked = 0;
    std::atomic<bool> interrupted{false};
  };

  // Each throws once the index is disposed.
  const std::shared_ptr<Index>& index() const;
  VectorTable& table() const { return *index()->table; }
  Graph& graph() const;
  uint32_t NodeOf(uint32_t number) const;
  // Lets go of what belongs to so many nodes, in the background unless they are few.
  static Napi::Value Discard(Napi::Env env, Runtime& runtime, std::shared_ptr<void> garbage, uint32_t nodes);

  // Vectors, in index_binding.cc.
  Napi::Value Add(const Napi::CallbackInfo& info);
  void Kill(const Napi::CallbackInfo& info);
  Napi::Value IsLive(const Napi::CallbackInfo& info);
  Napi::Value Size(const Napi::CallbackInfo& info);
  Napi::Value LiveCount(const Napi::CallbackInfo& info);
  Napi::Value MemoryBytes(const Napi::CallbackInfo& info);
  Napi::Value ReadVectors(const Napi::CallbackInfo& info);
  Napi::Value CountLive(const Napi::CallbackInfo& info);
  Napi::Value LiveNodes(const Napi::CallbackInfo& info);
  Napi::Value Train(const Napi::CallbackInfo& info);
  Napi::Value Adopt(const Napi::CallbackInfo& info);
  Napi::Value AdoptNodes(const Napi::CallbackInfo& info);
  Napi::Value PrepareWrites(const Napi::CallbackInfo& info);
  Napi::Value TakeOver(const Napi::CallbackInfo& info);
  void Interrupt(const Napi::CallbackInfo& info);
  Napi::Value Dispose(const Napi::CallbackInfo& info);

  // Checkpoints, in index_columns.cc.
  Napi::Value RowBytes(const Napi::CallbackInfo& info);
  Napi::Value Gather(const Napi::CallbackInfo& info);
  void Restore(const Napi::CallbackInfo& info);
  Napi::Value Remap(const Napi::CallbackInfo& info);
  Napi::Value MappedPack(const Napi::CallbackInfo& info);
  Napi::Value IsDamaged(const Napi::CallbackInfo& info);

  // The graph, in index_graph.cc.
  Napi::Value Reserve(const Napi::CallbackInfo& info);
  Napi::Value Link(const Napi::CallbackInfo& info);
  Napi::Value Repair(const Napi::CallbackInfo& info);
  Napi::Value SaveLinks(const Napi::CallbackInfo& info);
  Napi::Value RestoreLinks(const Napi::CallbackInfo& info);

  // Searches, in index_search.cc.
  const Graph* GraphFor(const Request& request) const;
  void Narrow(Search& search, Napi::Object options) const;
  void NoteWork(const Search& finished);
  Napi::Value LastWork(const Napi::CallbackInfo& info);
  Napi::Value StartSearch(const Napi::CallbackInfo& info);
  Napi::Value ResumeSearch(const Napi::CallbackInfo& info);
  void AbandonSearch(const Napi::CallbackInfo& info);
  void StartBatch(const Napi::CallbackInfo& info);
  Napi::Value AwaitAnswer(const Napi::CallbackInfo& info);
  Napi::Value StopBatch(const Napi::CallbackInfo& info);
  Napi::Value Probe(const Napi::CallbackInfo& info);
  Napi::Value CompareModel(const Napi::CallbackInfo& info);

  std::shared_ptr<Runtime> runtime_;
  std::shared_ptr<Index> index_;
  // By ticket, which is negative.
  std::map<int32_t, Search> paused_;
  Search::Work last_work_;
};

}  // namespace nearcast
