#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

namespace nearcast {

// Hands out nodes by rising estimate, and sorts only as far as they are asked for.
//
// It holds a bounded number. If they run out and others were dropped, Deepen readies it for a second pass
// over the same nodes, of which it then keeps only those that it has not handed out.
class Shortlist {
 public:
  struct Entry {
    float estimate;
    uint32_t node;
  };

  void Start(size_t capacity) { Reset(capacity, 0); }
  void Deepen(size_t capacity) { Reset(capacity, ceiling_); }

  size_t capacity() const { return capacity_; }
  bool has_dropped() const { return ceiling_ != UINT64_MAX; }

  void Add(float estimate, uint32_t node) {
    const uint64_t rank = RankOf(estimate, node);
    if (rank >= ceiling_ || rank < floor_) return;
    ranks_.push_back(rank);
    if (ranks_.size() < 2 * capacity_) return;
    std::nth_element(ranks_.begin(), ranks_.begin() + capacity_, ranks_.end());
    ceiling_ = ranks_[capacity_];
    ranks_.resize(capacity_);
  }

  // Nothing is added once one of these has been called.
  size_t remaining() const { return ranks_.size() - next_; }
  Entry Peek(size_t ahead) {
    if (next_ + ahead >= sorted_) SortMore();
    return EntryOf(ranks_[next_ + ahead]);
  }
  void Pop() { next_++; }

 private:
  static constexpr uint32_t kSign = 1u << 31;
  static constexpr size_t kFirstSorted = 48;

  // Integers in the order of the estimates, and no two alike.
  static uint64_t RankOf(float estimate, uint32_t node) {
    uint32_t bits;
    std::memcpy(&bits, &estimate, 4);
    return uint64_t{bits ^ (-(bits >> 31) | kSign)} << 32 | node;
  }

  static Entry EntryOf(uint64_t rank) {
    const uint32_t high = rank >> 32;
    const uint32_t bits = high & kSign ? high ^ kSign : ~high;
    Entry entry{0, static_cast<uint32_t>(rank)};
    std::memcpy(&entry.estimate, &bits, 4);
    return entry;
  }

  void Reset(size_t capacity, uint64_t floor) {
    capacity_ = capacity;
    floor_ = floor;
    ceiling_ = UINT64_MAX;
    ranks_.clear();
    next_ = sorted_ = 0;
  }

  void SortMore() {
    const auto start = ranks_.begin() + sorted_;
    sorted_ = std::min(ranks_.size(), std::max(kFirstSorted, 2 * sorted_));
    std::nth_element(start, ranks_.begin() + sorted_, ranks_.end());
    std::sort(start, ranks_.begin() + sorted_);
  }

  size_t capacity_ = 0;
  // It holds every rank in [floor, ceiling) that was added.
  uint64_t floor_ = 0;
  uint64_t ceiling_ = UINT64_MAX;
  std::vector<uint64_t> ranks_;
  size_t next_ = 0;
  size_t sorted_ = 0;
};

}  // namespace nearcast
