#include "index/search.h"

#include <stdexcept>

namespace nearcast {
namespace {

constexpr float kInfinity = std::numeric_limits<float>::infinity();
// Small enough for a block to stay in the cache while several searches take turns on it.
constexpr size_t kScanBlockBytes = 256 << 10;
constexpr size_t kScoreBatchBytes = 2 << 20;
// What handling a row costs beyond reading it.
constexpr size_t kRowOverheadBytes = 128;
// The same for a row that a mask picks out.
constexpr size_t kMatchOverheadBytes = 256;
// A walk under a mask is judged each time that it has spent this part of what scanning the matches costs.
constexpr int64_t kLegsPerScan = 6;
constexpr int64_t kMaxLegs = 2 * kLegsPerScan;

// A node whose sketch ranks it further than this behind the k-th is all but sure not to beat it.
constexpr float kFinalistDeviations = 4;

// Too few results change too seldom to show how well coarse codes rank, so at least this many are kept.
constexpr uint32_t kMinRerankedResults = 10;
// A shortlist is large enough for most queries, and small enough to sort within a turn.
constexpr size_t kShortlistPerResult = 12;
constexpr size_t kNodesPerShortlisted = 128;
constexpr size_t kShortlistGrowth = 8;
constexpr size_t kMaxShortlist = 64 << 10;

// Rounding errors point in a random direction, so only about 1 / sqrt(dimension) of their length changes a
// distance. With the errors of both codes added up, this is about 3.5 standard deviations.
float LikelySlack(size_t dimension) {
  return std::min(1.0f, 2.5f / std::sqrt(static_cast<float>(dimension)));
}

// Shortlists every eligible node that a walk measures. A near node with a poor estimate may not stay in the
// walk's pool, but its neighbours lead to it all the same.
template <typename Eligible>
struct ShortlistingSpace : CoarseSpace {
  float Distance(uint32_t node) const {
    const float estimate = CoarseSpace::Distance(node);
    if (eligible(node)) shortlist.Add(estimate, node);
    return estimate;
  }

  Eligible eligible;
  Shortlist& shortlist;
};

// Nodes that are being linked right now belong to the scan, but a walk may need to pass through them.
auto EligibleIn(const Scope& scope, uint32_t end) {
  return [&scope, end](uint32_t node) { return node < end && scope.Holds(node); };
}

}  // namespace

void Search::Start(const VectorTable& table, const Graph* graph, const float* query, const Request& request) {
  table_ = &table;
  graph_ = graph;
  request_ = request;
  scope_.Reset(table, request.end, request.live_only, request.skip);
  values_.assign(query, query + table.dimension());
  query_ = Measure(table.metric(), values_.data(), values_.size());
  if (!std::isfinite(query_.norm)) throw std::invalid_argument("the query vector holds NaN or an infinity");

  const Quantizer* quantizer = table.quantizer();
  codes_ = Codes::kNone;
  walks_sketches_ = false;
  if (quantizer && !quantizer->is_coarse()) {
    codes_ = Codes::kBytes;
    code_.resize(quantizer->code_bytes() / kCacheLineBytes + 1);
    code_error_ = byte_space().quantizer().EncodeQuery(query_, reinterpret_cast<uint8_t*>(code_.data()));
    walks_sketches_ = graph && graph->SketchesFor(request.ef);
    if (walks_sketches_) graph->sketches()->Prepare(code_.data()->bytes, sketch_origin_);
  } else if (quantizer && request.depth > 0) {
    codes_ = Codes::kCoarse;
    coarse_space().quantizer().Prepare(query_, coarse_query_);
  }
  work_ = {};
  ForgetResults();
}

void Search::AddCandidate(uint32_t node) {
  if (scope_.Holds(node)) candidates_.push_back({-kInfinity, node});
}

size_t Search::kept_count() const { return std::max(request_.k, kMinRerankedResults); }

void Search::ForgetResults() {
  phase_ = Phase::kBegin;
  candidates_.clear();
  limit_ = kInfinity;
  if (codes_ != Codes::kCoarse) return results_.Start(request_.k);

  const size_t kept = kept_count();
  results_.Start(kept);
  // Codes that need more depth also place the last result later.
  const size_t expected = kShortlistPerResult * kept * request_.depth * request_.depth;
  shortlist_.Start(std::min(kMaxShortlist, std::max(expected, request_.end / kNodesPerShortlisted)));
  place_ = 0;
  last_entered_place_ = kept;
  needed_depth_ = 1;
}

bool Search::Run(int64_t budget_bytes) {
  budget_bytes_ = budget_bytes;
  while (phase_ != Phase::kDone) {
    if (budget_bytes_ <= 0) return false;
    if (phase_ == Phase::kBegin) {
      Begin();
    } else if (phase_ == Phase::kExplore) {
      WalkOn();
    } else if (phase_ == Phase::kScan) {
      ScanOn();
    } else {
      RerankOn();
    }
  }
  return true;
}

void Search::Begin() {
  scope_.StartScan(request_.scan_from);
  work_.scanned_all = request_.scan_from == 0;
  if (request_.ef > 0) return WalkOn();
  phase_ = Phase::kScan;
}

void Search::ScanAllInstead() {
  request_.ef = request_.scan_from = 0;
  ForgetResults();
}

void Search::Finish() {
  // If a walk or some ranges led to too few nodes, only a scan can tell whether there are more.
  if (results_.size() < request_.k && request_.scan_from > 0) return ScanAllInstead();
  results_.Finish(request_.k);
  phase_ = Phase::kDone;
}

void Search::WalkOn() {
  if (codes_ == Codes::kNone) return WalkOn(exact_space());
  if (walks_sketches_) return WalkOn(SketchSpace(*graph_->sketches(), sketch_origin_));
  if (codes_ == Codes::kBytes) return WalkOn(byte_space());
  const auto eligible = EligibleIn(scope_, request_.scan_from);
  WalkOn(ShortlistingSpace<decltype(eligible)>{coarse_space(), eligible, shortlist_});
}

template <typename Space>
void Search::WalkOn(const Space& space) {
  const Links& links = graph_->links();
  const auto eligible = EligibleIn(scope_, request_.scan_from);
  if (phase_ == Phase::kBegin) {
    walk_.Start(links, space, eligible, request_.ef, request_.skip);
    for (int level = graph_->top_level(); level > 0; level--) walk_.Descend(links, space, eligible, level);
    walked_bytes_ = 0;
    phase_ = Phase::kExplore;
  }

  const int64_t scan_bytes = scope_.size() * (space.cost_bytes() + kMatchOverheadBytes);
  const int64_t leg_bytes = scope_.is_masked() ? scan_bytes / kLegsPerScan + 1 : INT64_MAX;
  const int64_t legs = walked_bytes_ / leg_bytes;
  const int64_t allowed_bytes = std::min(budget_bytes_, leg_bytes - walked_bytes_ % leg_bytes);
  int64_t left_bytes = allowed_bytes;
  const bool is_done = walk_.Explore(links, space, eligible, 0, left_bytes);
  walked_bytes_ += allowed_bytes - left_bytes;
  budget_bytes_ -= allowed_bytes - left_bytes;
  if (!is_done) {
    if (walked_bytes_ / leg_bytes == legs) return;
    // A walk that has yet to meet `ef` matches is far from them.
    if (walk_.is_full() && legs < kMaxLegs && walk_.RemainingBytes(space) < scan_bytes) return;
  }
  distance_count() += walk_.visited_count();
  if (!is_done) return ScanAllInstead();
  phase_ = Phase::kScan;
  if (!walks_sketches_) {
    if (codes_ != Codes::kCoarse) NominateFromWalk();
  } else if (walk_.IsBlurred(*graph_->sketches())) {
    walks_sketches_ = false;
    phase_ = Phase::kBegin;
  } else {
    NominateFromSketches(*graph_->sketches());
  }
}

// Byte codes judge the nodes that the sketches leave a chance.
void Search::NominateFromSketches(const Sketches& sketches) {
  const ByteSpace space = byte_space();
  finalists_.clear();
  float reach = kInfinity;
  for (Walk::Entry entry : walk_) {
    if (!entry.eligible()) continue;
    if (entry.distance > reach) break;
    finalists_.push_back(entry.node());
    space.Touch(entry.node());
    table_->Touch(entry.node());
    if (finalists_.size() == request_.k)
      reach = entry.distance + kFinalistDeviations * sketches.Noise(entry.node(), entry.distance);
  }
  // So many cannot be measured in one turn. Scoring can pause.
  if (finalists_.size() * space.cost_bytes() > kTurnBytes) {
    for (uint32_t node : finalists_) candidates_.push_back({-kInfinity, node});
    return;
  }
  distances_.resize(finalists_.size());
  MeasureAll(space, finalists_.data(), finalists_.size(), distances_.data());
  work_.code_distances += finalists_.size();
  budget_bytes_ -= finalists_.size() * (space.cost_bytes() + kRandomAccessBytes);
  const float slack = LikelySlack(table_->dimension());
  for (size_t i = 0; i < finalists_.size(); i++)
    Nominate(space.quantizer(), finalists_[i], distances_[i], slack);
}

void Search::NominateFromWalk() {
  const float slack = LikelySlack(table_->dimension());
  float last_distance = 0;
  for (Walk::Entry entry : walk_) {
    if (entry.eligible()) table_->Touch(entry.node());
  }
  for (Walk::Entry entry : walk_) {
    if (!entry.eligible()) continue;
    if (codes_ == Codes::kBytes) {
      Nominate(static_cast<const ByteQuantizer&>(*table_->quantizer()), entry.node(), entry.distance, slack);
    } else if (candidates_.size() < request_.k || entry.distance == last_distance) {
      candidates_.push_back({-kInfinity, entry.node()});
      last_distance = entry.distance;
    }
  }
}

inline void Search::Nominate(const ByteQuantizer& quantizer, uint32_t number, float distance, float slack) {
  const float bound =
      quantizer.LowerBound(distance, code_error_, table_->code_error(number), table_->norm(number), slack);
  if (bound <= limit_) candidates_.push_back({bound, number});
}

void Search::ScanOn() {
  if (!candidates_.empty()) return ScoreBestCandidates();
  if (scope_.is_scanned()) {
    if (codes_ != Codes::kCoarse) return Finish();
    phase_ = Phase::kRerank;
  } else if (codes_ == Codes::kBytes) {
    const ByteSpace space = byte_space();
    const float slack = request_.trust_codes ? 1e-9f : 1;
    ScanBlock(space, [&](uint32_t node) { Nominate(space.quantizer(), node, space.Distance(node), slack); });
  } else if (codes_ == Codes::kCoarse) {
    const CoarseSpace space = coarse_space();
    ScanBlock(space, [&](uint32_t node) { shortlist_.Add(space.Distance(node), node); });
  } else {
    const ExactSpace space = exact_space();
    ScanBlock(space, [&](uint32_t node) { results_.Offer({space.Key(node), node, 0}); });
  }
}

template <typename Space, typename Visit>
void Search::ScanBlock(const Space& space, Visit visit) {
  const size_t row_bytes =
      space.cost_bytes() + (scope_.is_masked() ? kMatchOverheadBytes : kRowOverheadBytes);
  const std::vector<uint32_t>& block = scope_.NextBlock(kScanBlockBytes / row_bytes + 1);
  const size_t count = block.size();
  budget_bytes_ -= (count + 1) * row_bytes;
  distance_count() += count;
  if (!scope_.is_masked() && (count == 0 || block.back() - block.front() < 2 * count)) {
    for (uint32_t node : block) visit(node);
    return;
  }

  // The processor cannot guess where the next row lies.
  const size_t ahead = kFetchAheadBytes / space.row_bytes() + 1;
  for (size_t i = 0; i < count; i++) {
    if (codes_ != Codes::kCoarse && i + 2 * ahead < count) table_->Touch(block[i + 2 * ahead]);
    if (i + ahead < count) space.Fetch(block[i + ahead]);
    visit(block[i]);
  }
}

// The most promising go first, so that the limit falls early and rules out most of the others.
void Search::ScoreBestCandidates() {
  const ExactSpace space = exact_space();
  const size_t cost_bytes = space.row_bytes() + kRandomAccessBytes;
  const size_t count =
      std::min({candidates_.size(), size_t{2} * request_.k + 8, kScoreBatchBytes / cost_bytes});
  const auto by_bound = [](Candidate a, Candidate b) { return a.lower_bound < b.lower_bound; };
  const auto batch_end = candidates_.begin() + count;
  std::nth_element(candidates_.begin(), batch_end, candidates_.end(), by_bound);
  std::sort(candidates_.begin(), batch_end, by_bound);

  // Vectors lie on small pages, and these first touches look all of them up at once.
  for (size_t i = 0; i < std::min<size_t>(count, request_.k); i++) {
    const float* values = table_->vector(candidates_[i].node).values;
    PrefetchLine(values);
    PrefetchLine(values + table_->dimension() - 1);
  }
  for (size_t i = 0; i < count && candidates_[i].lower_bound <= limit_; i++) {
    if (i + 1 < count) space.Fetch(candidates_[i + 1].node);
    const uint32_t node = candidates_[i].node;
    if (results_.Offer({space.Key(node), node, 0}) && codes_ == Codes::kBytes &&
        results_.size() == request_.k)
      limit_ = byte_space().quantizer().Limit(results_.worst_key(), query_);
    budget_bytes_ -= cost_bytes;
    work_.exact_distances++;
  }
  const auto kept_end =
      std::remove_if(batch_end, candidates_.end(), [&](Candidate c) { return c.lower_bound > limit_; });
  candidates_.erase(kept_end, candidates_.end());
  candidates_.erase(candidates_.begin(), candidates_.begin() + count);
}

void Search::RerankOn() {
  constexpr size_t kTouchAhead = 6;
  constexpr size_t kFetchAhead = 2;
  const CoarseSpace coarse = coarse_space();
  const ExactSpace exact = exact_space();
  const auto is_hopeless = [&](Shortlist::Entry entry) {
    return coarse.IsBeyond(entry.node, entry.estimate, results_.worst_key());
  };
  while (budget_bytes_ > 0) {
    const bool is_used_up = shortlist_.remaining() == 0;
    // Nodes with one estimate, such as near copies of a vector, come in no useful order. They share a place.
    const bool is_tied =
        !is_used_up && place_ >= kept_count() && shortlist_.Peek(0).estimate == last_estimate_;
    const size_t place = place_ + !is_tied;
    const float depth = static_cast<float>(place) / last_entered_place_;
    if (is_used_up && shortlist_.has_dropped() && depth <= request_.depth) return Deepen();
    if (is_used_up || depth > request_.depth) return Finish();
    if (shortlist_.remaining() > kTouchAhead) exact.Touch(shortlist_.Peek(kTouchAhead).node);
    if (shortlist_.remaining() > kFetchAhead) {
      const Shortlist::Entry later = shortlist_.Peek(kFetchAhead);
      if (!is_hopeless(later)) exact.Fetch(later.node);
    }

    const Shortlist::Entry entry = shortlist_.Peek(0);
    shortlist_.Pop();
    place_ = place;
    last_estimate_ = entry.estimate;
    needed_depth_ = std::max(needed_depth_, depth);
    budget_bytes_ -= kRandomAccessBytes;
    if (is_hopeless(entry)) continue;
    budget_bytes_ -= exact.row_bytes();
    work_.exact_distances++;
    if (results_.Offer({exact.Key(entry.node), entry.node, needed_depth_}))
      last_entered_place_ = std::max(last_entered_place_, place_);
  }
}

// The shortlist was too short, so the nodes are met again. Codes that need the longest are of no use.
void Search::Deepen() {
  if (shortlist_.capacity() == kMaxShortlist) {
    codes_ = Codes::kNone;
    return ForgetResults();
  }
  shortlist_.Deepen(std::min(kMaxShortlist, kShortlistGrowth * shortlist_.capacity()));
  phase_ = Phase::kBegin;
}

}  // namespace nearcast
