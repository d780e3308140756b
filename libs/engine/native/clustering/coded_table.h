#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "kernels/kernels.h"

namespace nearcast {

// A vector, less the table's centre, is about mean + step * (code - code_sum / dimension). Each vector has a
// step of its own, so an outlier coarsens no other. Doubles hold the square of any float32.
struct CodedVector {
  const float* values;
  const uint8_t* codes;
  double factor;  // What `values` are multiplied by: 1, or the inverse of their length.
  double mean;
  double step;
  double code_sum;
  double spread;  // The squared length of step * (code - code_sum / dimension).
};

// kDot is the negated inner product, up to a constant of the query, so that less is nearer in both.
enum class Measure { kSquaredDistance, kDot };

// Vectors that someone else owns, with a one-byte code for each value. Once encoded, any thread may read it.
class CodedTable {
 public:
  CodedTable(const float* vectors, size_t rows, size_t dimension, bool unit_length);

  size_t rows() const { return rows_.size(); }
  size_t dimension() const { return dimension_; }
  size_t code_bytes() const { return code_bytes_; }

  void EncodeRows(size_t first, size_t end);

  // `codes` is code_bytes() of space that must outlive the result, as must `values`.
  CodedVector EncodeQuery(const float* values, Measure measure, uint8_t* codes) const;

  double Compare(const Kernels& kernels, const CodedVector& query, size_t row, Measure measure) const {
    const CodedVector& other = rows_[row];
    const double cross = query.step * other.step *
                         (kernels.code_dot(query.codes, other.codes, code_bytes_) -
                          query.code_sum * other.code_sum * inverse_dimension_);
    if (measure == Measure::kDot) return -(cross + query.mean * other.mean * real_dimension_);
    const double shift = query.mean - other.mean;
    const double estimate = query.spread + other.spread - 2 * cross + shift * shift * real_dimension_;
    const double trusted = kTrustedSteps * (query.step + other.step);
    return estimate >= trusted * trusted ? estimate : ExactSquaredDistance(query, other);
  }

  void Prefetch(size_t row) const {
    __builtin_prefetch(&rows_[row]);
    __builtin_prefetch(&rows_[row].spread);
    for (size_t at = 0; at < code_bytes_; at += 64) __builtin_prefetch(&codes_[row * code_bytes_ + at]);
  }

  // The mean of some rows, of which there is at least one.
  void Mean(const uint32_t* members, size_t count, float* mean) const;

 private:
  // Rounding moves a distance by about 0.3 steps. Codes cannot tell apart what is only a few steps away, as
  // in tight clusters far from the centre, so those distances come from the values.
  static constexpr double kTrustedSteps = 40;

  double Factor(const float* values) const;
  CodedVector Encode(const float* values, const double* centre, uint8_t* codes) const;
  double ExactSquaredDistance(const CodedVector& a, const CodedVector& b) const;

  const float* const vectors_;
  const size_t dimension_;
  const size_t code_bytes_;
  const double real_dimension_;
  const double inverse_dimension_;
  const bool unit_length_;
  std::vector<double> centre_;
  const std::vector<double> origin_;
  std::vector<CodedVector> rows_;
  const std::unique_ptr<uint8_t[]> codes_;
};

}  // namespace nearcast
