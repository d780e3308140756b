#include "index/quantizer.h"

#include "index/byte_quantizer.h"
#include "index/product_quantizer.h"
#include "index/sign_quantizer.h"

namespace nearcast {
namespace {

constexpr size_t kKinds = static_cast<size_t>(Quantization::kProduct) + 1;
// So that a few vectors, such as those that one model happens to hit exactly, do not decide a mean.
constexpr double kMaxErrorRatio = 100;

}  // namespace

Quantization QuantizationNamed(const std::string& name) {
  if (name == "int8") return Quantization::kInt8;
  if (name == "binary") return Quantization::kBinary;
  if (name == "rabitq") return Quantization::kRabitq;
  if (name == "product") return Quantization::kProduct;
  throw std::invalid_argument("there are no codes of the kind " + name);
}

size_t Quantizer::SampleSize(Quantization kind) {
  return kind == Quantization::kProduct ? 32 * kCentroids : 1024;
}

Model Quantizer::Train(Quantization kind, Metric metric, size_t dimension, std::vector<Vector> sample) {
  if (IsBitMetric(metric)) throw std::invalid_argument("vectors of bits have no codes");
  Model model{static_cast<float>(kind)};
  // A byte code has an offset of its own, and no room to note what centring takes from a dot product.
  Frame::Train(metric, dimension, kind != Quantization::kInt8 || metric != Metric::kDot, sample, model);
  ModelReader reader(model);
  reader.NextBelow(kKinds);
  const Frame frame(metric, dimension, reader);
  if (kind == Quantization::kInt8) ByteQuantizer::Train(frame, sample, model);
  if (kind == Quantization::kBinary) SignQuantizer::TrainMagnitudes(frame, sample, model);
  if (kind == Quantization::kProduct) ProductQuantizer::Train(frame, sample, model);
  return model;
}

std::unique_ptr<const Quantizer> Quantizer::Create(Metric metric, size_t dimension, const Model& model) {
  if (model.empty()) return nullptr;
  ModelReader reader(model);
  const auto kind = static_cast<Quantization>(reader.NextBelow(kKinds));
  Frame frame(metric, dimension, reader);
  if (kind == Quantization::kInt8) return std::make_unique<ByteQuantizer>(std::move(frame), reader);
  if (kind == Quantization::kProduct) return std::make_unique<ProductQuantizer>(std::move(frame), reader);
  return std::make_unique<SignQuantizer>(kind, std::move(frame), reader);
}

float* Quantizer::Scratch(size_t count) {
  thread_local std::vector<float> scratch;
  if (scratch.size() < count) scratch.resize(count);
  return scratch.data();
}

double ErrorRatio(const Quantizer& present, const Quantizer& fresh, const std::vector<Vector>& sample) {
  std::vector<uint8_t> code(std::max(present.code_bytes(), fresh.code_bytes()));
  const auto error_of = [&](const Quantizer& quantizer, Vector vector) {
    return quantizer.Encode(vector, code.data()) / quantizer.frame().scale();
  };
  double logarithms = 0;
  for (Vector vector : sample) {
    const double before = error_of(present, vector);
    const double after = error_of(fresh, vector);
    if (before != after)
      logarithms += std::log(std::clamp(before / after, 1 / kMaxErrorRatio, kMaxErrorRatio));
  }
  return std::exp(logarithms / std::max<size_t>(sample.size(), 1));
}

}  // namespace nearcast
