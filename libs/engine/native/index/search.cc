#include "index/search.h"

#include <stdexcept>
#include <utility>

namespace nearcast {
namespace {

constexpr float kInfinity = std::numeric_limits<float>::infinity();
// Small enough for a block to stay in the cache while several searches take turns on it.
constexpr size_t kScanBlockBytes = 256 << 10;
constexpr size_t kScoreBatchBytes = 2 << 20;
// What handling a row costs beyond reading it.
constexpr size_t kRowOverheadBytes = 128;

// Rounding errors point in a random direction, so only about 1 / sqrt(dimension) of their length changes a
// distance. With the errors of both codes added up, this is about 3.5 standard deviations.
float LikelySlack(size_t dimension) {
  return std::min(1.0f, 2.5f / std::sqrt(static_cast<float>(dimension)));
}

}  // namespace

void Search::Start(const VectorTable& table, const Graph* graph, const float* query, const Request& request) {
  table_ = &table;
  graph_ = graph;
  request_ = request;
  values_.assign(query, query + table.dimension());
  query_ = Measure(values_.data(), values_.size());
  if (!std::isfinite(query_.norm)) throw std::invalid_argument("the query vector holds NaN or an infinity");
  if (const Quantizer* quantizer = table.quantizer()) {
    code_.resize(quantizer->code_bytes() / kCacheLineBytes + 1);
    code_error_ = quantizer->EncodeQuery(query_, code());
  }
  phase_ = request.ef > 0 ? Phase::kDescend : Phase::kScan;
  scan_cursor_ = request.scan_from;
  code_distances_ = float_distances_ = 0;
  candidates_.clear();
  ForgetResults();
}

void Search::AddCandidate(uint32_t node) {
  if (IsWanted(node)) candidates_.push_back({-kInfinity, node});
}

bool Search::Run(int64_t budget_bytes) {
  budget_bytes_ = budget_bytes;
  if (phase_ < Phase::kScan) {
    const bool walked =
        table_->quantizer() ? RunWalk(CodeSpace(*table_, code())) : RunWalk(FloatSpace(*table_, query_));
    if (!walked) return false;
    NominateFromWalk();
    phase_ = Phase::kScan;
  }
  while (phase_ == Phase::kScan) {
    if (budget_bytes_ <= 0) return false;
    if (!candidates_.empty()) {
      ScoreBestCandidates();
    } else if (scan_cursor_ < request_.end) {
      ScanBlock();
    } else if (best_.size() < request_.k && request_.scan_from > 0) {
      // The graph led to too few nodes, so only a scan can tell whether there are more.
      scan_cursor_ = request_.scan_from = 0;
      ForgetResults();
    } else {
      std::sort_heap(best_.begin(), best_.end());
      best_.insert(best_.end(), ties_.begin(), ties_.end());
      phase_ = Phase::kDone;
    }
  }
  return true;
}

template <typename Space>
bool Search::RunWalk(const Space& space) {
  const Links& links = graph_->links();
  // Nodes that are being linked right now belong to the scan, but the walk may need to pass through them.
  const auto eligible = [table = table_, end = request_.scan_from, live_only = request_.live_only](
                            uint32_t node) { return node < end && (!live_only || table->IsLive(node)); };
  if (phase_ == Phase::kDescend) {
    walk_.Start(links, space, eligible, request_.ef, request_.skip);
    for (int level = graph_->top_level(); level > 0; level--) walk_.Descend(links, space, eligible, level);
    phase_ = Phase::kExplore;
  }
  return walk_.Explore(links, space, eligible, 0, budget_bytes_);
}

void Search::NominateFromWalk() {
  (table_->quantizer() ? code_distances_ : float_distances_) += walk_.visited_count();
  const float slack = LikelySlack(table_->dimension());
  float last_distance = 0;
  for (Walk::Entry entry : walk_) __builtin_prefetch(&table_->node(entry.node()));
  for (Walk::Entry entry : walk_) {
    if (!entry.eligible()) continue;
    if (table_->quantizer()) {
      Nominate(entry.node(), entry.distance, slack);
    } else if (candidates_.size() < request_.k || entry.distance == last_distance) {
      AddCandidate(entry.node());
      last_distance = entry.distance;
    }
  }
}

inline void Search::Nominate(uint32_t number, float distance, float slack) {
  const VectorTable::Node& node = table_->node(number);
  const float bound =
      table_->quantizer()->LowerBound(distance, code_error_, node.code_error, node.vector.norm, slack);
  if (bound <= limit_) candidates_.push_back({bound, number});
}

void Search::ScanBlock() {
  const Quantizer* quantizer = table_->quantizer();
  const size_t row_bytes = (quantizer ? quantizer->code_bytes() : table_->vector_bytes()) + kRowOverheadBytes;
  const uint32_t from = scan_cursor_;
  const uint32_t end = scan_cursor_ = std::min<size_t>(request_.end, from + kScanBlockBytes / row_bytes + 1);
  budget_bytes_ -= (end - from) * row_bytes;
  (quantizer ? code_distances_ : float_distances_) += end - from;

  if (quantizer) {
    const CodeSpace space(*table_, code());
    const float slack = request_.trust_codes ? 1e-9f : 1;
    for (uint32_t node = from; node < end; node++) {
      if (IsWanted(node)) Nominate(node, space.Distance(node), slack);
    }
  } else {
    const FloatSpace space(*table_, query_);
    for (uint32_t node = from; node < end; node++) {
      if (IsWanted(node)) Offer(space.Key(node), node);
    }
  }
}

// The most promising go first, so that the limit falls early and rules out most of the others.
void Search::ScoreBestCandidates() {
  const FloatSpace space(*table_, query_);
  const size_t cost_bytes = space.row_bytes() + kRandomAccessBytes;
  const size_t count =
      std::min({candidates_.size(), size_t{2} * request_.k + 8, kScoreBatchBytes / cost_bytes});
  const auto by_bound = [](Candidate a, Candidate b) { return a.lower_bound < b.lower_bound; };
  const auto batch_end = candidates_.begin() + count;
  std::nth_element(candidates_.begin(), batch_end, candidates_.end(), by_bound);
  std::sort(candidates_.begin(), batch_end, by_bound);

  // Vectors lie on small pages, and these first touches look all of them up at once.
  for (size_t i = 0; i < std::min<size_t>(count, request_.k); i++) {
    const float* values = table_->node(candidates_[i].node).vector.values;
    __builtin_prefetch(values);
    __builtin_prefetch(values + table_->dimension() - 1);
  }
  for (size_t i = 0; i < count && candidates_[i].lower_bound <= limit_; i++) {
    if (i + 1 < count) space.Fetch(candidates_[i + 1].node);
    Offer(space.Key(candidates_[i].node), candidates_[i].node);
    budget_bytes_ -= cost_bytes;
    float_distances_++;
  }
  const auto kept_end =
      std::remove_if(batch_end, candidates_.end(), [&](Candidate c) { return c.lower_bound > limit_; });
  candidates_.erase(kept_end, candidates_.end());
  candidates_.erase(candidates_.begin(), candidates_.begin() + count);
}

void Search::Offer(double key, uint32_t node) {
  if (best_.size() < request_.k) {
    best_.push_back({key, node});
    std::push_heap(best_.begin(), best_.end());
    if (best_.size() < request_.k) return;
  } else if (key >= best_.front().key) {
    if (key == best_.front().key) ties_.push_back({key, node});
    return;
  } else {
    std::pop_heap(best_.begin(), best_.end());
    const Result evicted = std::exchange(best_.back(), {key, node});
    std::push_heap(best_.begin(), best_.end());
    if (evicted.key == best_.front().key) {
      ties_.push_back(evicted);
    } else {
      ties_.clear();
    }
  }
  if (table_->quantizer()) limit_ = table_->quantizer()->Limit(best_.front().key, query_);
}

void Search::ForgetResults() {
  best_.clear();
  ties_.clear();
  limit_ = kInfinity;
}

}  // namespace nearcast
