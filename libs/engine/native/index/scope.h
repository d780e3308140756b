#pragma once

#include <vector>

#include "index/vector_table.h"

namespace nearcast {

// The nodes that a search may return, and those of them that it scans: some ranges, and then a tail.
class Scope {
 public:
  // Every node before `end` but `skip`, and no ranges. Dead nodes count unless `live_only`.
  void Reset(const VectorTable& table, uint32_t end, bool live_only, uint32_t skip);
  // Leaves only the nodes whose bit is set. The words are copied.
  void SetMask(const uint32_t* words, size_t word_count);
  // Pairs of a first node and an end, which do not overlap each other or the tail.
  void SetRanges(const uint32_t* bounds, size_t bound_count);

  bool is_masked() const { return is_masked_; }
  // At most how many nodes it holds.
  uint32_t size() const { return size_; }
  // For a node before the end.
  bool Holds(uint32_t node) const {
    return (!is_masked_ || mask_[node / 32] >> (node % 32) & 1) && IsWanted(node);
  }

  // A tail from node 0 holds everything, and takes the place of the ranges.
  void StartScan(uint32_t tail_from);
  bool is_scanned() const { return cursor_ >= range_end_ && is_in_tail_; }
  // About the next `most` nodes, or fewer, valid until the next call.
  const std::vector<uint32_t>& NextBlock(size_t most);

 private:
  bool IsWanted(uint32_t node) const { return node != skip_ && (!live_only_ || table_->IsLive(node)); }
  void NextRange();
  void GatherRun(size_t most);
  void GatherMatches(size_t most);

  const VectorTable* table_ = nullptr;
  uint32_t end_ = 0;
  uint32_t size_ = 0;
  bool live_only_ = false;
  uint32_t skip_ = kNoNode;
  bool is_masked_ = false;
  std::vector<uint32_t> mask_;
  std::vector<uint32_t> bounds_;

  uint32_t tail_from_ = 0;
  size_t next_bound_ = 0;
  bool is_in_tail_ = false;
  uint32_t cursor_ = 0;
  uint32_t range_end_ = 0;
  std::vector<uint32_t> block_;
};

}  // namespace nearcast
