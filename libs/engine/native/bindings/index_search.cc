#include "bindings/arguments.h"
#include "bindings/background.h"
#include "bindings/index_binding.h"

namespace nearcast {
namespace {

constexpr float kMaxDepth = 1000;

void WriteResults(const std::vector<Result>& results, double* pairs) {
  for (const Result& result : results) {
    *pairs++ = result.node;
    *pairs++ = result.key;
  }
}

float CheckedDepth(float depth) {
  Require(depth == 0 || (depth >= 1 && depth <= kMaxDepth), "the depth of re-ranking is out of range");
  return depth;
}

float DepthOf(Napi::Value value) {
  return value.IsUndefined() ? 0 : CheckedDepth(value.As<Napi::Number>().FloatValue());
}

const float* QueryOf(Napi::Value value, const VectorTable& table) {
  const View<float> query = ViewOf<float>(value);
  Require(query.size == table.dimension(), "the query vector has the wrong dimension");
  return query.data;
}

Request RequestFor(const VectorTable& table, uint32_t k, uint32_t ef, uint32_t scan_from) {
  Request request{k, ef, scan_from, table.size()};
  request.live_only = table.live_count() < table.size();
  return request;
}

using Lists = std::vector<std::vector<uint32_t>>;

// Empty if the value is undefined.
Lists ListsOf(Napi::Value value, size_t count) {
  Lists lists;
  for (uint32_t i = 0; i < count && !value.IsUndefined(); i++)
    lists.push_back(CopyOf<uint32_t>(value.As<Napi::Array>()[i]));
  return lists;
}

struct Probes {
  Request request;
  std::vector<uint32_t> nodes;
  // Each is empty, or has a list for each node.
  Lists candidates;
  Lists ranges;
  // A key and a depth for each result.
  std::vector<double> found;
};

// The searches take turns block by block, so that a scan reads memory once for all of them.
void RunProbes(const VectorTable& table, const Graph* graph, Probes& probes) {
  Request request = probes.request;
  std::vector<Search> searches(probes.nodes.size());
  for (size_t i = 0; i < searches.size(); i++) {
    request.skip = probes.nodes[i];
    searches[i].Start(table, graph, table.vector(request.skip).values, request);
    if (!probes.ranges.empty())
      searches[i].scope().SetRanges(probes.ranges[i].data(), probes.ranges[i].size());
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
      const Result result =
          rank < search.results().size() ? search.results()[rank] : Result{INFINITY, kNoNode, 0};
      probes.found.insert(probes.found.end(), {result.key, result.depth});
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

void IndexBinding::Narrow(Search& search, Napi::Object options) const {
  if (const Napi::Value mask = options["mask"]; !mask.IsUndefined()) {
    const View<uint32_t> words = ViewOf<uint32_t>(mask);
    search.scope().SetMask(words.data, words.size);
  }
  if (const Napi::Value ranges = options["ranges"]; !ranges.IsUndefined()) {
    const View<uint32_t> bounds = ViewOf<uint32_t>(ranges);
    search.scope().SetRanges(bounds.data, bounds.size);
  }
  if (const Napi::Value candidates = options["candidates"]; !candidates.IsUndefined()) {
    for (uint32_t node : ViewOf<uint32_t>(candidates)) search.AddCandidate(NodeOf(node));
  }
}

void IndexBinding::NoteWork(const Search& finished) {
  last_work_ = finished.work();
  runtime_->Count(last_work_);
}

Napi::Value IndexBinding::LastWork(const Napi::CallbackInfo& info) {
  Napi::Object work = Napi::Object::New(info.Env());
  work["codeDistances"] = static_cast<double>(last_work_.code_distances);
  work["exactDistances"] = static_cast<double>(last_work_.exact_distances);
  work["scannedAll"] = last_work_.scanned_all;
  return work;
}

Napi::Value IndexBinding::StartSearch(const Napi::CallbackInfo& info) {
  const VectorTable& vectors = table();
  const float* query = QueryOf(info[0], vectors);
  Request request = RequestFor(vectors, Uint32Of(info[1]), Uint32Of(info[2]), Uint32Of(info[3]));
  const View<double> pairs = ViewOf<double>(info[4]);

  const bool has_options = !info[5].IsUndefined();
  if (has_options) request.depth = DepthOf(info[5].As<Napi::Object>()["depth"]);
  Search& search = runtime_->search;
  search.Start(vectors, GraphFor(request), query, request);
  if (has_options) Narrow(search, info[5].As<Napi::Object>());
  if (search.Run(kTurnBytes) && 2 * search.results().size() <= pairs.size) {
    WriteResults(search.results(), pairs.data);
    NoteWork(search);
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
  WriteResults(search.results(), pairs.Data());
  NoteWork(search);
  return pairs;
}

void IndexBinding::AbandonSearch(const Napi::CallbackInfo& info) {
  paused_.erase(info[0].As<Napi::Number>().Int32Value());
}

void IndexBinding::StartBatch(const Napi::CallbackInfo& info) {
  const VectorTable& vectors = table();
  const Napi::Array queries = info[0].As<Napi::Array>();
  const View<double> efforts = ViewOf<double>(info[1]);
  const uint32_t count = queries.Length();
  Require(efforts.size >= size_t{3} * count, "each query needs a k, an ef and a depth");
  SearchBatch& batch = runtime_->batch;
  batch.Clear();
  for (uint32_t i = 0; i < count; i++) {
    const double* effort = efforts.data + 3 * i;
    Request request = RequestFor(vectors, effort[0], effort[1], effort[1] > 0 ? index_->linked : 0);
    request.depth = CheckedDepth(effort[2]);
    GraphFor(request);
    batch.Add(QueryOf(queries[i], vectors), vectors.dimension(), request);
  }
  batch.Start(vectors, index_->graph.get());
}

Napi::Value IndexBinding::AwaitAnswer(const Napi::CallbackInfo& info) {
  index();
  const SearchBatch::Answer& answer = runtime_->batch.Await(Uint32Of(info[0]));
  const View<double> pairs = ViewOf<double>(info[1]);
  if (!answer.is_complete || 2 * answer.results.size() > pairs.size) return Napi::Number::New(info.Env(), -1);
  WriteResults(answer.results, pairs.data);
  runtime_->Count(answer.work);
  return Napi::Number::New(info.Env(), answer.results.size());
}

Napi::Value IndexBinding::StopBatch(const Napi::CallbackInfo& info) {
  index();
  return Napi::Number::New(info.Env(), runtime_->batch.Stop());
}

Napi::Value IndexBinding::Probe(const Napi::CallbackInfo& info) {
  const Napi::Object options = info[1].As<Napi::Object>();
  const auto probes = std::make_shared<Probes>();
  probes->nodes = CopyOf<uint32_t>(info[0]);
  for (uint32_t node : probes->nodes) NodeOf(node);
  probes->ranges = ListsOf(options["ranges"], probes->nodes.size());
  probes->candidates = ListsOf(options["candidates"], probes->nodes.size());
  for (const auto& candidates : probes->candidates) {
    for (uint32_t node : candidates) NodeOf(node);
  }
  Request& request = probes->request;
  request.k = Uint32Of(options["k"]);
  request.ef = options.Get("ef").ToNumber().Uint32Value();
  request.end = Uint32Of(options["end"]);
  request.depth = DepthOf(options["depth"]);
  const bool is_narrowed = request.ef > 0 || !probes->candidates.empty() || !probes->ranges.empty();
  request.scan_from = is_narrowed ? request.end : 0;
  request.live_only = false;
  request.trust_codes = options.Get("trustCodes").ToBoolean();
  const Graph* walked = GraphFor(request);
  return RunInBackground(
      info.Env(), runtime_->pool, 1,
      [index = index_, walked, probes] { RunProbes(*index->table, walked, *probes); },
      [probes](Napi::Env env) { return ToTypedArray(env, probes->found); });
}

Napi::Value IndexBinding::CompareModel(const Napi::CallbackInfo& info) {
  const std::shared_ptr<const Quantizer> fresh =
      Quantizer::Create(table().metric(), table().dimension(), CopyOf<float>(info[0]));
  Require(fresh && table().quantizer(), "there are no codes to compare");
  const std::vector<uint32_t> nodes = CopyOf<uint32_t>(info[1]);
  for (uint32_t node : nodes) NodeOf(node);
  const auto ratio = std::make_shared<double>();
  const auto work = [index = index_, fresh, nodes, ratio] {
    std::vector<Vector> sample;
    for (uint32_t node : nodes) sample.push_back(index->table->vector(node));
    *ratio = ErrorRatio(*index->table->quantizer(), *fresh, sample);
  };
  return RunInBackground(info.Env(), runtime_->pool, 1, work,
                         [ratio](Napi::Env env) { return Napi::Number::New(env, *ratio); });
}

}  // namespace nearcast
