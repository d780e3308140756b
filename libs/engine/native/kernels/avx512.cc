#include "kernels.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define AVX512 __attribute__((target("avx512f,avx512bw,avx512vnni")))

namespace nearcast {
namespace {

template <bool kDifference>
AVX512 inline __m512 Accumulate(__m512 a, __m512 b, __m512 sum) {
  if (kDifference) a = b = _mm512_sub_ps(a, b);
  return _mm512_fmadd_ps(a, b, sum);
}

template <bool kDifference>
AVX512 float Sum(const float* a, const float* b, size_t count) {
  __m512 sums[4] = {};
  size_t i = 0;
  for (; i + 64 <= count; i += 64) {
    for (size_t j = 0; j < 4; j++) {
      sums[j] =
          Accumulate<kDifference>(_mm512_loadu_ps(a + i + 16 * j), _mm512_loadu_ps(b + i + 16 * j), sums[j]);
    }
  }
  for (; i + 16 <= count; i += 16) {
    sums[0] = Accumulate<kDifference>(_mm512_loadu_ps(a + i), _mm512_loadu_ps(b + i), sums[0]);
  }
  if (i < count) {
    const __mmask16 mask = static_cast<__mmask16>((1u << (count - i)) - 1);
    sums[1] = Accumulate<kDifference>(_mm512_maskz_loadu_ps(mask, a + i), _mm512_maskz_loadu_ps(mask, b + i),
                                      sums[1]);
  }
  return _mm512_reduce_add_ps(
      _mm512_add_ps(_mm512_add_ps(sums[0], sums[1]), _mm512_add_ps(sums[2], sums[3])));
}

AVX512 int32_t CodeDot(const uint8_t* a, const uint8_t* b, size_t count) {
  __m512i even = _mm512_setzero_si512();
  __m512i odd = _mm512_setzero_si512();
  size_t i = 0;
  for (; i + 128 <= count; i += 128) {
    even = _mm512_dpbusd_epi32(even, _mm512_loadu_si512(a + i), _mm512_loadu_si512(b + i));
    odd = _mm512_dpbusd_epi32(odd, _mm512_loadu_si512(a + i + 64), _mm512_loadu_si512(b + i + 64));
  }
  if (i + 64 <= count) {
    even = _mm512_dpbusd_epi32(even, _mm512_loadu_si512(a + i), _mm512_loadu_si512(b + i));
    i += 64;
  }
  if (i < count) {
    const __mmask64 mask = (uint64_t{1} << (count - i)) - 1;
    odd =
        _mm512_dpbusd_epi32(odd, _mm512_maskz_loadu_epi8(mask, a + i), _mm512_maskz_loadu_epi8(mask, b + i));
  }
  return _mm512_reduce_add_epi32(_mm512_add_epi32(even, odd));
}

}  // namespace

const Kernels* Avx512Kernels() {
  static const Kernels kernels{"avx512", Sum<false>, Sum<true>, CodeDot};
  const bool supported = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                         __builtin_cpu_supports("avx512vnni");
  return supported ? &kernels : nullptr;
}

}  // namespace nearcast

#else
const nearcast::Kernels* nearcast::Avx512Kernels() { return nullptr; }
#endif
