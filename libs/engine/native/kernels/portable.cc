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

}  // namespace

const Kernels* PortableKernels() {
  static const Kernels kernels{"portable", Dot, SquaredL2, CodeDot};
  return &kernels;
}

}  // namespace nearcast
