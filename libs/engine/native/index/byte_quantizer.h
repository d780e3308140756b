#pragma once

#include "index/quantizer.h"

namespace nearcast {

// Turns a vector into one byte a dimension.
//
// Each vector gets an offset and a step of its own, so nothing is clipped when later data has another range.
// The few dimensions that dwarf the others would make every step coarse, and stay float32.
//
// A code is the bytes padded with zeros to a whole block, a Summary, and the outlying values. The bytes come
// first so that the kernels load them aligned.
class ByteQuantizer final : public Quantizer {
 public:
  // Appends the outlying dimensions.
  static void Train(const Frame& frame, const std::vector<Vector>& sample, Model& model);

  ByteQuantizer(Frame frame, ModelReader& model);

  float Encode(Vector vector, uint8_t* code) const override {
    return Encode(vector, frame_.Multiplier(vector), code);
  }
  // A dot-product query is normalized, which keeps the ranking and makes its size harmless.
  float EncodeQuery(Vector query, uint8_t* code) const;

  // Half the squared Euclidean distance between two codes, or their negated dot product.
  float Distance(const Kernels& kernels, const uint8_t* a, const uint8_t* b) const {
    const Summary& x = SummaryOf(a);
    const Summary& y = SummaryOf(b);
    const double products = kernels.code_dot(a, b, padded_dimension_);
    const double covariance = (products - x.sum * inverse_dimension_ * y.sum) * (double{x.step} * y.step);
    const float outlying = outlying_.empty() ? 0 : OutlyingDistance(kernels, OutlyingOf(a), OutlyingOf(b));
    if (metric_ == Metric::kDot) return outlying - (covariance + 2 * half_dimension_ * x.mean * y.mean);
    const double shift = x.mean - y.mean;
    return half_dimension_ * shift * shift + x.half_scatter + y.half_scatter + outlying - covariance;
  }

  size_t outlying_count() const { return outlying_.size(); }
  const float* OutlyingOf(const uint8_t* code) const {
    return reinterpret_cast<const float*>(code + sizeof(Summary) + padded_dimension_);
  }
  // Their part of Distance().
  float OutlyingDistance(const Kernels& kernels, const float* a, const float* b) const {
    return metric_ == Metric::kDot ? -kernels.dot(a, b, outlying_.size())
                                   : 0.5f * kernels.squared_l2(a, b, outlying_.size());
  }

  // Value i of a code is low + step * byte i. The outlying values are left out.
  struct Scale {
    double low;
    double step;
    // Of the values.
    double sum;
    // Half their squared length.
    double half_length;
  };
  Scale ScaleOf(const uint8_t* code) const {
    const Summary& x = SummaryOf(code);
    return {x.mean - x.step * inverse_dimension_ * x.sum, x.step, 2 * half_dimension_ * x.mean,
            half_dimension_ * x.mean * x.mean + x.half_scatter};
  }

  // The least that Limit() of a vector's exact key can be, given its Distance() from a query and both errors.
  // A `slack` below 1 trades certainty for a tighter bound.
  float LowerBound(float distance, float query_error, float error, double norm, float slack) const {
    if (metric_ == Metric::kDot)
      return distance - slack * (error + (norm * frame_.scale() + error) * query_error);
    return std::sqrt(std::max(2 * distance, 0.0f)) - slack * (error + query_error);
  }

  // An exact key in the units of LowerBound(), widened by the rounding of the float32 kernels.
  double Limit(double key, Vector query) const;

 private:
  // Value i is mean + step * (byte i - sum / dimension). Keeping the mean apart from the scatter around it
  // avoids cancellation when all values share a large offset.
  struct Summary {
    float mean;
    float step;
    float sum;
    float half_scatter;
  };

  const Summary& SummaryOf(const uint8_t* code) const {
    return *reinterpret_cast<const Summary*>(code + padded_dimension_);
  }
  float Encode(Vector vector, double multiplier, uint8_t* code) const;
  float Round(const float* values, uint8_t* code) const;

  const Metric metric_;
  const size_t dimension_;
  const size_t padded_dimension_;
  const double half_dimension_;
  const double inverse_dimension_;
  std::vector<uint32_t> outlying_;
};

}  // namespace nearcast
