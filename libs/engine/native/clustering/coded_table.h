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
  double length;  // Under kDirectionAndLength only.
  double log_length;
  double mean;
  double step;
  double code_sum;
  double spread;  // The squared length of step * (code - code_sum / dimension).
};

// What makes two vectors lie near each other.
enum class Geometry {
  kValues,
  kDirection,
  // An inner product's hits are the long vectors of about the query's direction, so length must part them.
  kDirectionAndLength,
};

// Less is nearer in both. kDot is the negated inner product with the query's direction, and needs
// kDirectionAndLength.
enum class Measure { kSquaredDistance, kDot };

// Vectors that someone else owns, with a one-byte code for each value. Once encoded, any thread may read it.
class CodedTable {
 public:
  CodedTable(const float* vectors, size_t rows, size_t dimension, Geometry geometry);

  size_t rows() const { return rows_.size(); }
  size_t dimension() const { return dimension_; }
  size_t code_bytes() const { return code_bytes_; }

  void EncodeRows(size_t first, size_t end);

  // `codes` is code_bytes() of space that must outlive the result, as must `values`.
  CodedVector Encode(const float* values, uint8_t* codes) const;

  double Compare(const Kernels& kernels, const CodedVector& query, size_t row, Measure measure) const {
    const CodedVector& other = rows_[row];
    const double cross = query.step * other.step *
                         (kernels.code_dot(query.codes, other.codes, code_bytes_) -
                          query.code_sum * other.code_sum * inverse_dimension_);
    const double shift = query.mean - other.mean;
    const double estimate = query.spread + other.spread - 2 * cross + shift * shift * real_dimension_;
    const double trusted = kTrustedSteps * (query.step + other.step);
    const double squared = estimate >= trusted * trusted ? estimate : ExactSquaredDistance(query, other);
    if (geometry_ != Geometry::kDirectionAndLength) return squared;
    if (measure == Measure::kDot) return (squared / 2 - 1) * other.length;
    const double stretch = kLengthWeight * (query.log_length - other.log_length);
    return squared + stretch * stretch;
  }

  void Prefetch(size_t row) const {
    __builtin_prefetch(&rows_[row]);
    __builtin_prefetch(&rows_[row].spread);
    for (size_t at = 0; at < code_bytes_; at += 64) __builtin_prefetch(&codes_[row * code_bytes_ + at]);
  }

  // The middle of some rows, of which there is at least one.
  void Mean(const uint32_t* members, size_t count, float* mean) const;

 private:
  // Rounding moves a distance by about 0.3 steps. Codes cannot tell apart what is only a few steps away, as
  // in tight clusters far from the centre, so those distances come from the values.
  static constexpr double kTrustedSteps = 40;
  // A tenth more length counts as much as a turn of about 0.2 radians.
  static constexpr double kLengthWeight = 2;

  double Factor(const float* values) const;
  double ExactSquaredDistance(const CodedVector& a, const CodedVector& b) const;

  const float* const vectors_;
  const size_t dimension_;
  const size_t code_bytes_;
  const double real_dimension_;
  const double inverse_dimension_;
  const Geometry geometry_;
  std::vector<double> centre_;
  std::vector<CodedVector> rows_;
  const std::unique_ptr<uint8_t[]> codes_;
};

}  // namespace nearcast
