#pragma once

#include "index/coarse_quantizer.h"

namespace nearcast {

// Replaces each run of four dimensions, a subspace, by the nearest of 256 centroids.
//
// A centroid is four bytes, in steps of its subspace. That is no larger than an entry of the usual table of
// distances, so the kernels multiply the centroids themselves: a query needs no table, and all queries share
// the codebooks in the cache.
//
// A code is a byte for each subspace of whole groups, and the offset as a float.
class ProductQuantizer final : public CoarseQuantizer {
 public:
  // Appends the steps and the codebooks.
  static void Train(const Frame& frame, const std::vector<Vector>& sample, Model& model);

  ProductQuantizer(Frame frame, ModelReader& model);

  float Encode(Vector vector, uint8_t* code) const override;
  float Estimate(const Kernels& kernels, const Query& query, const uint8_t* code) const override;
  size_t MemoryBytes() const override;

 private:
  void Weigh(float* values, Query& query) const override;

  const size_t subspaces_;
  const std::vector<float> steps_;
  const std::vector<int8_t> codebooks_;
};

}  // namespace nearcast
