#include "kernels.h"

#if defined(__x86_64__)
#include <immintrin.h>

// Only these functions are compiled for the wider instructions, so one build runs on every x86-64 machine.
#define AVX2 __attribute__((target("avx2,fma")))

namespace nearcast {
namespace {

template <bool kDifference>
AVX2 inline __m256 Accumulate(__m256 a, __m256 b, __m256 sum) {
  if (kDifference) a = b = _mm256_sub_ps(a, b);
  return _mm256_fmadd_ps(a, b, sum);
}

template <bool kDifference>
AVX2 float Sum(const float* a, const float* b, size_t count) {
  __m256 sums[4] = {};
  size_t i = 0;
  for (; i + 32 <= count; i += 32) {
    for (size_t j = 0; j < 4; j++) {
      sums[j] =
          Accumulate<kDifference>(_mm256_loadu_ps(a + i + 8 * j), _mm256_loadu_ps(b + i + 8 * j), sums[j]);
    }
  }
  for (; i + 8 <= count; i += 8) {
    sums[0] = Accumulate<kDifference>(_mm256_loadu_ps(a + i), _mm256_loadu_ps(b + i), sums[0]);
  }
  if (i < count) {
    const __m256i mask = _mm256_cmpgt_epi32(_mm256_set1_epi32(static_cast<int>(count - i)),
                                            _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
    sums[1] =
        Accumulate<kDifference>(_mm256_maskload_ps(a + i, mask), _mm256_maskload_ps(b + i, mask), sums[1]);
  }
  const __m256 all = _mm256_add_ps(_mm256_add_ps(sums[0], sums[1]), _mm256_add_ps(sums[2], sums[3]));
  __m128 half = _mm_add_ps(_mm256_castps256_ps128(all), _mm256_extractf128_ps(all, 1));
  half = _mm_add_ps(half, _mm_movehl_ps(half, half));
  return _mm_cvtss_f32(_mm_add_ss(half, _mm_movehdup_ps(half)));
}

AVX2 inline __m256i Products(const uint8_t* a, const uint8_t* b) {
  const __m256i pairs = _mm256_maddubs_epi16(_mm256_loadu_si256(reinterpret_cast<const __m256i*>(a)),
                                             _mm256_loadu_si256(reinterpret_cast<const __m256i*>(b)));
  return _mm256_madd_epi16(pairs, _mm256_set1_epi16(1));
}

AVX2 int32_t CodeDot(const uint8_t* a, const uint8_t* b, size_t count) {
  __m256i sum = _mm256_setzero_si256();
  size_t i = 0;
  for (; i + 128 <= count; i += 128) {
    const __m256i first = _mm256_add_epi32(Products(a + i, b + i), Products(a + i + 32, b + i + 32));
    const __m256i second =
        _mm256_add_epi32(Products(a + i + 64, b + i + 64), Products(a + i + 96, b + i + 96));
    sum = _mm256_add_epi32(sum, _mm256_add_epi32(first, second));
  }
  for (; i + 32 <= count; i += 32) sum = _mm256_add_epi32(sum, Products(a + i, b + i));
  __m128i half = _mm_add_epi32(_mm256_castsi256_si128(sum), _mm256_extracti128_si256(sum, 1));
  if (i < count) {
    const __m128i pairs = _mm_maddubs_epi16(_mm_loadu_si128(reinterpret_cast<const __m128i*>(a + i)),
                                            _mm_loadu_si128(reinterpret_cast<const __m128i*>(b + i)));
    half = _mm_add_epi32(half, _mm_madd_epi16(pairs, _mm_set1_epi16(1)));
  }
  half = _mm_add_epi32(half, _mm_shuffle_epi32(half, _MM_SHUFFLE(1, 0, 3, 2)));
  return _mm_cvtsi128_si32(_mm_add_epi32(half, _mm_shuffle_epi32(half, _MM_SHUFFLE(2, 3, 0, 1))));
}

}  // namespace

const Kernels* Avx2Kernels() {
  static const Kernels kernels{"avx2", Sum<false>, Sum<true>, CodeDot};
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? &kernels : nullptr;
}

}  // namespace nearcast

#else
const nearcast::Kernels* nearcast::Avx2Kernels() { return nullptr; }
#endif
