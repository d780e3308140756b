#include "index/scope.h"

#include <numeric>

namespace nearcast {

void Scope::Reset(const VectorTable& table, uint32_t end, bool live_only, uint32_t skip) {
  table_ = &table;
  size_ = end_ = end;
  live_only_ = live_only;
  skip_ = skip;
  is_masked_ = false;
  bounds_.clear();
}

void Scope::SetMask(const uint32_t* words, size_t word_count) {
  const size_t needed = (end_ + 31) / 32;
  mask_.assign(words, words + std::min(word_count, needed));
  mask_.resize(needed);
  is_masked_ = true;
  size_ = std::min(end_, ActiveKernels().common_bits(mask_.data(), mask_.data(), needed));
}

void Scope::SetRanges(const uint32_t* bounds, size_t bound_count) {
  if (bound_count % 2 != 0 || std::any_of(bounds, bounds + bound_count, [&](uint32_t n) { return n > end_; }))
    throw std::invalid_argument("the ranges are not pairs of the index's nodes");
  bounds_.assign(bounds, bounds + bound_count);
}

void Scope::StartScan(uint32_t tail_from) {
  tail_from_ = tail_from;
  next_bound_ = tail_from > 0 ? 0 : bounds_.size();
  NextRange();
}

void Scope::NextRange() {
  is_in_tail_ = next_bound_ == bounds_.size();
  cursor_ = is_in_tail_ ? tail_from_ : bounds_[next_bound_++];
  range_end_ = is_in_tail_ ? end_ : bounds_[next_bound_++];
}

const std::vector<uint32_t>& Scope::NextBlock(size_t most) {
  block_.clear();
  for (size_t ranges = 0; ranges < most && block_.size() < most && !is_scanned(); ranges++) {
    if (cursor_ >= range_end_) NextRange();
    if (is_masked_) {
      GatherMatches(most);
    } else {
      GatherRun(most);
    }
  }
  if (live_only_ || skip_ != kNoNode) {
    const auto is_unwanted = [this](uint32_t node) { return !IsWanted(node); };
    block_.erase(std::remove_if(block_.begin(), block_.end(), is_unwanted), block_.end());
  }
  return block_;
}

void Scope::GatherRun(size_t most) {
  if (cursor_ >= range_end_) return;
  const size_t count = std::min<size_t>(most - block_.size(), range_end_ - cursor_);
  block_.resize(block_.size() + count);
  std::iota(block_.end() - count, block_.end(), cursor_);
  cursor_ += count;
}

void Scope::GatherMatches(size_t most) {
  const uint32_t end = range_end_;
  uint32_t cursor = cursor_;
  for (; cursor < end && block_.size() < most; cursor = (cursor | 31) + 1) {
    for (uint32_t bits = mask_[cursor / 32] >> (cursor % 32); bits != 0; bits &= bits - 1) {
      const uint32_t node = cursor + __builtin_ctz(bits);
      if (node < end) block_.push_back(node);
    }
  }
  cursor_ = cursor;
}

}  // namespace nearcast
