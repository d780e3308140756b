#include "runtime/checksum.h"

#if defined(__x86_64__)
#include <nmmintrin.h>

#include <cstring>

namespace nearcast {
namespace {

// Each step waits for the one before, so several stretches are summed side by side and then joined.
constexpr int kLanes = 4;
// Not a multiple of the page size, which would put all lanes into one set of the cache.
constexpr size_t kLaneBytes = 8000;

// Polynomials over GF(2), with the lowest power in the highest bit.
constexpr uint32_t kPolynomial = 0x82f63b78;

constexpr uint32_t TimesX(uint32_t value) { return (value >> 1) ^ (value & 1 ? kPolynomial : 0); }

constexpr uint32_t Multiply(uint32_t a, uint32_t b) {
  uint32_t product = 0;
  for (int bit = 31; bit >= 0; bit--, b = TimesX(b)) product ^= a >> bit & 1 ? b : 0;
  return product;
}

// What a sum is multiplied by when a lane of zeros follows.
constexpr uint32_t kLaneShift = [] {
  uint32_t power = 1u << 31;
  for (size_t bit = 0; bit < 8 * kLaneBytes; bit++) power = TimesX(power);
  return power;
}();

uint64_t WordAt(const uint8_t* bytes) {
  uint64_t word;
  std::memcpy(&word, bytes, sizeof(word));
  return word;
}

__attribute__((target("sse4.2"))) uint32_t Sum(const uint8_t* bytes, size_t size, uint32_t sum) {
  for (; size >= kLanes * kLaneBytes; bytes += kLanes * kLaneBytes, size -= kLanes * kLaneBytes) {
    uint64_t lanes[kLanes] = {sum};
    for (size_t at = 0; at < kLaneBytes; at += 8) {
      for (int lane = 0; lane < kLanes; lane++)
        lanes[lane] = _mm_crc32_u64(lanes[lane], WordAt(bytes + lane * kLaneBytes + at));
    }
    sum = lanes[0];
    for (int lane = 1; lane < kLanes; lane++) sum = Multiply(kLaneShift, sum) ^ lanes[lane];
  }
  for (; size >= 8; bytes += 8, size -= 8) sum = _mm_crc32_u64(sum, WordAt(bytes));
  for (; size > 0; size--) sum = _mm_crc32_u8(sum, *bytes++);
  return sum;
}

}  // namespace

std::optional<uint32_t> FastChecksum(const uint8_t* bytes, size_t size, uint32_t previous) {
  if (!__builtin_cpu_supports("sse4.2")) return std::nullopt;
  return ~Sum(bytes, size, ~previous);
}

}  // namespace nearcast

#else

std::optional<uint32_t> nearcast::FastChecksum(const uint8_t*, size_t, uint32_t) { return std::nullopt; }

#endif
