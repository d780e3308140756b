#include "nearest.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

namespace nearcast {
namespace {

// A table outgrows the inner caches, so each row is compared with several queries while it is there.
constexpr size_t kQueriesAtOnce = 8;

// One query and the nearest rows that it has met.
class Search {
 public:
  Search(const CodedTable& table, const NearestTask& task)
      : table_(table), task_(task), kernels_(ActiveKernels()), codes_(table.code_bytes()) {}

  void Start(size_t query) {
    query_ = query;
    coded_ = table_.EncodeQuery(task_.queries + query * table_.dimension(), task_.measure, codes_.data());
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

}  // namespace

void FindNearest(const CodedTable& table, const NearestTask& task) {
  std::vector<Search> searches(std::min(kQueriesAtOnce, task.order_length), Search(table, task));
  for (size_t first = 0; first < task.order_length; first += kQueriesAtOnce) {
    const size_t active = std::min(kQueriesAtOnce, task.order_length - first);
    for (size_t i = 0; i < active; i++) searches[i].Start(task.order[first + i]);
    for (uint32_t row = 0; row < table.rows(); row++) {
      for (size_t i = 0; i < active; i++) searches[i].Offer(row);
    }
    for (size_t i = 0; i < active; i++) searches[i].Finish();
  }
}

void FindNearestWithin(const CodedTable& table, const NearestTask& task, const Shortlists& shortlists) {
  Search search(table, task);
  for (size_t i = 0; i < task.order_length; i++) {
    search.Start(task.order[i]);
    const uint32_t* list = shortlists.lists + task.order[i] * shortlists.width;
    for (size_t j = 0; j < shortlists.width; j++) {
      for (size_t at = shortlists.offsets[list[j]]; at < shortlists.offsets[list[j] + 1]; at++) {
        search.Offer(shortlists.members[at]);
      }
    }
    search.Finish();
  }
}

}  // namespace nearcast
