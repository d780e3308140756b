#pragma once

#include "index/quantizer.h"

namespace nearcast {

// Codes of one or two bits a dimension. They only estimate distances, and only from a query, which is kept
// finer than they are.
//
// For a vector r and a query w in the frame, what ranks the vectors is `offset_weight * offset - w . r`. The
// offset is kept in the code's last four bytes, and only the product is estimated.
// - Euclidean and cosine: the offset is half of r's squared length, and its weight is 1.
// - Dot: the offset is r's part along the centre, and w is the query without that part. Where all vectors
//   lean one way, that leaves much less to estimate.
class CoarseQuantizer : public Quantizer {
 public:
  struct Query {
    // w in units of `step`. Each quantizer uses one of the two.
    std::vector<int8_t> narrow;
    std::vector<int16_t> wide;
    float step;
    int32_t sum;
    float offset_weight;
    // The length of w, or infinity if w does not stand for the query.
    float length;
    // What an estimate lacks to be half a squared distance, or a negated dot product with a unit query.
    double constant;
    double inverse_norm;
  };

  void Prepare(Vector vector, Query& query) const;
  virtual float Estimate(const Kernels& kernels, const Query& query, const uint8_t* code) const = 0;
  // Whether a vector with this estimate and error is all but certain to have an exact key above `key`.
  virtual bool IsBeyond(const Query&, const uint8_t* /* code */, float /* estimate */, float /* error */,
                        double /* key */) const {
    return false;
  }

 protected:
  CoarseQuantizer(Quantization kind, Frame frame);

  // Fills in the weights, the step and the sum. It may change the values, which are padded to whole groups.
  virtual void Weigh(float* values, Query& query) const = 0;

  // Scratch space for whole groups, zero beyond the dimension.
  float* PaddedScratch() const;
  float PartAlongCentre(const float* values) const;
  bool is_dot() const { return frame_.metric() == Metric::kDot; }

  // Rounds values to whole steps, the largest to `most` of them.
  template <typename Weight>
  void RoundWeights(const float* values, int most, std::vector<Weight>& weights, Query& query) const {
    const size_t count = padded_dimension_;
    float largest = 1e-30f;
#pragma omp simd reduction(max : largest)
    for (size_t i = 0; i < count; i++)
      largest = std::abs(values[i]) > largest ? std::abs(values[i]) : largest;
    weights.resize(count);
    Weight* __restrict rounded = weights.data();
    const float inverse_step = most / largest;
    int32_t sum = 0;
    for (size_t i = 0; i < count; i++) {
      const int32_t weight = static_cast<int32_t>(values[i] * inverse_step + (most + 0.5f)) - most;
      rounded[i] = weight;
      sum += weight;
    }
    query.step = largest / most;
    query.sum = sum;
  }

  const size_t padded_dimension_;
  const size_t groups_;

 private:
  double centre_length_;
};

}  // namespace nearcast
