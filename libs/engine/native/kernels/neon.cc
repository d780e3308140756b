#include "kernels.h"

#if defined(__aarch64__)
#include <arm_neon.h>

#include <cstring>

namespace nearcast {
namespace {

template <bool kDifference>
inline float32x4_t Accumulate(float32x4_t a, float32x4_t b, float32x4_t sum) {
  if (kDifference) a = b = vsubq_f32(a, b);
  return vfmaq_f32(sum, a, b);
}

template <bool kDifference>
float Sum(const float* a, const float* b, size_t count) {
  float32x4_t sums[4] = {};
  size_t i = 0;
  for (; i + 16 <= count; i += 16) {
    for (size_t j = 0; j < 4; j++) {
      sums[j] = Accumulate<kDifference>(vld1q_f32(a + i + 4 * j), vld1q_f32(b + i + 4 * j), sums[j]);
    }
  }
  for (; i + 4 <= count; i += 4)
    sums[0] = Accumulate<kDifference>(vld1q_f32(a + i), vld1q_f32(b + i), sums[0]);
  float sum = vaddvq_f32(vaddq_f32(vaddq_f32(sums[0], sums[1]), vaddq_f32(sums[2], sums[3])));
  for (; i < count; i++) sum += kDifference ? (a[i] - b[i]) * (a[i] - b[i]) : a[i] * b[i];
  return sum;
}

inline uint16x8_t Pairs(uint8x16_t left, uint8x16_t right) {
  return vmlal_high_u8(vmull_u8(vget_low_u8(left), vget_low_u8(right)), left, right);
}

inline uint16x8_t Pairs(const uint8_t* a, const uint8_t* b) { return Pairs(vld1q_u8(a), vld1q_u8(b)); }

int32_t CodeDot(const uint8_t* a, const uint8_t* b, size_t count) {
  uint32x4_t sum = vdupq_n_u32(0);
  size_t i = 0;
  // Four products of 7-bit codes still fit an unsigned 16-bit lane.
  for (; i + 32 <= count; i += 32)
    sum = vpadalq_u16(sum, vaddq_u16(Pairs(a + i, b + i), Pairs(a + i + 16, b + i + 16)));
  if (i < count) sum = vpadalq_u16(sum, Pairs(a + i, b + i));
  return static_cast<int32_t>(vaddvq_u32(sum));
}

inline uint32_t WordAt(const void* start) {
  uint32_t word;
  std::memcpy(&word, start, 4);
  return word;
}

uint32_t CommonBits(const void* a, const void* b, size_t words) {
  const uint8_t* left = static_cast<const uint8_t*>(a);
  const uint8_t* right = static_cast<const uint8_t*>(b);
  uint32x4_t sums = vdupq_n_u32(0);
  size_t i = 0;
  for (; i + 16 <= 4 * words; i += 16)
    sums = vpadalq_u16(sums, vpaddlq_u8(vcntq_u8(vandq_u8(vld1q_u8(left + i), vld1q_u8(right + i)))));
  uint32_t count = vaddvq_u32(sums);
  for (; i < 4 * words; i += 4) count += __builtin_popcount(WordAt(left + i) & WordAt(right + i));
  return count;
}

int32_t SignDot(const uint8_t* signs, const int8_t* weights, size_t groups) {
  const uint8x16_t low_bits = {1, 1, 1, 1, 2, 2, 2, 2, 4, 4, 4, 4, 8, 8, 8, 8};
  const uint8x16_t high_bits = vshlq_n_u8(low_bits, 4);
  int32x4_t sums = vdupq_n_s32(0);
  for (size_t group = 0; group < groups; group++, weights += kGroupDimensions) {
    const uint8x16_t word = vreinterpretq_u8_u32(vdupq_n_u32(WordAt(signs + 4 * group)));
    const int8x16_t low = vandq_s8(vreinterpretq_s8_u8(vtstq_u8(word, low_bits)), vld1q_s8(weights));
    const int8x16_t high = vandq_s8(vreinterpretq_s8_u8(vtstq_u8(word, high_bits)), vld1q_s8(weights + 16));
    sums = vpadalq_s16(sums, vpadalq_s8(vpaddlq_s8(low), high));
  }
  return vaddvq_s32(sums);
}

int32_t ProductDot(const uint8_t* code, const int8_t* codebooks, const int16_t* weights, size_t groups) {
  int32x4_t sums[2] = {};
  for (size_t subspace = 0; subspace < groups * kGroupSubspaces; subspace += 2, weights += 8) {
    const int8_t* codebook = codebooks + subspace * kCodebookBytes;
    const uint32x2_t pair = {WordAt(codebook + code[subspace] * kSubspaceDimensions),
                             WordAt(codebook + kCodebookBytes + code[subspace + 1] * kSubspaceDimensions)};
    const int16x8_t centroids = vmovl_s8(vreinterpret_s8_u32(pair));
    const int16x8_t factors = vld1q_s16(weights);
    sums[0] = vmlal_s16(sums[0], vget_low_s16(centroids), vget_low_s16(factors));
    sums[1] = vmlal_high_s16(sums[1], centroids, factors);
  }
  return vaddvq_s32(vaddq_s32(sums[0], sums[1]));
}

uint32_t NearestCentroid(const int8_t* codebook, const int16_t* point) {
  uint32x4_t numbers = {0, 1, 2, 3};
  uint32x4_t least = vdupq_n_u32(UINT32_MAX);
  for (size_t from = 0; from < kCodebookBytes; from += 32) {
    const int8x8x4_t centroids = vld4_s8(codebook + from);
    int32x4_t squared[2] = {};
    for (size_t i = 0; i < kSubspaceDimensions; i++) {
      const int16x8_t difference = vsubw_s8(vdupq_n_s16(point[i]), centroids.val[i]);
      squared[0] = vmlal_s16(squared[0], vget_low_s16(difference), vget_low_s16(difference));
      squared[1] = vmlal_high_s16(squared[1], difference, difference);
    }
    for (int32x4_t four : squared) {
      least = vminq_u32(least, vsliq_n_u32(numbers, vreinterpretq_u32_s32(four), 8));
      numbers = vaddq_u32(numbers, vdupq_n_u32(4));
    }
  }
  return vminvq_u32(least);
}

void NibbleDots(const uint8_t* weights, const uint8_t* rows, size_t row_bytes, const uint32_t* numbers,
                size_t count, float* out) {
  for (size_t i = 0; i < count; i++) {
    const uint8_t* row = rows + numbers[i] * row_bytes;
    uint32x4_t sums = vdupq_n_u32(0);
    for (size_t at = 0; at < row_bytes; at += 16) {
      const uint8x16_t bytes = vld1q_u8(row + at);
      const uint16x8_t low = Pairs(vandq_u8(bytes, vdupq_n_u8(15)), vld1q_u8(weights + at));
      const uint16x8_t high = Pairs(vshrq_n_u8(bytes, 4), vld1q_u8(weights + row_bytes + at));
      sums = vpadalq_u16(sums, vaddq_u16(low, high));
    }
    out[i] = vaddvq_u32(sums);
  }
}

}  // namespace

const Kernels* NeonKernels() {
  static const Kernels kernels{"neon",  Sum<false>, Sum<true>,       CodeDot,   CommonBits,
                               SignDot, ProductDot, NearestCentroid, NibbleDots};
  return &kernels;
}

}  // namespace nearcast

#else
const nearcast::Kernels* nearcast::NeonKernels() { return nullptr; }
#endif
