#include "coded_table.h"

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <numeric>

namespace nearcast {
namespace {

constexpr size_t kCentreRows = 15;
constexpr double kShortestLength = 1e-46;  // Below any float32 but zero.

}  // namespace

CodedTable::CodedTable(const float* vectors, size_t rows, size_t dimension, Geometry geometry)
    : vectors_(vectors),
      dimension_(dimension),
      code_bytes_((dimension + kCodeBlockBytes - 1) / kCodeBlockBytes * kCodeBlockBytes),
      real_dimension_(dimension),
      inverse_dimension_(1.0 / dimension),
      geometry_(geometry),
      centre_(dimension),
      rows_(rows),
      codes_(new uint8_t[rows * code_bytes_]) {
  // The centre only has to remove a common offset. A median does so whatever the outliers.
  const size_t count = std::min(rows, kCentreRows);
  const float* chosen[kCentreRows];
  double factors[kCentreRows];
  for (size_t i = 0; i < count; i++) {
    chosen[i] = vectors + i * rows / count * dimension;
    factors[i] = Factor(chosen[i]);
  }
  double column[kCentreRows];
  for (size_t d = 0; d < dimension; d++) {
    for (size_t i = 0; i < count; i++) column[i] = chosen[i][d] * factors[i];
    std::nth_element(column, column + count / 2, column + count);
    centre_[d] = column[count / 2];
  }
}

void CodedTable::EncodeRows(size_t first, size_t end) {
  for (size_t row = first; row < end; row++) {
    rows_[row] = Encode(vectors_ + row * dimension_, &codes_[row * code_bytes_]);
  }
}

void CodedTable::Mean(const uint32_t* members, size_t count, float* mean) const {
  std::vector<double> sum(dimension_);
  double log_lengths = 0;
  for (size_t i = 0; i < count; i++) {
    const float* values = rows_[members[i]].values;
    const double factor = rows_[members[i]].factor;
    log_lengths += rows_[members[i]].log_length;
    for (size_t d = 0; d < dimension_; d++) sum[d] += values[d] * factor;
  }
  double scale = 1.0 / count;
  if (geometry_ == Geometry::kDirectionAndLength) {
    const double length = std::sqrt(std::inner_product(sum.begin(), sum.end(), sum.begin(), 0.0));
    scale = length > 0 ? std::exp(log_lengths / count) / length : 0;
  }
  for (size_t d = 0; d < dimension_; d++) mean[d] = std::clamp<double>(sum[d] * scale, -FLT_MAX, FLT_MAX);
}

double CodedTable::Factor(const float* values) const {
  if (geometry_ == Geometry::kValues) return 1;
  double squares = 0;
#pragma omp simd reduction(+ : squares)
  for (size_t d = 0; d < dimension_; d++) squares += static_cast<double>(values[d]) * values[d];
  return squares > 0 ? 1 / std::sqrt(squares) : 0;
}

CodedVector CodedTable::Encode(const float* values, uint8_t* codes) const {
  const double* centre = centre_.data();
  const size_t dimension = dimension_;
  const double factor = Factor(values);
  double low = HUGE_VAL;
  double high = -HUGE_VAL;
#pragma omp simd reduction(min : low) reduction(max : high)
  for (size_t d = 0; d < dimension; d++) {
    const double value = values[d] * factor - centre[d];
    low = value < low ? value : low;
    high = value > high ? value : high;
  }
  const double step = (high - low) / kMaxCode;
  const double inverse_step = step > 0 ? 1 / step : 0;
#pragma omp simd
  for (size_t d = 0; d < dimension; d++) {
    codes[d] = static_cast<int32_t>((values[d] * factor - centre[d] - low) * inverse_step + 0.5) & kMaxCode;
  }
  std::fill(codes + dimension, codes + code_bytes_, 0);
  int32_t code_sum = 0;
  for (size_t d = 0; d < dimension; d++) code_sum += codes[d];
  const double mean_code = code_sum * inverse_dimension_;
  const double squares = ActiveKernels().code_dot(codes, codes, code_bytes_) - code_sum * mean_code;
  const double length = factor > 0 ? 1 / factor : 0;
  const double log_length = std::log(std::max(length, kShortestLength));
  return {values, codes,          factor,
          length, log_length,     low + step * mean_code,
          step,   1.0 * code_sum, step * step * squares};
}

double CodedTable::ExactSquaredDistance(const CodedVector& a, const CodedVector& b) const {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (size_t d = 0; d < dimension_; d++) {
    const double difference = a.values[d] * a.factor - b.values[d] * b.factor;
    sum += difference * difference;
  }
  return sum;
}

}  // namespace nearcast
