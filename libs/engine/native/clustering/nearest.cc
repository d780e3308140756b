#include "nearest.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

namespace nearcast {
namespace {

// A table outgrows the inner caches, so each row is compared with several queries while it is there.
constexpr size_t kQueriesAtOnce = 16;
// Only some of these queries meet any one row.
constexpr size_t kShortlistedQueriesAtOnce = 64;
constexpr size_t kPrefetchRows = 3;

// One query and the nearest rows that it has met.
class Search {
 public:
  Search(const CodedTable& table, const NearestTask& task)
      : table_(table), task_(task), kernels_(ActiveKernels()), codes_(table.code_bytes()) {}

  void Start(size_t query) {
    query_ = query;
    coded_ = table_.Encode(task_.queries + query * table_.dimension(), codes_.data());
    heap_.clear();
    worst_ = HUGE_VAL;
  }

  void Offer(uint32_t row) {
    const double distance = table_.Compare(kernels_, coded_, row, task_.measure);
    if (distance <= worst_) Keep(distance, row);
  }

  void Finish() {
    std::sort_heap(heap_.begin(), heap_.end());
    heap_.resize(task_.count, {HUGE_VAL, kNoRow});
    for (size_t i = 0; i < task_.count; i++) {
      task_.distances[query_ * task_.count + i] = heap_[i].first;
      task_.rows[query_ * task_.count + i] = heap_[i].second;
    }
  }

 private:
  void Keep(double distance, uint32_t row) {
    heap_.emplace_back(distance, row);
    std::push_heap(heap_.begin(), heap_.end());
    if (heap_.size() > task_.count) {
      std::pop_heap(heap_.begin(), heap_.end());
      heap_.pop_back();
    }
    if (heap_.size() == task_.count) worst_ = heap_.front().first;
  }

  const CodedTable& table_;
  const NearestTask& task_;
  const Kernels& kernels_;
  std::vector<uint8_t> codes_;
  size_t query_ = 0;
  CodedVector coded_{};
  std::vector<std::pair<double, uint32_t>> heap_;
  double worst_ = HUGE_VAL;
};

// Calls visit(searches, count, order) for each block of the task's queries.
template <typename Visit>
void InBlocks(const CodedTable& table, const NearestTask& task, size_t block, Visit visit) {
  std::vector<Search> searches(std::min(block, task.order_length), Search(table, task));
  for (size_t first = 0; first < task.order_length; first += block) {
    const size_t count = std::min(block, task.order_length - first);
    for (size_t i = 0; i < count; i++) searches[i].Start(task.order[first + i]);
    visit(searches.data(), count, task.order + first);
    for (size_t i = 0; i < count; i++) searches[i].Finish();
  }
}

}  // namespace

void FindNearest(const CodedTable& table, const NearestTask& task) {
  InBlocks(table, task, kQueriesAtOnce, [&](Search* searches, size_t count, const uint32_t*) {
    for (uint32_t row = 0; row < table.rows(); row++) {
      for (size_t i = 0; i < count; i++) searches[i].Offer(row);
    }
  });
}

void FindNearestWithin(const CodedTable& table, const NearestTask& task, const Shortlists& shortlists) {
  std::vector<std::vector<Search*>> visitors(shortlists.groups);
  std::vector<uint32_t> visited;
  InBlocks(table, task, kShortlistedQueriesAtOnce,
           [&](Search* searches, size_t count, const uint32_t* order) {
             // Groups are met in about the order of the lists, best first, so that few rows enter a heap only
             // to leave it.
             for (size_t rank = 0; rank < shortlists.width; rank++) {
               for (size_t i = 0; i < count; i++) {
                 const uint32_t group = shortlists.lists[order[i] * shortlists.width + rank];
                 if (visitors[group].empty()) visited.push_back(group);
                 visitors[group].push_back(&searches[i]);
               }
             }
             for (const uint32_t group : visited) {
               const size_t end = shortlists.offsets[group + 1];
               for (size_t at = shortlists.offsets[group]; at < end; at++) {
                 if (at + kPrefetchRows < end) table.Prefetch(shortlists.members[at + kPrefetchRows]);
                 for (Search* search : visitors[group]) search->Offer(shortlists.members[at]);
               }
               visitors[group].clear();
             }
             visited.clear();
           });
}

}  // namespace nearcast
