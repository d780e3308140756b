#include <chrono>

#include "bindings/arguments.h"
#include "bindings/background.h"
#include "bindings/index_binding.h"
#include "index/repair.h"

namespace nearcast {
namespace {

// No batch starts after this long. Then other partitions get the threads, and searches stop scanning the
// nodes that were linked.
constexpr std::chrono::milliseconds kLinkTurn{50};
constexpr uint32_t kMinNodesPerThread = 32;

}  // namespace

Graph& IndexBinding::graph() const {
  Require(index()->graph != nullptr, "the index has no graph");
  return *index_->graph;
}

Napi::Value IndexBinding::Reserve(const Napi::CallbackInfo& info) {
  const uint32_t needed = Uint32Of(info[0]);
  const uint32_t present = graph().links().capacity;
  Require(needed <= table().size(), "the index does not hold so many nodes");
  if (needed <= present) return info.Env().Undefined();
  const uint32_t capacity = std::max(needed, present + present / 2);
  return RunInBackground(
      info.Env(), runtime_->pool, 1, [index = index_, capacity] { index->graph->PrepareGrowth(capacity); },
      [index = index_](Napi::Env env) {
        index->graph->CommitGrowth();
        return env.Undefined();
      });
}

Napi::Value IndexBinding::Link(const Napi::CallbackInfo& info) {
  const uint32_t end = Uint32Of(info[0]);
  Require(end <= graph().links().capacity && end <= table().size() && end >= index_->linked,
          "these nodes cannot be linked");
  const auto next = std::make_shared<std::atomic<uint32_t>>(index_->linked);
  const size_t spared = std::min<size_t>(Uint32Of(info[1]), runtime_->pool.size() - 1);
  const size_t threads =
      std::clamp<size_t>((end - *next) / kMinNodesPerThread, 1, runtime_->pool.size() - spared);
  const uint32_t batch = std::min<uint32_t>(graph().BatchSize(*next), (end - *next) / threads + 1);
  // Every node that a thread takes gets linked, so the linked nodes are always a prefix.
  const auto work = [index = index_, next, end, batch] {
    const auto deadline = std::chrono::steady_clock::now() + kLinkTurn;
    do {
      const uint32_t from = next->fetch_add(batch);
      if (from >= end) return;
      index->graph->Insert(from, std::min(from + batch, end));
    } while (std::chrono::steady_clock::now() < deadline);
  };
  return RunInBackground(info.Env(), runtime_->pool, threads, work,
                         [index = index_, next, end](Napi::Env env) {
                           index->linked = std::min(next->load(), end);
                           return Napi::Number::New(env, index->linked);
                         });
}

Napi::Value IndexBinding::Repair(const Napi::CallbackInfo& info) {
  Require(index()->linked > 0, "the graph is empty");
  return RunInBackground(info.Env(), runtime_->pool, 1, [index = index_, end = index_->linked] {
    RepairGraph(*index->table, *index->graph, end, index->interrupted);
  });
}

Napi::Value IndexBinding::SaveLinks(const Napi::CallbackInfo& info) {
  return ToTypedArray(info.Env(),
                      graph().Save(Uint32Of(info[0]), std::min(Uint32Of(info[1]), index()->linked)));
}

Napi::Value IndexBinding::RestoreLinks(const Napi::CallbackInfo& info) {
  const View<uint32_t> words = ViewOf<uint32_t>(info[0]);
  const uint32_t total = std::min(Uint32Of(info[1]), table().size());
  index_->linked = graph().Restore(index_->linked, total, words.data, words.size);
  return Napi::Number::New(info.Env(), index_->linked);
}

}  // namespace nearcast
