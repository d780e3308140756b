#include <algorithm>
#include <cstring>

#include "kernels.h"

namespace nearcast {
namespace {

// Separate sums let the compiler use whatever vector unit the baseline has without reordering additions.
template <typename Term>
float Sum(const float* a, const float* b, size_t count, Term term) {
  constexpr size_t kLanes = 8;
  float lanes[kLanes] = {};
  size_t i = 0;
  for (; i + kLanes <= count; i += kLanes) {
    for (size_t lane = 0; lane < kLanes; lane++) lanes[lane] += term(a[i + lane], b[i + lane]);
  }
  float sum = 0;
  for (; i < count; i++) sum += term(a[i], b[i]);
  for (float lane : lanes) sum += lane;
  return sum;
}

float Dot(const float* a, const float* b, size_t count) {
  return Sum(a, b, count, [](float x, float y) { return x * y; });
}

float SquaredL2(const float* a, const float* b, size_t count) {
  return Sum(a, b, count, [](float x, float y) { return (x - y) * (x - y); });
}

int32_t CodeDot(const uint8_t* a, const uint8_t* b, size_t count) {
  int32_t sum = 0;
  for (size_t i = 0; i < count; i++) sum += a[i] * b[i];
  return sum;
}

uint32_t WordAt(const void* words, size_t i) {
  uint32_t word;
  std::memcpy(&word, static_cast<const uint8_t*>(words) + 4 * i, 4);
  return word;
}

uint32_t CommonBits(const void* a, const void* b, size_t words) {
  uint32_t count = 0;
  for (size_t i = 0; i < words; i++) count += __builtin_popcount(WordAt(a, i) & WordAt(b, i));
  return count;
}

int32_t SignDot(const uint8_t* signs, const int8_t* weights, size_t groups) {
  int32_t sum = 0;
  for (size_t group = 0; group < groups; group++) {
    const uint32_t word = WordAt(signs, group);
    for (size_t i = 0; i < kGroupDimensions; i++)
      sum += static_cast<int>(word >> SignBit(i) & 1) * *weights++;
  }
  return sum;
}

int32_t ProductDot(const uint8_t* code, const int8_t* codebooks, const int16_t* weights, size_t groups) {
  int32_t sum = 0;
  for (size_t subspace = 0; subspace < groups * kGroupSubspaces; subspace++) {
    const int8_t* centroid = codebooks + subspace * kCodebookBytes + code[subspace] * kSubspaceDimensions;
    for (size_t i = 0; i < kSubspaceDimensions; i++) sum += centroid[i] * *weights++;
  }
  return sum;
}

uint32_t NearestCentroid(const int8_t* codebook, const int16_t* point) {
  uint32_t least = UINT32_MAX;
  for (uint32_t number = 0; number < kCentroids; number++) {
    uint32_t squared = 0;
    for (size_t i = 0; i < kSubspaceDimensions; i++) {
      const int difference = point[i] - *codebook++;
      squared += difference * difference;
    }
    least = std::min(least, squared << 8 | number);
  }
  return least;
}

void NibbleDots(const uint8_t* weights, const uint8_t* rows, size_t row_bytes, const uint32_t* numbers,
                size_t count, float* out) {
  for (size_t i = 0; i < count; i++) {
    const uint8_t* row = rows + numbers[i] * row_bytes;
    int32_t sum = 0;
    for (size_t at = 0; at < row_bytes; at++)
      sum += (row[at] & 15) * weights[at] + (row[at] >> 4) * weights[row_bytes + at];
    out[i] = sum;
  }
}

}  // namespace

const Kernels* PortableKernels() {
  static const Kernels kernels{"portable", Dot,        SquaredL2,       CodeDot,   CommonBits,
                               SignDot,    ProductDot, NearestCentroid, NibbleDots};
  return &kernels;
}

}  // namespace nearcast
