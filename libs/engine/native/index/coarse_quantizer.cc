#include "index/coarse_quantizer.h"

#include <limits>

namespace nearcast {
namespace {

// A shorter centre has no direction worth taking out.
constexpr double kMinCentreLength = 1e-6;

// Every machine gives the same sum, so codes and estimates do not depend on the kernels in use.
float Dot(const float* a, const float* b, size_t count) { return PortableKernels()->dot(a, b, count); }

}  // namespace

CoarseQuantizer::CoarseQuantizer(Quantization kind, Frame frame)
    : Quantizer(kind, std::move(frame)),
      padded_dimension_(RoundedUp(frame_.dimension(), kGroupDimensions)),
      groups_(padded_dimension_ / kGroupDimensions) {
  const float* centre = frame_.centre().data();
  centre_length_ = std::max(kMinCentreLength, std::sqrt(WideDot(centre, centre, frame_.dimension())));
}

float* CoarseQuantizer::PaddedScratch() const {
  float* values = Scratch(padded_dimension_);
  std::fill(values + frame_.dimension(), values + padded_dimension_, 0.0f);
  return values;
}

float CoarseQuantizer::PartAlongCentre(const float* values) const {
  return Dot(values, frame_.centre().data(), frame_.dimension()) / centre_length_;
}

void CoarseQuantizer::Prepare(Vector vector, Query& query) const {
  const size_t dimension = frame_.dimension();
  float* values = PaddedScratch();
  query.inverse_norm = InverseNorm(vector);
  bool is_placed = true;
  if (is_dot()) {
    for (size_t i = 0; i < dimension; i++) values[i] = vector.values[i] * query.inverse_norm;
    const float along = PartAlongCentre(values);
    const float share = along / centre_length_;
    for (size_t i = 0; i < dimension; i++) values[i] -= share * frame_.centre()[i];
    query.offset_weight = -along;
    query.constant = -along * centre_length_;
  } else {
    is_placed = frame_.Place(vector, values);
    query.offset_weight = 1;
  }
  const float squared = Dot(values, values, dimension);
  if (!is_dot()) query.constant = squared / 2;
  query.length = is_placed ? std::sqrt(squared) : std::numeric_limits<float>::infinity();
  Weigh(values, query);
}

}  // namespace nearcast
