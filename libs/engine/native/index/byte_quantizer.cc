#include "index/byte_quantizer.h"

#include <cstring>
#include <limits>
#include <numeric>

namespace nearcast {
namespace {

constexpr size_t kMaxOutlyingDimensions = 16;
// How many times wider than the ordinary dimensions an outlying one is.
constexpr double kOutlyingSpread = 3;
constexpr float kRoundingShare = 1e-5f;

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

void ByteQuantizer::Train(const Frame& frame, const std::vector<Vector>& sample, Model& model) {
  std::vector<double> variances(frame.dimension());
  std::vector<float> values(frame.dimension());
  for (Vector vector : sample) {
    frame.Place(vector, values.data());
    for (size_t i = 0; i < values.size(); i++) variances[i] += double{values[i]} * values[i];
  }
  for (uint32_t outlying : OutlyingDimensions(variances)) model.push_back(outlying);
}

ByteQuantizer::ByteQuantizer(Frame frame, ModelReader& model)
    : Quantizer(Quantization::kInt8, std::move(frame)),
      metric_(frame_.metric()),
      dimension_(frame_.dimension()),
      padded_dimension_(RoundedUp(dimension_, kCodeBlockBytes)),
      half_dimension_(dimension_ / 2.0),
      inverse_dimension_(1.0 / dimension_) {
  while (!model.is_done()) outlying_.push_back(model.NextBelow(dimension_));
  code_bytes_ = RoundedUp(sizeof(Summary) + padded_dimension_ + outlying_.size() * sizeof(float), 32);
}

float ByteQuantizer::EncodeQuery(Vector query, uint8_t* code) const {
  if (metric_ != Metric::kDot) return Encode(query, code);
  return Encode(query, InverseNorm(query), code) + kRoundingShare;
}

float ByteQuantizer::Encode(Vector vector, double multiplier, uint8_t* code) const {
  float* values = Scratch(dimension_);
  const bool is_placed = frame_.Place(vector, multiplier, values);

  std::memset(code + dimension_, 0, code_bytes_ - dimension_);
  float* outlying = reinterpret_cast<float*>(code + sizeof(Summary) + padded_dimension_);
  for (uint32_t i : outlying_) {
    *outlying++ = values[i];
    values[i] = 0;
  }
  const float error = Round(values, code) + 4e-7f * vector.norm * multiplier;
  return is_placed ? error : std::numeric_limits<float>::infinity();
}

float ByteQuantizer::Round(const float* __restrict values, uint8_t* code) const {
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

double ByteQuantizer::Limit(double key, Vector query) const {
  if (metric_ == Metric::kEuclidean) return key * frame_.scale() * (1 + kRoundingShare);
  if (metric_ == Metric::kCosine) return std::sqrt(2 * (1 + key) + kRoundingShare);
  return key * frame_.scale() * InverseNorm(query);
}

}  // namespace nearcast
