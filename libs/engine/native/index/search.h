#pragma once

#include <vector>

#include "index/results.h"
#include "index/scope.h"
#include "index/shortlist.h"
#include "index/spaces.h"
#include "index/walk.h"

namespace nearcast {

// What a search may spend before it pauses: about a millisecond.
constexpr int64_t kTurnBytes = 10 << 20;

struct Request {
  uint32_t k = 0;
  // The width of the graph walk, or 0 for none.
  uint32_t ef = 0;
  // Nodes in [scan_from, end) are scanned. Those before them come from the walk, the scope's ranges or
  // AddCandidate.
  uint32_t scan_from = 0;
  uint32_t end = 0;
  // How far coarse codes are re-ranked, at least 1. With 0 they are passed over for exact distances.
  float depth = 0;
  // Whether dead nodes must be left out.
  bool live_only = true;
  // Searches as if this node had never been added.
  uint32_t skip = kNoNode;
  // Lets byte codes alone choose the k nodes, to measure how well they do.
  bool trust_codes = false;
};

// One query, which can pause so that the event loop is never held for long.
//
// Codes only nominate, and every result is scored exactly.
// - With byte codes a node is scored unless its code, give or take its known error, shows that it cannot beat
//   the k-th result. A scan allows for the worst error, so it is exact. A walk allows for a likely one.
//   It runs over the graph's sketches, and again over the codes if those prove too coarse for this query.
// - With coarse codes all the nodes that were met are scored in the order of their estimates, down to `depth`
//   times the place of the last one that entered the results. So the worse the codes rank for this query, the
//   deeper it goes.
class Search {
 public:
  struct Work {
    size_t code_distances = 0;
    size_t exact_distances = 0;
    // Whether it came to a scan of the whole scope.
    bool scanned_all = false;
  };

  // The table and the graph must outlive the search. The query is copied.
  void Start(const VectorTable& table, const Graph* graph, const float* query, const Request& request);
  // Between Start and Run: first any change of the scope, then any candidates.
  Scope& scope() { return scope_; }
  void AddCandidate(uint32_t node);

  // Works until it is done (true) or has spent about the time that scanning `budget_bytes` takes.
  bool Run(int64_t budget_bytes);

  // Once done: the best k nodes and all that tie with the last of them, best first.
  const std::vector<Result>& results() const { return results_.sorted(); }
  const Work& work() const { return work_; }

 private:
  enum class Codes { kNone, kBytes, kCoarse };
  enum class Phase { kBegin, kExplore, kScan, kRerank, kDone };

  struct Candidate {
    float lower_bound;
    uint32_t node;
  };

  ByteSpace byte_space() const { return {*table_, reinterpret_cast<const uint8_t*>(code_.data())}; }
  CoarseSpace coarse_space() const { return {*table_, coarse_query_}; }
  ExactSpace exact_space() const { return {*table_, query_}; }
  size_t& distance_count() { return codes_ == Codes::kNone ? work_.exact_distances : work_.code_distances; }

  size_t kept_count() const;
  void ForgetResults();
  void Begin();
  void ScanAllInstead();
  void Finish();

  void WalkOn();
  template <typename Space>
  void WalkOn(const Space& space);
  void NominateFromWalk();
  void NominateFromSketches(const Sketches& sketches);

  void ScanOn();
  template <typename Space, typename Visit>
  void ScanBlock(const Space& space, Visit visit);

  void Nominate(const ByteQuantizer& quantizer, uint32_t node, float distance, float slack);
  void ScoreBestCandidates();
  void RerankOn();
  void Deepen();

  const VectorTable* table_ = nullptr;
  const Graph* graph_ = nullptr;
  Request request_;
  Scope scope_;
  std::vector<float> values_;
  Vector query_{};
  Codes codes_ = Codes::kNone;

  Phase phase_ = Phase::kDone;
  int64_t budget_bytes_ = 0;
  Walk walk_;
  int64_t walked_bytes_ = 0;
  Results results_;
  Work work_;

  // For byte codes.
  std::vector<CacheLine> code_;
  Sketches::Origin sketch_origin_;
  bool walks_sketches_ = false;
  std::vector<uint32_t> finalists_;
  std::vector<float> distances_;
  float code_error_ = 0;
  std::vector<Candidate> candidates_;
  // A candidate whose lower bound is above this cannot enter the results.
  double limit_ = 0;

  // For coarse codes. Places in the shortlist count from 1.
  CoarseQuantizer::Query coarse_query_{};
  Shortlist shortlist_;
  size_t place_ = 0;
  float last_estimate_ = 0;
  size_t last_entered_place_ = 0;
  float needed_depth_ = 0;
};

}  // namespace nearcast
