#include "index/sign_quantizer.h"

#include <cstring>
#include <limits>

namespace nearcast {
namespace {

constexpr int kShareBits = 14;
constexpr int kMaxShare = (1 << (kShareBits - 1)) - 1;
constexpr uint32_t kShareMask = (1 << kShareBits) - 1;
// Of the mean magnitude. A dimension that is constant in the sample may vary later.
constexpr double kMinMagnitudeShare = 0.05;
// The error bound fails for one in 4,000 of the vectors that lie right at it.
constexpr float kBoundDeviations = 3.5f;
// What the trailer's rounding can change an estimate by, as a share of its terms.
constexpr float kTrailerRounding = 1e-3f;

uint32_t PackSize(float size) {
  uint32_t bits;
  std::memcpy(&bits, &size, 4);
  return ((bits << 1) + (kShareMask + 1) / 2) & ~kShareMask;
}

float SizeOf(uint32_t trailer) {
  const uint32_t bits = (trailer & ~kShareMask) >> 1;
  float size;
  std::memcpy(&size, &bits, 4);
  return size;
}

uint32_t PackShare(float share) { return std::clamp(share, -1.0f, 1.0f) * kMaxShare + (kMaxShare + 0.5f); }

float ShareOf(uint32_t trailer) {
  return (static_cast<int>(trailer & kShareMask) - kMaxShare) * (1.0f / kMaxShare);
}

}  // namespace

void SignQuantizer::TrainMagnitudes(const Frame& frame, const std::vector<Vector>& sample, Model& model) {
  std::vector<double> sums(frame.dimension());
  std::vector<float> values(frame.dimension());
  for (Vector vector : sample) {
    frame.Place(vector, values.data());
    for (size_t i = 0; i < values.size(); i++) sums[i] += std::abs(values[i]);
  }
  double mean = 0;
  for (double sum : sums) mean += sum / sums.size();
  for (double sum : sums) model.push_back(mean > 0 ? std::max(sum / mean, kMinMagnitudeShare) : 1);
}

SignQuantizer::SignQuantizer(Quantization kind, Frame frame, ModelReader& model)
    : CoarseQuantizer(kind, std::move(frame)) {
  if (kind == Quantization::kRabitq) {
    rotation_.emplace(padded_dimension_);
  } else {
    magnitudes_ = model.Next<float>(frame_.dimension());
  }
  magnitudes_.resize(padded_dimension_, rotation_ ? 1 : 0);
  sign_length_ = std::sqrt(WideDot(magnitudes_.data(), magnitudes_.data(), padded_dimension_));
  code_bytes_ = (groups_ + 1) * sizeof(uint32_t);
}

float SignQuantizer::Encode(Vector vector, uint8_t* code) const {
  float* values = PaddedScratch();
  const bool is_placed = frame_.Place(vector, values);
  const float along_centre = is_dot() ? PartAlongCentre(values) : 0;
  if (rotation_) rotation_->Apply(values);

  uint32_t* words = reinterpret_cast<uint32_t*>(code);
  for (size_t group = 0; group < groups_; group++) {
    uint32_t word = 0;
#pragma GCC unroll 32
    for (size_t i = 0; i < kGroupDimensions; i++)
      word |= uint32_t{values[group * kGroupDimensions + i] > 0} << SignBit(i);
    words[group] = word;
  }

  const float* magnitudes = magnitudes_.data();
  const size_t count = padded_dimension_;
  float squared = 0, along_signs = 0;
#pragma omp simd reduction(+ : squared, along_signs)
  for (size_t i = 0; i < count; i++) {
    squared += values[i] * values[i];
    along_signs += std::abs(values[i]) * magnitudes[i];
  }
  const uint32_t packed_size = PackSize(along_signs > 0 ? squared / along_signs : 0);
  const float length = SizeOf(packed_size) * sign_length_;
  const float share = length > 0 ? (is_dot() ? along_centre : std::sqrt(squared)) / length : 0;
  words[groups_] = packed_size | PackShare(share);
  return is_placed ? std::sqrt(std::max(length * length - squared, 0.0f))
                   : std::numeric_limits<float>::infinity();
}

void SignQuantizer::Weigh(float* values, Query& query) const {
  if (rotation_) rotation_->Apply(values);
  for (size_t i = 0; i < padded_dimension_; i++) values[i] *= magnitudes_[i];
  RoundWeights(values, INT8_MAX, query.narrow, query);
}

float SignQuantizer::Estimate(const Kernels& kernels, const Query& query, const uint8_t* code) const {
  const int32_t product = 2 * kernels.sign_dot(code, query.narrow.data(), groups_) - query.sum;
  const uint32_t trailer = TrailerOf(code);
  const float size = SizeOf(trailer);
  const float part = size * sign_length_ * ShareOf(trailer);
  return (is_dot() ? query.offset_weight * part : 0.5f * part * part) - size * query.step * product;
}

bool SignQuantizer::IsBeyond(const Query& query, const uint8_t* code, float estimate, float error,
                             double key) const {
  if (!rotation_) return false;
  const double scaled = key * frame_.scale();
  const double limit = is_dot()                             ? scaled * query.inverse_norm
                       : frame_.metric() == Metric::kCosine ? 1 + key
                                                            : scaled * scaled / 2;
  // Only the query's part across r meets the error. If r is within the limit, so is that part.
  const double across = is_dot() ? query.length : std::min<double>(query.length, std::sqrt(2 * limit));
  const double length = SizeOf(TrailerOf(code)) * sign_length_;
  const double deviation =
      std::hypot(error * across / std::sqrt(padded_dimension_ - 1), length * query.step / std::sqrt(12));
  const double rounding = kTrailerRounding * length * (query.length + (is_dot() ? 1 : length)) +
                          1e-6 * (1 + std::abs(query.constant));
  return query.constant + estimate - kBoundDeviations * deviation - rounding > limit;
}

size_t SignQuantizer::MemoryBytes() const {
  return Quantizer::MemoryBytes() + magnitudes_.size() * sizeof(float) +
         (rotation_ ? rotation_->MemoryBytes() : 0);
}

}  // namespace nearcast
