#include "index/frame.h"

namespace nearcast {
namespace {

// A sample vector this many times longer than the median would drag the centre away from the others.
constexpr double kOutlyingNorm = 16;
// Scaled values are held below this, so that no sum of their squares overflows.
constexpr double kMaxMagnitude = 1e12;

double MedianNorm(const std::vector<Vector>& sample) {
  std::vector<double> norms;
  for (Vector vector : sample) norms.push_back(vector.norm);
  std::nth_element(norms.begin(), norms.begin() + norms.size() / 2, norms.end());
  return norms[norms.size() / 2];
}

}  // namespace

void Frame::Train(Metric metric, size_t dimension, bool centred, std::vector<Vector>& sample, Model& model) {
  const bool normalized = metric == Metric::kCosine;
  const double median = MedianNorm(sample);
  const double scale =
      normalized || median == 0 ? 1 : std::ldexp(1, -std::clamp(std::ilogb(median), -120, 120));
  const auto is_outlying = [&](Vector vector) { return !normalized && vector.norm > kOutlyingNorm * median; };
  sample.erase(std::remove_if(sample.begin(), sample.end(), is_outlying), sample.end());

  std::vector<double> sums(dimension);
  for (Vector vector : sample) {
    const double multiplier = normalized ? InverseNorm(vector) : scale;
    for (size_t i = 0; i < dimension; i++) sums[i] += vector.values[i] * multiplier;
  }
  model.push_back(scale);
  for (double sum : sums) model.push_back(centred ? sum / sample.size() : 0);
}

bool Frame::Place(Vector vector, double multiplier, float* values) const {
  const size_t dimension = centre_.size();
  const float* centre = centre_.data();
  const double magnitude = vector.norm * multiplier;
  if (magnitude < kMaxMagnitude && IsSafeSum(multiplier)) {
    const float factor = multiplier;
    for (size_t i = 0; i < dimension; i++) values[i] = vector.values[i] * factor - centre[i];
  } else {
    for (size_t i = 0; i < dimension; i++) {
      values[i] = std::clamp(vector.values[i] * multiplier, -kMaxMagnitude, kMaxMagnitude) - centre[i];
    }
  }
  return magnitude < kMaxMagnitude && (metric_ != Metric::kCosine || vector.norm > 0);
}

}  // namespace nearcast
