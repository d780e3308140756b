#pragma once

#include <cstdint>
#include <vector>

#include "index/metric.h"

namespace nearcast {

// All that a quantizer has learned: its kind, its Frame, and then a part of its own.
using Model = std::vector<float>;

// Reads a model from the start. Each method throws if the model does not hold what is asked for.
class ModelReader {
 public:
  explicit ModelReader(const Model& model) : model_(model) {}

  bool is_done() const { return position_ == model_.size(); }

  template <typename T>
  std::vector<T> Next(size_t count) {
    const size_t floats = count * sizeof(T) / sizeof(float);
    Check(floats <= model_.size() - position_);
    const T* start = reinterpret_cast<const T*>(model_.data() + position_);
    position_ += floats;
    return {start, start + count};
  }

  uint32_t NextBelow(size_t end) {
    const float value = Next<float>(1)[0];
    Check(value >= 0 && value < end);
    return value;
  }

 private:
  static void Check(bool holds) {
    if (!holds) throw std::invalid_argument("the quantizer's model is damaged");
  }

  const Model& model_;
  size_t position_ = 0;
};

inline double InverseNorm(Vector vector) { return vector.norm > 0 ? 1 / vector.norm : 1; }

// The coordinates that codes are made in. A vector is normalized (cosine) or scaled by a power of two, so
// that a typical one has about unit length whatever the range of the data, and then centred.
class Frame {
 public:
  // Appends the scale and the centre. Drops the few vectors of the sample that dwarf the others.
  static void Train(Metric metric, size_t dimension, bool centred, std::vector<Vector>& sample, Model& model);

  Frame(Metric metric, size_t dimension, ModelReader& model)
      : metric_(metric), scale_(model.Next<float>(1)[0]), centre_(model.Next<float>(dimension)) {}

  Metric metric() const { return metric_; }
  size_t dimension() const { return centre_.size(); }
  double scale() const { return scale_; }
  const std::vector<float>& centre() const { return centre_; }

  double Multiplier(Vector vector) const { return metric_ == Metric::kCosine ? InverseNorm(vector) : scale_; }

  // False if the values do not stand for the vector: it was clamped, or it is zero and has no direction.
  bool Place(Vector vector, double multiplier, float* values) const;
  bool Place(Vector vector, float* values) const { return Place(vector, Multiplier(vector), values); }

 private:
  Metric metric_;
  double scale_;
  std::vector<float> centre_;
};

}  // namespace nearcast
