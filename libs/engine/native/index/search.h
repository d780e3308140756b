#pragma once

#include <vector>

#include "index/spaces.h"
#include "index/walk.h"

namespace nearcast {

struct Request {
  uint32_t k = 0;
  // The width of the graph walk, or 0 for none.
  uint32_t ef = 0;
  // Nodes in [scan_from, end) are scanned. Those before them come from the walk or from AddCandidate.
  uint32_t scan_from = 0;
  uint32_t end = 0;
  // Whether dead nodes must be left out.
  bool live_only = true;
  // Searches as if this node had never been added.
  uint32_t skip = kNoNode;
  // Lets codes alone choose the k nodes, to measure how well they do.
  bool trust_codes = false;
};

// One query, which can pause so that the event loop is never held for long.
//
// Codes only nominate. A node is scored in float32 unless its code, give or take its known error, shows that
// it cannot beat the k-th result. A scan allows for the worst error, so it is exact. A walk allows for a
// likely one.
class Search {
 public:
  struct Result {
    double key;
    uint32_t node;

    bool operator<(const Result& other) const { return key < other.key; }
  };

  // The table and the graph must outlive the search. The query is copied.
  void Start(const VectorTable& table, const Graph* graph, const float* query, const Request& request);
  void AddCandidate(uint32_t node);

  // Works until it is done (true) or has spent about the time that scanning `budget_bytes` takes.
  bool Run(int64_t budget_bytes);

  // Once done: the best k nodes and all that tie with the last of them, best first.
  const std::vector<Result>& results() const { return best_; }
  size_t code_distances() const { return code_distances_; }
  size_t float_distances() const { return float_distances_; }

 private:
  struct Candidate {
    float lower_bound;
    uint32_t node;
  };

  bool IsWanted(uint32_t node) const {
    return node != request_.skip && (!request_.live_only || table_->IsLive(node));
  }
  uint8_t* code() { return reinterpret_cast<uint8_t*>(code_.data()); }
  template <typename Space>
  bool RunWalk(const Space& space);
  void NominateFromWalk();
  void Nominate(uint32_t node, float distance, float slack);
  void ScanBlock();
  void ScoreBestCandidates();
  void Offer(double key, uint32_t node);
  void ForgetResults();

  const VectorTable* table_ = nullptr;
  const Graph* graph_ = nullptr;
  Request request_;
  std::vector<float> values_;
  Vector query_{};
  struct alignas(kCacheLineBytes) Line {
    uint8_t bytes[kCacheLineBytes];
  };
  std::vector<Line> code_;
  float code_error_ = 0;

  enum class Phase { kDescend, kExplore, kScan, kDone } phase_ = Phase::kDone;
  int64_t budget_bytes_ = 0;
  Walk walk_;
  uint32_t scan_cursor_ = 0;
  std::vector<Candidate> candidates_;
  // A heap with the worst on top, and the nodes outside it whose key equals the worst.
  std::vector<Result> best_;
  std::vector<Result> ties_;
  // A candidate whose lower bound is above this cannot enter the results.
  double limit_ = 0;

  size_t code_distances_ = 0;
  size_t float_distances_ = 0;
};

}  // namespace nearcast
