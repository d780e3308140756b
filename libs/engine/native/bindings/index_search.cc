#include "bindings/arguments.h"
#include "bindings/background.h"
#include "bindings/index_binding.h"

namespace nearcast {
namespace {

// About a millisecond.
constexpr int64_t kTurnBytes = 10 << 20;

void WriteResults(const Search& search, double* pairs) {
  for (const Search::Result& result : search.results()) {
    *pairs++ = result.node;
    *pairs++ = result.key;
  }
}

struct Probes {
  Request request;
  std::vector<uint32_t> nodes;
  // Either empty, or a list for each node.
  std::vector<std::vector<uint32_t>> candidates;
  std::vector<double> keys;
};

// The searches take turns block by block, so that a scan reads memory once for all of them.
void RunProbes(const VectorTable& table, const Graph* graph, Probes& probes) {
  Request request = probes.request;
  std::vector<Search> searches(probes.nodes.size());
  for (size_t i = 0; i < searches.size(); i++) {
    request.skip = probes.nodes[i];
    searches[i].Start(table, graph, table.node(request.skip).vector.values, request);
    if (probes.candidates.empty()) continue;
    for (uint32_t node : probes.candidates[i]) searches[i].AddCandidate(node);
  }
  const int64_t turn_bytes = request.ef > 0 ? INT64_MAX : 128 << 10;
  for (bool done = false; !done;) {
    done = true;
    for (Search& search : searches) done &= search.Run(turn_bytes);
  }
  for (const Search& search : searches) {
    for (size_t rank = 0; rank < request.k; rank++) {
      probes.keys.push_back(rank < search.results().size() ? search.results()[rank].key : INFINITY);
    }
  }
}

}  // namespace

const Graph* IndexBinding::GraphFor(const Request& request) const {
  Require(request.k > 0 && request.scan_from <= request.end && request.end <= table().size(),
          "the search is out of range");
  if (request.ef == 0) return nullptr;
  Require(request.scan_from > 0 && request.scan_from <= index_->linked,
          "the graph does not hold these nodes");
  return index_->graph.get();
}

Napi::Value IndexBinding::StartSearch(const Napi::CallbackInfo& info) {
  const VectorTable& vectors = table();
  const View<float> query = ViewOf<float>(info[0]);
  Require(query.size == vectors.dimension(), "the query vector has the wrong dimension");
  Request request{Uint32Of(info[1]), Uint32Of(info[2]), Uint32Of(info[3]), vectors.size()};
  request.live_only = vectors.live_count() < vectors.size();
  const View<double> pairs = ViewOf<double>(info[4]);

  Search& search = runtime_->search;
  search.Start(vectors, GraphFor(request), query.data, request);
  if (!info[5].IsUndefined()) {
    for (uint32_t node : ViewOf<uint32_t>(info[5])) search.AddCandidate(NodeOf(node));
  }
  if (search.Run(kTurnBytes) && 2 * search.results().size() <= pairs.size) {
    WriteResults(search, pairs.data);
    runtime_->Count(search);
    return Napi::Number::New(info.Env(), search.results().size());
  }
  int32_t ticket = -1;
  while (paused_.count(ticket)) ticket--;
  std::swap(paused_[ticket], search);
  return Napi::Number::New(info.Env(), ticket);
}

Napi::Value IndexBinding::ResumeSearch(const Napi::CallbackInfo& info) {
  const auto paused = paused_.find(info[0].As<Napi::Number>().Int32Value());
  Require(paused != paused_.end(), "no search has this ticket");
  Search& search = paused->second;
  if (!search.Run(kTurnBytes)) return info.Env().Undefined();
  Napi::Float64Array pairs = Napi::Float64Array::New(info.Env(), 2 * search.results().size());
  WriteResults(search, pairs.Data());
  runtime_->Count(search);
  return pairs;
}

void IndexBinding::AbandonSearch(const Napi::CallbackInfo& info) {
  paused_.erase(info[0].As<Napi::Number>().Int32Value());
}

Napi::Value IndexBinding::Probe(const Napi::CallbackInfo& info) {
  const Napi::Object options = info[1].As<Napi::Object>();
  const auto probes = std::make_shared<Probes>();
  probes->nodes = CopyOf<uint32_t>(info[0]);
  for (uint32_t node : probes->nodes) NodeOf(node);
  if (const Napi::Value lists = options["candidates"]; !lists.IsUndefined()) {
    for (uint32_t i = 0; i < probes->nodes.size(); i++) {
      probes->candidates.push_back(CopyOf<uint32_t>(lists.As<Napi::Array>()[i]));
      for (uint32_t node : probes->candidates.back()) NodeOf(node);
    }
  }
  Request& request = probes->request;
  request.k = Uint32Of(options["k"]);
  request.ef = options.Get("ef").ToNumber().Uint32Value();
  request.end = Uint32Of(options["end"]);
  request.scan_from = request.ef > 0 || !probes->candidates.empty() ? request.end : 0;
  request.live_only = false;
  request.trust_codes = options.Get("trustCodes").ToBoolean();
  const Graph* walked = GraphFor(request);
  return RunInBackground(
      info.Env(), runtime_->pool, 1,
      [index = index_, walked, probes] { RunProbes(*index->table, walked, *probes); },
      [probes](Napi::Env env) { return ToTypedArray(env, probes->keys); });
}

}  // namespace nearcast
