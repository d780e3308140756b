#include "kernels.h"

#if defined(__aarch64__)
#include <arm_neon.h>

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

inline uint16x8_t Pairs(const uint8_t* a, const uint8_t* b) {
  const uint8x16_t left = vld1q_u8(a);
  const uint8x16_t right = vld1q_u8(b);
  return vmlal_high_u8(vmull_u8(vget_low_u8(left), vget_low_u8(right)), left, right);
}

int32_t CodeDot(const uint8_t* a, const uint8_t* b, size_t count) {
  uint32x4_t sum = vdupq_n_u32(0);
  size_t i = 0;
  // Four products of 7-bit codes still fit an unsigned 16-bit lane.
  for (; i + 32 <= count; i += 32)
    sum = vpadalq_u16(sum, vaddq_u16(Pairs(a + i, b + i), Pairs(a + i + 16, b + i + 16)));
  if (i < count) sum = vpadalq_u16(sum, Pairs(a + i, b + i));
  return static_cast<int32_t>(vaddvq_u32(sum));
}

}  // namespace

const Kernels* NeonKernels() {
  static const Kernels kernels{"neon", Sum<false>, Sum<true>, CodeDot};
  return &kernels;
}

}  // namespace nearcast

#else
const nearcast::Kernels* nearcast::NeonKernels() { return nullptr; }
#endif
