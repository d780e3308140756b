#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <stdexcept>
#include <string>

#include "kernels/kernels.h"

namespace nearcast {

enum class Metric { kCosine, kEuclidean, kDot, kHamming, kJaccard };

inline bool IsBitMetric(Metric metric) { return metric >= Metric::kHamming; }

inline Metric MetricNamed(const std::string& name) {
  if (name == "cosine") return Metric::kCosine;
  if (name == "euclidean") return Metric::kEuclidean;
  if (name == "dot") return Metric::kDot;
  if (name == "hamming") return Metric::kHamming;
  if (name == "jaccard") return Metric::kJaccard;
  throw std::invalid_argument("there is no metric " + name);
}

// Under a bit metric each value is a word of 32 bits, never read as a float, and the norm counts the ones.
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
inline Vector Measure(Metric metric, const float* values, size_t count) {
  if (IsBitMetric(metric))
    return {values, static_cast<double>(ActiveKernels().common_bits(values, values, count))};
  const double squared = ActiveKernels().dot(values, values, count);
  return {values, std::sqrt(IsSafeSum(squared) ? squared : WideDot(values, values, count))};
}

// What results are ranked by, lowest first: a distance, or a negated similarity. It is finite for all finite
// vectors.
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
  if (IsBitMetric(metric)) {
    const double both = kernels.common_bits(a.values, b.values, count);
    const double either = a.norm + b.norm - both;
    if (metric == Metric::kHamming) return either - both;
    return either == 0 ? -1 : -both / either;
  }
  const double norms = a.norm * b.norm;
  if (norms == 0) return 0;
  const double dot =
      IsSafeSum(norms) ? kernels.dot(a.values, b.values, count) : WideDot(a.values, b.values, count);
  return metric == Metric::kDot ? -dot : -std::clamp(dot / norms, -1.0, 1.0);
}

}  // namespace nearcast
