#pragma once

#include <cstring>
#include <vector>

#include "index/byte_quantizer.h"

namespace nearcast {

// The upper four bits of each byte code. A walk waits for memory far more than it computes, and these are
// half of what it would read. They are derived, and never stored.
//
// A row is whole cache lines. Its byte i holds value i in the lower half, and value `half` + i in the upper.
// The node's Summary and outlying values follow if they fit in the last line, and are otherwise kept apart.
class Sketches {
 public:
  // A byte code, readied to be measured from.
  struct Origin {
    // The weights of the lower halves and then those of the upper, with zeros where a row holds no values.
    std::vector<CacheLine> weights;
    std::vector<float> outlying;
    float low;
    float step;
    float sum;
    float bias;
  };

  // Whether they span fewer cache lines than the codes.
  static bool AreShorter(const ByteQuantizer& quantizer);

  // Room for `capacity` nodes, with a copy of those of `smaller` unless it is null.
  Sketches(const ByteQuantizer& quantizer, uint32_t capacity, const Sketches* smaller);
  Sketches(const Sketches&) = delete;
  ~Sketches() { FreeBlock(rows_, MemoryBytes()); }

  // Threads may write different nodes at once.
  void Write(uint32_t node, const uint8_t* code);
  void Prepare(const uint8_t* code, Origin& origin) const;

  void Fetch(uint32_t node) const {
    const uint8_t* row = rows_ + node * row_bytes_;
    for (size_t line = 0; line < row_bytes_; line += kCacheLineBytes) PrefetchLine(row + line);
    if (is_apart_) PrefetchLine(SummaryAddress(node));
  }

  // Estimates of ByteQuantizer::Distance. Up to three more nodes are read, which must be valid too, and as
  // many more distances are written.
  void Measure(const Kernels& kernels, const Origin& origin, const uint32_t* nodes, size_t count,
               float* distances) const;
  // The standard deviation of the error in such an estimate.
  float Noise(uint32_t node, float distance) const {
    return Deviation(node) * (is_dot_ ? 1 : std::sqrt(2 * std::max(distance, 0.0f)));
  }
  // Whether the estimates of the best nodes of a walk, which lie between these two, mean anything.
  bool TellApart(float near, float far, uint32_t far_node) const;

  size_t row_bytes() const { return row_bytes_; }
  size_t MemoryBytes() const { return capacity_ * (row_bytes_ + (is_apart_ ? summary_stride_ : 0)); }

 private:
  // Value i is low + step * nibble i.
  struct __attribute__((packed)) Summary {
    float low;
    float step;
    // The part of a distance that depends on this node alone.
    float bias;
    // Of the nibbles, in units of `sum_unit_`.
    uint16_t sum;
  };

  // Of the rounding of one value.
  float Deviation(uint32_t node) const { return SummaryOf(node).step / std::sqrt(12.0f); }
  uint8_t* SummaryAddress(uint32_t node) const { return summaries_ + node * summary_stride_; }
  Summary SummaryOf(uint32_t node) const {
    Summary summary;
    std::memcpy(&summary, SummaryAddress(node), sizeof(summary));
    return summary;
  }

  const ByteQuantizer& quantizer_;
  const bool is_dot_;
  const size_t half_;
  const size_t row_bytes_;
  const uint32_t sum_unit_;
  const uint32_t capacity_;
  bool is_apart_;
  size_t summary_stride_;
  uint8_t* rows_;
  uint8_t* summaries_;
};

}  // namespace nearcast
