#include "kernels.h"

#if defined(__x86_64__)
#include <immintrin.h>

#include <algorithm>
#include <cstring>

// Only these functions are compiled for the wider instructions, so one build runs on every x86-64 machine.
#define AVX2 __attribute__((target("avx2,fma,popcnt")))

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

template <typename T>
inline T Read(const void* start, size_t offset_bytes) {
  T value;
  std::memcpy(&value, static_cast<const uint8_t*>(start) + offset_bytes, sizeof(T));
  return value;
}

AVX2 inline __m256i Load(const void* start) { return _mm256_loadu_si256(static_cast<const __m256i*>(start)); }

AVX2 inline int32_t Total(__m256i sums) {
  __m128i half = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1));
  half = _mm_add_epi32(half, _mm_shuffle_epi32(half, _MM_SHUFFLE(1, 0, 3, 2)));
  return _mm_cvtsi128_si32(_mm_add_epi32(half, _mm_shuffle_epi32(half, _MM_SHUFFLE(2, 3, 0, 1))));
}

// AVX2 has no population count, and emulating one pays only for far longer vectors.
AVX2 uint32_t CommonBits(const void* a, const void* b, size_t words) {
  uint64_t count = 0;
  size_t i = 0;
#pragma GCC unroll 4
  for (; i + 2 <= words; i += 2) count += _mm_popcnt_u64(Read<uint64_t>(a, 4 * i) & Read<uint64_t>(b, 4 * i));
  if (i < words) count += _mm_popcnt_u32(Read<uint32_t>(a, 4 * i) & Read<uint32_t>(b, 4 * i));
  return count;
}

AVX2 int32_t SignDot(const uint8_t* signs, const int8_t* weights, size_t groups) {
  // The pairs of weights of this many groups fit a 16-bit lane.
  constexpr size_t kRun = 128;
  const __m256i shifts = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
  __m256i sums = _mm256_setzero_si256();
  for (size_t from = 0; from < groups; from += kRun) {
    const size_t end = std::min(groups, from + kRun);
    __m256i pairs = _mm256_setzero_si256();
#pragma GCC unroll 4
    for (size_t group = from; group < end; group++) {
      const __m256i word = _mm256_set1_epi32(Read<int32_t>(signs, 4 * group));
      const __m256i bits = _mm256_and_si256(_mm256_srlv_epi32(word, shifts), _mm256_set1_epi8(1));
      pairs = _mm256_add_epi16(pairs, _mm256_maddubs_epi16(bits, Load(weights + group * kGroupDimensions)));
    }
    sums = _mm256_add_epi32(sums, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
  }
  return Total(sums);
}

// The centroids of four subspaces, widened. Separate loads are faster than the gather instruction.
AVX2 inline __m256i FourCentroids(const uint8_t* code, const int8_t* codebooks) {
  __m128i each[4];
  for (size_t i = 0; i < 4; i++)
    each[i] = _mm_set1_epi32(Read<int32_t>(codebooks, i * kCodebookBytes + code[i] * kSubspaceDimensions));
  return _mm256_cvtepi8_epi16(
      _mm_blend_epi32(_mm_blend_epi32(each[0], each[1], 2), _mm_blend_epi32(each[2], each[3], 8), 12));
}

AVX2 int32_t ProductDot(const uint8_t* code, const int8_t* codebooks, const int16_t* weights, size_t groups) {
  __m256i sums = _mm256_setzero_si256();
#pragma GCC unroll 2
  for (size_t subspace = 0; subspace < groups * kGroupSubspaces; subspace += 4) {
    const __m256i centroids = FourCentroids(code + subspace, codebooks + subspace * kCodebookBytes);
    sums =
        _mm256_add_epi32(sums, _mm256_madd_epi16(centroids, Load(weights + subspace * kSubspaceDimensions)));
  }
  return Total(sums);
}

AVX2 inline __m256i Alternate(int16_t first, int16_t second) {
  return _mm256_unpacklo_epi16(_mm256_set1_epi16(first), _mm256_set1_epi16(second));
}

AVX2 uint32_t NearestCentroid(const int8_t* codebook, const int16_t* point) {
  const __m256i point_even = Alternate(point[0], point[2]);
  const __m256i point_odd = Alternate(point[1], point[3]);
  __m256i numbers = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
  __m256i least = _mm256_set1_epi32(INT32_MAX);
  for (size_t i = 0; i < kCodebookBytes; i += 32) {
    const __m256i centroids = Load(codebook + i);
    const __m256i even = _mm256_sub_epi16(_mm256_srai_epi16(_mm256_slli_epi16(centroids, 8), 8), point_even);
    const __m256i odd = _mm256_sub_epi16(_mm256_srai_epi16(centroids, 8), point_odd);
    const __m256i squared = _mm256_add_epi32(_mm256_madd_epi16(even, even), _mm256_madd_epi16(odd, odd));
    least = _mm256_min_epi32(least, _mm256_or_si256(_mm256_slli_epi32(squared, 8), numbers));
    numbers = _mm256_add_epi32(numbers, _mm256_set1_epi32(8));
  }
  __m128i half = _mm_min_epi32(_mm256_castsi256_si128(least), _mm256_extracti128_si256(least, 1));
  half = _mm_min_epi32(half, _mm_shuffle_epi32(half, _MM_SHUFFLE(1, 0, 3, 2)));
  return _mm_cvtsi128_si32(_mm_min_epi32(half, _mm_shuffle_epi32(half, _MM_SHUFFLE(2, 3, 0, 1))));
}

AVX2 void NibbleDots(const uint8_t* weights, const uint8_t* rows, size_t row_bytes, const uint32_t* numbers,
                     size_t count, float* out) {
  const __m256i lower = _mm256_set1_epi8(15);
  for (size_t first = 0; first < count; first += kRowsAtOnce) {
    __m256i sums[kRowsAtOnce] = {};
    for (size_t line = 0; line < row_bytes; line += 64) {
#pragma GCC unroll 4
      for (size_t i = 0; i < kRowsAtOnce; i++) {
        __m256i pairs = _mm256_setzero_si256();
#pragma GCC unroll 2
        for (size_t at = line; at < line + 64; at += 32) {
          const __m256i bytes = Load(rows + numbers[first + i] * row_bytes + at);
          const __m256i low = _mm256_maddubs_epi16(_mm256_and_si256(bytes, lower), Load(weights + at));
          const __m256i high = _mm256_maddubs_epi16(_mm256_and_si256(_mm256_srli_epi16(bytes, 4), lower),
                                                    Load(weights + row_bytes + at));
          pairs = _mm256_add_epi16(pairs, _mm256_add_epi16(low, high));
        }
        sums[i] = _mm256_add_epi32(sums[i], _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
      }
    }
    const __m256i all =
        _mm256_hadd_epi32(_mm256_hadd_epi32(sums[0], sums[1]), _mm256_hadd_epi32(sums[2], sums[3]));
    const __m128i totals = _mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256(all, 1));
    _mm_storeu_ps(out + first, _mm_cvtepi32_ps(totals));
  }
}

}  // namespace

const Kernels* Avx2Kernels() {
  static const Kernels kernels{"avx2",  Sum<false>, Sum<true>,       CodeDot,   CommonBits,
                               SignDot, ProductDot, NearestCentroid, NibbleDots};
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? &kernels : nullptr;
}

}  // namespace nearcast

#else
const nearcast::Kernels* nearcast::Avx2Kernels() { return nullptr; }
#endif
