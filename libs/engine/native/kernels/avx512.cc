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

// Not every processor with VNNI has VPOPCNTDQ, so the bits of each half byte are looked up.
AVX512 uint32_t CommonBits(const void* a, const void* b, size_t words) {
  const __m512i counts =
      _mm512_broadcast_i32x4(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
  const __m512i low_half = _mm512_set1_epi8(15);
  __m512i sums = _mm512_setzero_si512();
  for (size_t i = 0; i < words; i += 16) {
    const __mmask16 mask = words - i >= 16 ? 0xffff : (1u << (words - i)) - 1;
    const __m512i both = _mm512_and_si512(_mm512_maskz_loadu_epi32(mask, static_cast<const int*>(a) + i),
                                          _mm512_maskz_loadu_epi32(mask, static_cast<const int*>(b) + i));
    const __m512i low = _mm512_shuffle_epi8(counts, _mm512_and_si512(both, low_half));
    const __m512i high = _mm512_shuffle_epi8(counts, _mm512_and_si512(_mm512_srli_epi16(both, 4), low_half));
    sums = _mm512_dpbusd_epi32(sums, _mm512_add_epi8(low, high), _mm512_set1_epi8(1));
  }
  return _mm512_reduce_add_epi32(sums);
}

AVX512 int32_t SignDot(const uint8_t* signs, const int8_t* weights, size_t groups) {
  const __m512i halves = _mm512_setr_epi32(0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1);
  const __m512i shifts = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3, 4, 5, 6, 7);
  __m512i sums = _mm512_setzero_si512();
  for (size_t group = 0; group < groups; group += 2) {
    const bool is_pair = group + 1 < groups;
    const __m512i words =
        _mm512_permutexvar_epi32(halves, _mm512_maskz_loadu_epi32(is_pair ? 3 : 1, signs + 4 * group));
    const __m512i bits = _mm512_and_si512(_mm512_srlv_epi32(words, shifts), _mm512_set1_epi8(1));
    sums = _mm512_dpbusd_epi32(
        sums, bits, _mm512_maskz_loadu_epi32(is_pair ? 0xffff : 0xff, weights + group * kGroupDimensions));
  }
  return _mm512_reduce_add_epi32(sums);
}

// The upper halves are summed where they stand, 16 times too large, which saves a shift for each load.
AVX512 void NibbleDots(const uint8_t* weights, const uint8_t* rows, size_t row_bytes, const uint32_t* numbers,
                       size_t count, float* out) {
  const __m512i lower = _mm512_set1_epi8(15);
  for (size_t first = 0; first < count; first += kRowsAtOnce) {
    __m512i low[kRowsAtOnce] = {};
    __m512i high[kRowsAtOnce] = {};
    for (size_t line = 0; line < row_bytes; line += 64) {
      const __m512i low_weights = _mm512_loadu_si512(weights + line);
      const __m512i high_weights = _mm512_loadu_si512(weights + row_bytes + line);
#pragma GCC unroll 4
      for (size_t i = 0; i < kRowsAtOnce; i++) {
        const __m512i bytes = _mm512_loadu_si512(rows + numbers[first + i] * row_bytes + line);
        low[i] = _mm512_dpbusd_epi32(low[i], _mm512_and_si512(lower, bytes), low_weights);
        high[i] = _mm512_dpbusd_epi32(high[i], _mm512_andnot_si512(lower, bytes), high_weights);
      }
    }
#pragma GCC unroll 4
    for (size_t i = 0; i < kRowsAtOnce; i++) low[i] = _mm512_add_epi32(low[i], _mm512_srli_epi32(high[i], 4));
    const __m512i left =
        _mm512_add_epi32(_mm512_unpacklo_epi32(low[0], low[1]), _mm512_unpackhi_epi32(low[0], low[1]));
    const __m512i right =
        _mm512_add_epi32(_mm512_unpacklo_epi32(low[2], low[3]), _mm512_unpackhi_epi32(low[2], low[3]));
    const __m512i all =
        _mm512_add_epi32(_mm512_unpacklo_epi64(left, right), _mm512_unpackhi_epi64(left, right));
    const __m256i half = _mm256_add_epi32(_mm512_castsi512_si256(all), _mm512_extracti64x4_epi64(all, 1));
    const __m128i totals = _mm_add_epi32(_mm256_castsi256_si128(half), _mm256_extracti128_si256(half, 1));
    _mm_storeu_ps(out + first, _mm_cvtepi32_ps(totals));
  }
}

// Product codes are bound by their table look-ups, which wider registers do not make fewer.
Kernels Widen(Kernels kernels) {
  kernels.name = "avx512";
  kernels.dot = Sum<false>;
  kernels.squared_l2 = Sum<true>;
  kernels.code_dot = CodeDot;
  kernels.common_bits = CommonBits;
  kernels.sign_dot = SignDot;
  kernels.nibble_dots = NibbleDots;
  return kernels;
}

}  // namespace

const Kernels* Avx512Kernels() {
  const bool supported = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                         __builtin_cpu_supports("avx512vnni");
  if (!supported || !Avx2Kernels()) return nullptr;
  static const Kernels kernels = Widen(*Avx2Kernels());
  return &kernels;
}

}  // namespace nearcast

#else
const nearcast::Kernels* nearcast::Avx512Kernels() { return nullptr; }
#endif
