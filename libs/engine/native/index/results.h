#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

namespace nearcast {

struct Result {
  double key;
  uint32_t node;
  // The least depth of re-ranking that reaches this node; 0 if it was not found by coarse codes.
  float depth;

  bool operator<(const Result& other) const { return key < other.key; }
};

// The k lowest keys offered so far, and all that tie with the last of them.
class Results {
 public:
  void Start(size_t k) {
    k_ = k;
    best_.clear();
    ties_.clear();
  }

  size_t size() const { return best_.size(); }
  // No higher key can enter.
  double worst_key() const {
    return best_.size() < k_ ? std::numeric_limits<double>::infinity() : best_.front().key;
  }

  // Whether it is among the best now, and not just by a tie.
  bool Offer(Result result) {
    if (best_.size() < k_) {
      best_.push_back(result);
      std::push_heap(best_.begin(), best_.end());
      return true;
    }
    if (result.key >= best_.front().key) {
      if (result.key == best_.front().key) ties_.push_back(result);
      return false;
    }
    std::pop_heap(best_.begin(), best_.end());
    const Result evicted = std::exchange(best_.back(), result);
    std::push_heap(best_.begin(), best_.end());
    if (evicted.key == best_.front().key) {
      ties_.push_back(evicted);
    } else {
      ties_.clear();
    }
    return true;
  }

  // Keeps the best `count`, at most k, and their ties. Nothing may be offered afterwards.
  void Finish(size_t count) {
    std::sort_heap(best_.begin(), best_.end());
    best_.insert(best_.end(), ties_.begin(), ties_.end());
    while (best_.size() > count && best_.back().key != best_[count - 1].key) best_.pop_back();
  }

  // Once finished. Best first.
  const std::vector<Result>& sorted() const { return best_; }

 private:
  size_t k_ = 0;
  // A heap with the worst on top, and the nodes outside it whose key equals the worst.
  std::vector<Result> best_;
  std::vector<Result> ties_;
};

}  // namespace nearcast
