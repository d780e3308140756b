#include "index/quantizer.h"

#include <cstring>
#include <limits>
#include <numeric>
#include <stdexcept>

namespace nearcast {
namespace {

constexpr size_t kMaxOutlyingDimensions = 16;
// How many times wider than the ordinary dimensions an outlying one is.
constexpr double kOutlyingSpread = 3;
// A sample vector this many times longer than the median would drag the centre away from the others.
constexpr double kOutlyingNorm = 16;
// Scaled values are held below this, so that no sum of their squares overflows.
constexpr double kMaxMagnitude = 1e12;
constexpr float kRoundingShare = 1e-5f;

size_t RoundUp(size_t value, size_t unit) { return (value + unit - 1) / unit * unit; }

double Inverse(double norm) { return norm > 0 ? 1 / norm : 1; }

double MedianNorm(const std::vector<Vector>& sample) {
  std::vector<double> norms;
  for (Vector vector : sample) norms.push_back(vector.norm);
  std::nth_element(norms.begin(), norms.begin() + norms.size() / 2, norms.end());
  return norms[norms.size() / 2];
}

std::vector<uint32_t> OutlyingDimensions(const std::vector<double>& variances) {
  std::vector<uint32_t> widest(variances.size());
  std::iota(widest.begin(), widest.end(), 0);
  const size_t most = std::min(kMaxOutlyingDimensions, variances.size() / 4);
  std::partial_sort(widest.begin(), widest.begin() + most + 1, widest.end(),
                    [&](uint32_t a, uint32_t b) { return variances[a] > variances[b]; });
  const double limit = kOutlyingSpread * kOutlyingSpread * variances[widest[most]];
  size_t count = 0;
  while (count < most && variances[widest[count]] > limit) count++;
  widest.resize(count);
  return widest;
}

}  // namespace

std::vector<float> Quantizer::Train(Metric metric, size_t dimension, const std::vector<Vector>& sample) {
  const bool normalized = metric == Metric::kCosine;
  const double median = MedianNorm(sample);
  const double scale =
      normalized || median == 0 ? 1 : std::ldexp(1, -std::clamp(std::ilogb(median), -120, 120));

  std::vector<double> sums(dimension), squares(dimension);
  size_t count = 0;
  for (Vector vector : sample) {
    if (!normalized && vector.norm > kOutlyingNorm * median) continue;
    const double multiplier = normalized ? Inverse(vector.norm) : scale;
    for (size_t i = 0; i < dimension; i++) {
      const double value = vector.values[i] * multiplier;
      sums[i] += value;
      squares[i] += value * value;
    }
    count++;
  }

  std::vector<float> model{static_cast<float>(scale)};
  std::vector<double> variances;
  for (size_t i = 0; i < dimension; i++) {
    const double centre = metric == Metric::kDot ? 0 : sums[i] / count;
    model.push_back(centre);
    variances.push_back(std::max(0.0, squares[i] / count - centre * centre));
  }
  for (uint32_t outlying : OutlyingDimensions(variances)) model.push_back(outlying);
  return model;
}

Quantizer::Quantizer(Metric metric, size_t dimension, const std::vector<float>& model)
    : metric_(metric),
      dimension_(dimension),
      padded_dimension_(RoundUp(dimension, kCodeBlockBytes)),
      half_dimension_(dimension / 2.0),
      inverse_dimension_(1.0 / dimension) {
  if (model.size() <= dimension) throw std::invalid_argument("the quantizer's model is too short");
  scale_ = model[0];
  centre_.assign(model.begin() + 1, model.begin() + 1 + dimension);
  for (size_t i = 1 + dimension; i < model.size(); i++) {
    if (!(model[i] >= 0 && model[i] < dimension))
      throw std::invalid_argument("the quantizer's model is damaged");
    outlying_.push_back(model[i]);
  }
  code_bytes_ = RoundUp(sizeof(Summary) + padded_dimension_ + outlying_.size() * sizeof(float), 32);
}

double Quantizer::Multiplier(Vector vector) const {
  return metric_ == Metric::kCosine ? Inverse(vector.norm) : scale_;
}

float Quantizer::EncodeQuery(Vector query, uint8_t* code) const {
  if (metric_ != Metric::kDot) return Encode(query, code);
  return Encode(query, Inverse(query.norm), code) + kRoundingShare;
}

float Quantizer::Encode(Vector vector, double multiplier, uint8_t* code) const {
  thread_local std::vector<float> scratch;
  const size_t dimension = dimension_;
  if (scratch.size() < dimension) scratch.resize(dimension);
  float* values = scratch.data();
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

  std::memset(code + dimension, 0, code_bytes_ - dimension);
  float* outlying = reinterpret_cast<float*>(code + sizeof(Summary) + padded_dimension_);
  for (uint32_t i : outlying_) {
    *outlying++ = values[i];
    values[i] = 0;
  }
  const float error = Round(values, code) + 4e-7f * magnitude;

  // A clamped vector is not where its code says, and a zero vector has no direction.
  const bool unplaced = magnitude >= kMaxMagnitude || (metric_ == Metric::kCosine && vector.norm == 0);
  return unplaced ? std::numeric_limits<float>::infinity() : error;
}

float Quantizer::Round(const float* __restrict values, uint8_t* code) const {
  const size_t dimension = dimension_;
  float low = values[0], high = values[0];
#pragma omp simd reduction(min : low) reduction(max : high)
  for (size_t i = 0; i < dimension; i++) {
    low = values[i] < low ? values[i] : low;
    high = values[i] > high ? values[i] : high;
  }
  const float step = std::max((high - low) / kMaxCode, 1e-18f);
  const float inverse_step = 1 / step;

  uint8_t* __restrict bytes = code;
  int32_t sum = 0;
  float residue = 0;
#pragma omp simd reduction(+ : sum, residue)
  for (size_t i = 0; i < dimension; i++) {
    const float exact = (values[i] - low) * inverse_step;
    const int32_t rounded = static_cast<int32_t>(exact + 0.5f);
    bytes[i] = rounded;
    sum += rounded;
    residue += (exact - rounded) * (exact - rounded);
  }

  const double squares = ActiveKernels().code_dot(bytes, bytes, padded_dimension_);
  const double scatter = std::max(0.0, squares - sum * inverse_dimension_ * sum) * step * step;
  const double mean = low + step * inverse_dimension_ * sum;
  *reinterpret_cast<Summary*>(bytes + padded_dimension_) = {
      static_cast<float>(mean), step, static_cast<float>(sum), static_cast<float>(scatter / 2)};
  // Beyond the residue, the bound covers the rounding of the summary's fields to float32.
  return 1.001 * step * std::sqrt(residue) + 5e-4 * std::sqrt(scatter) +
         4e-7 * std::abs(mean) * std::sqrt(dimension) + 1e-15;
}

double Quantizer::Limit(double key, Vector query) const {
  if (metric_ == Metric::kEuclidean) return key * scale_ * (1 + kRoundingShare);
  if (metric_ == Metric::kCosine) return std::sqrt(2 * (1 + key) + kRoundingShare);
  return key * scale_ * Inverse(query.norm);
}

}  // namespace nearcast
