#pragma once

#include <cstring>
#include <limits>
#include <vector>

#include "index/graph.h"
#include "index/spaces.h"

namespace nearcast {

// What reaching a row at a random address costs, as the number of bytes that a scan reads in that time.
constexpr int64_t kRandomAccessBytes = 1024;

// A best-first walk. One sorted array serves as both the queue and the result, and is carried from level to
// level, so no node is measured twice.
//
// It runs one node ahead of itself: the rows of the next node's neighbours are asked of the memory before
// those of the last one's are measured, so that the waits overlap.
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
    measured_count_ = visited_count_;
    constexpr uint32_t kEntry[kRowsAtOnce] = {};
    MeasureAll(space, kEntry, 1, distances_.data());
    Offer(distances_[0], 0, eligible(0));
  }

  // Greedy steps on an upper level.
  template <typename Space, typename Eligible>
  void Descend(const Links& links, const Space& space, Eligible eligible, int level) {
    while (!(pool_[0].word & kExpanded)) {
      Expand(links, space, level, 0);
      MeasureUpTo(visited_count_, links, space, eligible);
    }
    Reopen();
  }

  // Expands nodes until none is left (true) or the budget is spent (false; call again to go on).
  template <typename Space, typename Eligible>
  bool Explore(const Links& links, const Space& space, Eligible eligible, int level, int64_t& budget_bytes) {
    for (;;) {
      while (cursor_ < pool_size_ && (pool_[cursor_].word & kExpanded)) cursor_++;
      const size_t due = visited_count_;
      if (cursor_ >= pool_size_ && measured_count_ == due) return true;
      if (budget_bytes <= 0) return false;
      if (cursor_ < pool_size_) Expand(links, space, level, cursor_);
      budget_bytes -= (due - measured_count_) * VisitBytes(space);
      MeasureUpTo(due, links, space, eligible);
    }
  }

  // A guess at what the rest of Explore will cost.
  template <typename Space>
  int64_t RemainingBytes(const Space& space) const {
    const auto is_open = [](Entry entry) { return !(entry.word & kExpanded); };
    return std::count_if(begin(), end(), is_open) * kVisitsPerExpansion * VisitBytes(space);
  }

  // Whether a walk over sketches ended among nodes that they cannot tell apart.
  bool IsBlurred(const Sketches& sketches) const {
    const Entry far = pool_[pool_size_ - 1];
    return !sketches.TellApart(pool_[pool_size_ / 4].distance, far.distance, far.node());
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
    const size_t most = links.MaxCount(0) + 2 + kRowsAtOnce;
    if (visited_bits_.size() * 64 < links.capacity) visited_bits_.resize(links.capacity / 64 + 1);
    if (visited_.size() < visited_count_ + most) visited_.resize(2 * (visited_count_ + most));
    if (pool_.size() < pool_size_ + most) pool_.resize(2 * (pool_size_ + most));
    if (distances_.size() < most) distances_.resize(most);
    if (entrants_.size() < most) entrants_.resize(most);
  }

  void Visit(uint32_t node) {
    uint64_t& bits = visited_bits_[node / 64];
    if (!(bits >> (node % 64) & 1)) visited_[visited_count_++] = node;
    bits |= uint64_t{1} << (node % 64);
  }

  // Visits a node's neighbours, and leaves them to be measured.
  template <typename Space>
  void Expand(const Links& links, const Space& space, int level, size_t position) {
    MakeRoom(links);
    pool_[position].word |= kExpanded;
    const uint32_t* list = links.List(pool_[position].node(), level);
    const uint32_t length = __atomic_load_n(list, __ATOMIC_RELAXED);
    const size_t first = visited_count_;
    size_t count = first;
    uint64_t* bits = visited_bits_.data();
    uint32_t* visited = visited_.data();
    // Whether a node is new cannot be predicted, so there is no branch.
    for (uint32_t i = 1; i <= length; i++) {
      const uint32_t node = __atomic_load_n(list + i, __ATOMIC_RELAXED);
      const uint64_t word = bits[node / 64];
      visited[count] = node;
      count += ~word >> (node % 64) & 1;
      bits[node / 64] = word | uint64_t{1} << (node % 64);
    }
    visited_count_ = count;
    // For the kernels that read past the last node.
    std::fill_n(visited + count, kRowsAtOnce - 1, 0);
    for (size_t i = first; i < count; i++) space.Touch(visited[i]);
  }

  // At most the neighbours of one node.
  template <typename Space, typename Eligible>
  void MeasureUpTo(size_t end, const Links& links, const Space& space, Eligible eligible) {
    const uint32_t* nodes = visited_.data() + measured_count_;
    const size_t count = end - measured_count_;
    measured_count_ = end;
    MeasureAll(space, nodes, count, distances_.data());
    Entry* entrants = entrants_.data();
    size_t entrant_count = 0;
    for (size_t i = 0; i < count; i++) {
      entrants[entrant_count] = {distances_[i], nodes[i]};
      entrant_count += !(distances_[i] >= bound_);
    }
    for (size_t i = 0; i < entrant_count; i++) {
      const auto [distance, node] = entrants[i];
      if (distance >= bound_) continue;
      Prefetch(links.List(node, 0), kCacheLineBytes + 1);
      Offer(distance, node, eligible(node));
    }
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
  // The visited nodes from here on are yet to be measured.
  size_t measured_count_ = 0;
  std::vector<float> distances_;
  std::vector<Entry> entrants_;
};

}  // namespace nearcast
