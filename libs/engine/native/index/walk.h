#pragma once

#include <cstring>
#include <limits>
#include <vector>

#include "index/graph.h"

namespace nearcast {

// What reaching a row at a random address costs, as the number of bytes that a scan reads in that time.
constexpr int64_t kRandomAccessBytes = 1024;
// About as many cache misses as a core keeps in flight.
constexpr size_t kFetchAheadBytes = 2048;

// A best-first walk. One sorted array serves as both the queue and the result, and is carried from level to
// level, so no node is measured twice.
class Walk {
 public:
  struct Entry {
    float distance;
    uint32_t word;

    uint32_t node() const { return word & (kMaxNodes - 1); }
    bool eligible() const { return !(word & kIneligible); }
  };

  // The walk keeps the nearest `ef` eligible nodes, and passes through the others. It never visits `skip`.
  template <typename Space, typename Eligible>
  void Start(const Links& links, const Space& space, Eligible eligible, uint32_t ef,
             uint32_t skip = kNoNode) {
    for (size_t i = 0; i < visited_count_; i++) visited_bits_[visited_[i] / 64] = 0;
    visited_count_ = pool_size_ = eligible_count_ = cursor_ = 0;
    ef_ = ef;
    bound_ = std::numeric_limits<float>::infinity();
    MakeRoom(links);
    if (skip != kNoNode) Visit(skip);
    Visit(0);
    Offer(space.Distance(0), 0, eligible(0));
  }

  // Greedy steps on an upper level.
  template <typename Space, typename Eligible>
  void Descend(const Links& links, const Space& space, Eligible eligible, int level) {
    while (!(pool_[0].word & kExpanded)) Expand(links, space, eligible, level, 0);
    Reopen();
  }

  // Expands nodes until none is left (true) or the budget is spent (false; call again to go on).
  template <typename Space, typename Eligible>
  bool Explore(const Links& links, const Space& space, Eligible eligible, int level, int64_t& budget_bytes) {
    for (;;) {
      while (cursor_ < pool_size_ && (pool_[cursor_].word & kExpanded)) cursor_++;
      if (cursor_ >= pool_size_) return true;
      if (budget_bytes <= 0) return false;
      budget_bytes -= Expand(links, space, eligible, level, cursor_) * VisitBytes(space);
    }
  }

  // A guess at what the rest of Explore will cost.
  template <typename Space>
  int64_t RemainingBytes(const Space& space) const {
    const auto is_open = [](Entry entry) { return !(entry.word & kExpanded); };
    return std::count_if(begin(), end(), is_open) * kVisitsPerExpansion * VisitBytes(space);
  }

  // Readies the pool for the next level down.
  void Reopen() {
    for (size_t i = 0; i < pool_size_; i++) pool_[i].word &= ~kExpanded;
    cursor_ = 0;
  }

  // Nearest first.
  const Entry* begin() const { return pool_.data(); }
  const Entry* end() const { return pool_.data() + pool_size_; }
  bool is_full() const { return eligible_count_ >= ef_; }
  size_t visited_count() const { return visited_count_; }

 private:
  static constexpr uint32_t kExpanded = 1u << 31;
  static constexpr uint32_t kIneligible = 1u << 30;
  // Late in a walk, most neighbours have been visited already.
  static constexpr int64_t kVisitsPerExpansion = 4;

  // Entering a long pool moves half of it, in the cache.
  template <typename Space>
  int64_t VisitBytes(const Space& space) const {
    return space.cost_bytes() + kRandomAccessBytes + pool_size_;
  }

  // For one more expansion. The graph may have grown since a paused walk last ran.
  void MakeRoom(const Links& links) {
    const size_t most = links.MaxCount(0) + 2;
    if (visited_bits_.size() * 64 < links.capacity) visited_bits_.resize(links.capacity / 64 + 1);
    if (visited_.size() < visited_count_ + most) visited_.resize(2 * (visited_count_ + most));
    if (pool_.size() < pool_size_ + most) pool_.resize(2 * (pool_size_ + most));
  }

  // Appends the node to `visited_` unless it is there. Whether it is cannot be predicted, so there is no
  // branch.
  void Visit(uint32_t node) {
    uint64_t& bits = visited_bits_[node / 64];
    visited_[visited_count_] = node;
    visited_count_ += ~bits >> (node % 64) & 1;
    bits |= uint64_t{1} << (node % 64);
  }

  template <typename Space, typename Eligible>
  size_t Expand(const Links& links, const Space& space, Eligible eligible, int level, size_t position) {
    MakeRoom(links);
    pool_[position].word |= kExpanded;
    const uint32_t* list = links.List(pool_[position].node(), level);
    const uint32_t length = __atomic_load_n(list, __ATOMIC_RELAXED);
    const size_t first = visited_count_;
    for (uint32_t i = 1; i <= length; i++) Visit(__atomic_load_n(list + i, __ATOMIC_RELAXED));

    const uint32_t* fresh = visited_.data() + first;
    const size_t count = visited_count_ - first;
    const size_t ahead = kFetchAheadBytes / space.row_bytes() + 1;
    for (size_t i = 0; i < count; i++) space.Touch(fresh[i]);
    for (size_t i = 0; i < std::min(ahead, count); i++) space.Fetch(fresh[i]);
    for (size_t i = 0; i < count; i++) {
      if (i + ahead < count) space.Fetch(fresh[i + ahead]);
      const float distance = space.Distance(fresh[i]);
      if (distance >= bound_) continue;
      Prefetch(links.List(fresh[i], 0), kCacheLineBytes + 1);
      Offer(distance, fresh[i], eligible(fresh[i]));
    }
    return count;
  }

  void Offer(float distance, uint32_t node, bool eligible) {
    Entry* pool = pool_.data();
    size_t place = 0;
    for (size_t span = pool_size_ + 1; span > 1; span -= span / 2) {
      place += pool[place + span / 2 - 1].distance <= distance ? span / 2 : 0;
    }
    std::memmove(pool + place + 1, pool + place, (pool_size_++ - place) * sizeof(Entry));
    pool[place] = {distance, eligible ? node : node | kIneligible};
    cursor_ = std::min(cursor_, place);

    eligible_count_ += eligible;
    if (eligible_count_ < ef_) return;
    while (eligible_count_ > ef_ || !pool[pool_size_ - 1].eligible())
      eligible_count_ -= pool[--pool_size_].eligible();
    bound_ = pool[pool_size_ - 1].distance;
  }

  std::vector<Entry> pool_;
  size_t pool_size_ = 0;
  size_t eligible_count_ = 0;
  // Every entry before it is expanded.
  size_t cursor_ = 0;
  size_t ef_ = 0;
  // Only a nearer node can enter the pool.
  float bound_ = 0;

  std::vector<uint64_t> visited_bits_;
  std::vector<uint32_t> visited_;
  size_t visited_count_ = 0;
};

}  // namespace nearcast
