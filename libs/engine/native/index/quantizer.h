#pragma once

#include <memory>

#include "index/frame.h"
#include "runtime/memory.h"

namespace nearcast {

// Models hold these numbers.
enum class Quantization { kInt8, kBinary, kRabitq, kProduct };

Quantization QuantizationNamed(const std::string& name);

// Turns vectors into codes. It is a ByteQuantizer, or else a CoarseQuantizer. Safe on any thread.
class Quantizer {
 public:
  // How many vectors Train has use for.
  static size_t SampleSize(Quantization kind);
  // The sample is not empty.
  static Model Train(Quantization kind, Metric metric, size_t dimension, std::vector<Vector> sample);
  // Null for an empty model.
  static std::unique_ptr<const Quantizer> Create(Metric metric, size_t dimension, const Model& model);

  virtual ~Quantizer() = default;

  bool is_coarse() const { return kind_ != Quantization::kInt8; }
  // A multiple of 4.
  size_t code_bytes() const { return code_bytes_; }
  // How many bytes a scan of other rows reads in the time that one distance takes.
  size_t cost_bytes() const { return code_bytes_ * (kind_ == Quantization::kProduct ? kLookUpBytes : 1); }
  const Frame& frame() const { return frame_; }

  // Returns how far the code lies from the vector in the frame: at most that for int8, about that otherwise.
  virtual float Encode(Vector vector, uint8_t* code) const = 0;
  virtual size_t MemoryBytes() const { return frame_.dimension() * sizeof(float); }

 protected:
  static constexpr size_t kLookUpBytes = 6;

  Quantizer(Quantization kind, Frame frame) : kind_(kind), frame_(std::move(frame)) {}

  // The calling thread's, valid until it asks again.
  static float* Scratch(size_t count);

  const Quantization kind_;
  const Frame frame_;
  size_t code_bytes_ = 0;
};

// How many times larger the errors of `present` are than those of `fresh`, as a geometric mean.
double ErrorRatio(const Quantizer& present, const Quantizer& fresh, const std::vector<Vector>& sample);

}  // namespace nearcast
