#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "kernels/kernels.h"

namespace nearcast {

enum class Metric { kCosine, kEuclidean, kDot };

struct Vector {
  const float* values;
  double norm;
};

// Whether a float32 sum of this size is clear of overflow and underflow. If not, it is redone in double.
inline bool IsSafeSum(double size) { return size > 1e-30 && size < 1e30; }

inline double WideDot(const float* a, const float* b, size_t count) {
  double sum = 0;
  for (size_t i = 0; i < count; i++) sum += static_cast<double>(a[i]) * b[i];
  return sum;
}

// The norm is finite if and only if every value is.
inline Vector Measure(const float* values, size_t count) {
  const double squared = ActiveKernels().dot(values, values, count);
  return {values, std::sqrt(IsSafeSum(squared) ? squared : WideDot(values, values, count))};
}

// What results are ranked by, lowest first: the Euclidean distance, or the negated cosine or dot product.
// It is finite for all finite vectors.
inline double ExactKey(const Kernels& kernels, Metric metric, Vector a, Vector b, size_t count) {
  if (metric == Metric::kEuclidean) {
    double squared = kernels.squared_l2(a.values, b.values, count);
    if (IsSafeSum(squared)) return std::sqrt(squared);
    squared = 0;
    for (size_t i = 0; i < count; i++) {
      const double difference = static_cast<double>(a.values[i]) - b.values[i];
      squared += difference * difference;
    }
    return std::sqrt(squared);
  }
  const double norms = a.norm * b.norm;
  if (norms == 0) return 0;
  const double dot =
      IsSafeSum(norms) ? kernels.dot(a.values, b.values, count) : WideDot(a.values, b.values, count);
  return metric == Metric::kDot ? -dot : -std::clamp(dot / norms, -1.0, 1.0);
}

}  // namespace nearcast
