#include "index/rotation.h"

#include <cmath>
#include <random>

namespace nearcast {
namespace {

constexpr size_t kRounds = 4;

void Butterfly(float* __restrict a, float* __restrict b, size_t count) {
  for (size_t i = 0; i < count; i++) {
    const float sum = a[i] + b[i];
    b[i] = a[i] - b[i];
    a[i] = sum;
  }
}

// The Walsh-Hadamard transform of each column of `rows` rows of eight values. Whole rows suit vector
// registers; mixing within a row is left to MixRows.
void TransformColumns(float* values, size_t rows) {
  for (size_t half = 8; half < 8 * rows; half *= 2) {
    for (size_t from = 0; from < 8 * rows; from += 2 * half) {
      for (size_t i = from; i < from + half; i += 8) Butterfly(values + i, values + i + half, 8);
    }
  }
}

void MixRows(float* values, size_t rows) {
  for (float* row = values; row < values + 8 * rows; row += 8) {
    Butterfly(row, row + 4, 4);
    for (size_t i = 0; i < 8; i += 4) Butterfly(row + i, row + i + 2, 2);
    for (size_t i = 0; i < 8; i += 2) Butterfly(row + i, row + i + 1, 1);
  }
}

}  // namespace

Rotation::Rotation(size_t dimension) : dimension_(dimension) {
  while (2 * span_ <= dimension) span_ *= 2;
  // The standard fixes this generator's sequence, so every build rotates alike.
  std::minstd_rand random;
  const double crossing = span_ < dimension ? std::sqrt(0.5) : 1;
  for (size_t round = 0; round < kRounds; round++) {
    const size_t start = round % 2 * (dimension - span_);
    for (size_t i = 0; i < dimension; i++) {
      const double size = i >= start && i < start + span_ ? crossing / std::sqrt(span_) : crossing;
      factors_.push_back(random() >> 16 & 1 ? size : -size);
    }
  }
}

void Rotation::Apply(float* values) const {
  const size_t dimension = dimension_;
  for (size_t round = 0; round < kRounds; round++) {
    const float* factors = factors_.data() + round * dimension;
    for (size_t i = 0; i < dimension; i++) values[i] *= factors[i];
    float* span = values + round % 2 * (dimension - span_);
    MixRows(span, span_ / 8);
    TransformColumns(span, span_ / 8);
    // The two spans may overlap too little to mix the ends.
    if (span_ < dimension) Butterfly(values, values + dimension / 2, dimension / 2);
  }
}

}  // namespace nearcast
