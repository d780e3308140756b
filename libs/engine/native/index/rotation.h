#pragma once

#include <cstddef>
#include <vector>

namespace nearcast {

// A fixed pseudo-random rotation that takes O(d log d) time and O(d) memory, where a matrix takes O(d^2) of
// both: rounds of random sign flips and Hadamard transforms.
class Rotation {
 public:
  // The dimension is a multiple of 32.
  explicit Rotation(size_t dimension);

  void Apply(float* values) const;
  size_t MemoryBytes() const { return factors_.size() * sizeof(float); }

 private:
  const size_t dimension_;
  // The largest power of two that fits. Rounds transform the first and the last values of this many in turn.
  size_t span_ = 1;
  // For each round and dimension: a random sign, times what keeps the round from changing lengths.
  std::vector<float> factors_;
};

}  // namespace nearcast
