#include "index/sketches.h"

#include <limits>

namespace nearcast {
namespace {

constexpr int kDroppedBits = 3;
constexpr int kBytesPerNibble = 1 << kDroppedBits;
constexpr int kMaxNibble = kMaxCode >> kDroppedBits;
// With its two bytes of padding, which align the outlying values.
constexpr size_t kPaddedSummaryBytes = 16;

// In standard deviations of the noise. Chance alone spreads the best estimates of a walk over about a half.
constexpr float kMinSpread = 1.2f;
// A walk picks out the estimates that err the most. Once a sketch's error is this share of the distance, they
// are too far off to show how large the noise is.
constexpr float kMaxErrorShare = 0.6f;
constexpr float kRoundingShare = 8 * std::numeric_limits<float>::epsilon();

size_t HalfOf(const ByteQuantizer& quantizer) { return (quantizer.frame().dimension() + 1) / 2; }

}  // namespace

bool Sketches::AreShorter(const ByteQuantizer& quantizer) { return quantizer.code_bytes() > kCacheLineBytes; }

Sketches::Sketches(const ByteQuantizer& quantizer, uint32_t capacity, const Sketches* smaller)
    : quantizer_(quantizer),
      is_dot_(quantizer.frame().metric() == Metric::kDot),
      half_(HalfOf(quantizer)),
      row_bytes_(RoundedUp(half_, kCacheLineBytes)),
      sum_unit_(2 * half_ * kMaxNibble / UINT16_MAX + 1),
      capacity_(capacity) {
  const size_t outlying_bytes = quantizer.outlying_count() * sizeof(float);
  const size_t summary_bytes = outlying_bytes == 0 ? sizeof(Summary) : kPaddedSummaryBytes + outlying_bytes;
  const bool fits = half_ + summary_bytes <= row_bytes_;
  summary_stride_ = fits ? row_bytes_ : RoundedUp(summary_bytes, kPaddedSummaryBytes);
  is_apart_ = !fits;
  rows_ = static_cast<uint8_t*>(AllocateBlock(MemoryBytes()));
  summaries_ = fits ? rows_ + row_bytes_ - summary_bytes : rows_ + capacity * row_bytes_;
  if (!smaller) return;
  std::memcpy(rows_, smaller->rows_, smaller->capacity_ * row_bytes_);
  if (is_apart_) std::memcpy(summaries_, smaller->summaries_, smaller->capacity_ * summary_stride_);
}

void Sketches::Write(uint32_t node, const uint8_t* __restrict code) {
  const size_t dimension = quantizer_.frame().dimension();
  const size_t half = half_;
  uint8_t* __restrict row = rows_ + node * row_bytes_;
  // An odd dimension ends in a byte of padding, which is zero.
  for (size_t i = 0; i < half; i++) row[i] = code[i] >> kDroppedBits | code[half + i] >> kDroppedBits << 4;

  int32_t sum = 0;
  // Four times the squared length of the sketch less that of its error, from `low` and in byte steps.
  int32_t squares = 0;
  for (size_t i = 0; i < dimension; i++) {
    const int16_t nibble = code[i] >> kDroppedBits;
    const int16_t twice_kept = 2 * kBytesPerNibble * nibble;
    const int16_t twice_error = 2 * (code[i] % kBytesPerNibble) - (kBytesPerNibble - 1);
    sum += nibble;
    squares +=
        static_cast<int16_t>(twice_kept + twice_error) * static_cast<int16_t>(twice_kept - twice_error);
  }

  const ByteQuantizer::Scale scale = quantizer_.ScaleOf(code);
  const double low = scale.low + scale.step * (kBytesPerNibble - 1) / 2;
  const double step = scale.step * kBytesPerNibble;
  // Rounding errors lengthen every distance by about their own length, which is taken off here.
  const double length = dimension * low * low + 2 * low * step * sum + scale.step * scale.step * squares / 4;
  const Summary summary{static_cast<float>(low), static_cast<float>(step),
                        is_dot_ ? 0 : static_cast<float>(length / 2),
                        static_cast<uint16_t>((sum + sum_unit_ / 2) / sum_unit_)};
  std::memcpy(SummaryAddress(node), &summary, sizeof(summary));
  if (const size_t count = quantizer_.outlying_count(); count > 0)
    std::memcpy(SummaryAddress(node) + kPaddedSummaryBytes, quantizer_.OutlyingOf(code),
                count * sizeof(float));
}

void Sketches::Prepare(const uint8_t* code, Origin& origin) const {
  origin.weights.assign(2 * row_bytes_ / kCacheLineBytes, {});
  uint8_t* weights = origin.weights.data()->bytes;
  std::memcpy(weights, code, half_);
  std::memcpy(weights + row_bytes_, code + half_, half_);
  origin.outlying.assign(quantizer_.OutlyingOf(code),
                         quantizer_.OutlyingOf(code) + quantizer_.outlying_count());
  const ByteQuantizer::Scale scale = quantizer_.ScaleOf(code);
  origin.low = scale.low * sum_unit_;
  origin.step = scale.step;
  origin.sum = scale.sum;
  origin.bias = is_dot_ ? 0 : scale.half_length;
}

bool Sketches::TellApart(float near, float far, uint32_t far_node) const {
  const float noise = Noise(far_node, far);
  const float error = Deviation(far_node) * std::sqrt(2.0f * half_);
  // Measure subtracts float32 terms of this size, which is huge for values that share a large offset.
  const float largest_term = is_dot_ ? std::abs(far) : SummaryOf(far_node).bias;
  return far - near > kMinSpread * noise && kRoundingShare * largest_term <= noise &&
         (is_dot_ || error * error < kMaxErrorShare * kMaxErrorShare * 2 * far);
}

void Sketches::Measure(const Kernels& kernels, const Origin& origin, const uint32_t* nodes, size_t count,
                       float* distances) const {
  kernels.nibble_dots(origin.weights.data()->bytes, rows_, row_bytes_, nodes, count, distances);
  const float low = origin.low, step = origin.step, sum = origin.sum, bias = origin.bias;
  for (size_t i = 0; i < count; i++) {
    const Summary node = SummaryOf(nodes[i]);
    distances[i] = bias + node.bias - node.low * sum - node.step * (low * node.sum + step * distances[i]);
  }
  if (origin.outlying.empty()) return;
  for (size_t i = 0; i < count; i++) {
    const float* values = reinterpret_cast<const float*>(SummaryAddress(nodes[i]) + kPaddedSummaryBytes);
    distances[i] += quantizer_.OutlyingDistance(kernels, origin.outlying.data(), values);
  }
}

}  // namespace nearcast
