#pragma once

#include <optional>

#include "index/coarse_quantizer.h"
#include "index/rotation.h"

namespace nearcast {

// Keeps the sign of each dimension: of the vector itself (binary), or after a random rotation (RaBitQ).
//
// A vector r stands as `size * s`, where s has the signs and a typical magnitude for each dimension. The size
// makes `size * s . r` equal to `r . r`. So the error is at right angles to r, and matters less the nearer a
// query is. After a rotation it also points in a random direction, which gives RaBitQ its error bound.
//
// A code is a word for each group, and one more: the size as a float of 18 bits without a sign, and in 14
// bits r's length (for dot, its offset) as a share of the length of `size * s`.
class SignQuantizer final : public CoarseQuantizer {
 public:
  // Appends the magnitudes of binary codes. After a rotation they are all alike.
  static void TrainMagnitudes(const Frame& frame, const std::vector<Vector>& sample, Model& model);

  SignQuantizer(Quantization kind, Frame frame, ModelReader& model);

  float Encode(Vector vector, uint8_t* code) const override;
  float Estimate(const Kernels& kernels, const Query& query, const uint8_t* code) const override;
  bool IsBeyond(const Query& query, const uint8_t* code, float estimate, float error,
                double key) const override;
  size_t MemoryBytes() const override;

 private:
  void Weigh(float* values, Query& query) const override;
  uint32_t TrailerOf(const uint8_t* code) const { return reinterpret_cast<const uint32_t*>(code)[groups_]; }

  std::optional<Rotation> rotation_;
  // Padded to whole groups.
  std::vector<float> magnitudes_;
  // The length of s.
  float sign_length_;
};

}  // namespace nearcast
