#include "index/product_quantizer.h"

#include <array>
#include <cstring>
#include <limits>
#include <random>

namespace nearcast {
namespace {

constexpr int kIterations = 8;
// One value in this many may lie beyond the centroids' reach, so that the steps suit the others.
constexpr size_t kValuesPerOutlier = 2048;
// A centroid without points moves to the worst served of this many random ones.
constexpr int kReseedDraws = 16;
constexpr float kMinStep = 1e-15f;

using Point = std::array<int16_t, kSubspaceDimensions>;

Point InSteps(const float* values, float step) {
  Point point;
  for (size_t i = 0; i < kSubspaceDimensions; i++) {
    const float steps = std::clamp<float>(values[i] / step, -kMaxCoordinate, kMaxCoordinate);
    point[i] = static_cast<int>(steps + (kMaxCoordinate + 0.5f)) - kMaxCoordinate;
  }
  return point;
}

float StepFor(std::vector<float> values) {
  for (float& value : values) value = std::abs(value);
  const auto reach = values.end() - 1 - values.size() / kValuesPerOutlier;
  std::nth_element(values.begin(), reach, values.end());
  // In sparse data the outliers are all there is.
  const float largest = *std::max_element(reach, values.end());
  return std::max(std::max(*reach, largest / 8) / INT8_MAX, kMinStep);
}

// Lloyd's k-means. Centroids are rounded in every iteration, so the points are assigned as Encode will.
void Cluster(const std::vector<Point>& points, int8_t* codebook) {
  const Kernels& kernels = ActiveKernels();
  const auto move = [&](size_t centroid, const auto& sums, double count) {
    for (size_t i = 0; i < kSubspaceDimensions; i++) {
      codebook[centroid * kSubspaceDimensions + i] =
          std::clamp<long>(std::lround(sums[i] / count), -INT8_MAX, INT8_MAX);
    }
  };
  for (size_t centroid = 0; centroid < kCentroids; centroid++)
    move(centroid, points[centroid * points.size() / kCentroids], 1);

  std::minstd_rand random;
  std::vector<uint32_t> nearest(points.size());
  for (int iteration = 0; iteration < kIterations; iteration++) {
    std::array<std::array<int32_t, kSubspaceDimensions>, kCentroids> sums{};
    std::array<uint32_t, kCentroids> counts{};
    for (size_t point = 0; point < points.size(); point++) {
      nearest[point] = kernels.nearest_centroid(codebook, points[point].data());
      const size_t centroid = nearest[point] % kCentroids;
      counts[centroid]++;
      for (size_t i = 0; i < kSubspaceDimensions; i++) sums[centroid][i] += points[point][i];
    }
    for (size_t centroid = 0; centroid < kCentroids; centroid++) {
      if (counts[centroid] > 0) {
        move(centroid, sums[centroid], counts[centroid]);
        continue;
      }
      size_t worst = random() % points.size();
      for (int draw = 1; draw < kReseedDraws; draw++) {
        const size_t point = random() % points.size();
        if (nearest[point] > nearest[worst]) worst = point;
      }
      move(centroid, points[worst], 1);
      nearest[worst] = 0;
    }
  }
}

}  // namespace

void ProductQuantizer::Train(const Frame& frame, const std::vector<Vector>& sample, Model& model) {
  const size_t dimension = frame.dimension();
  const size_t subspaces = RoundedUp(dimension, kGroupDimensions) / kSubspaceDimensions;
  std::vector<float> steps(subspaces, kMinStep);
  std::vector<int8_t> codebooks(subspaces * kCodebookBytes);
  std::vector<Point> points(sample.size());
  for (size_t subspace = 0, from = 0; from < dimension; subspace++, from += kSubspaceDimensions) {
    std::vector<float> values(sample.size() * kSubspaceDimensions);
    for (size_t row = 0; row < sample.size(); row++) {
      const double multiplier = frame.Multiplier(sample[row]);
      for (size_t i = from; i < std::min(from + kSubspaceDimensions, dimension); i++)
        values[row * kSubspaceDimensions + i - from] = sample[row].values[i] * multiplier - frame.centre()[i];
    }
    steps[subspace] = StepFor(values);
    for (size_t row = 0; row < sample.size(); row++)
      points[row] = InSteps(&values[row * kSubspaceDimensions], steps[subspace]);
    Cluster(points, &codebooks[subspace * kCodebookBytes]);
  }
  model.insert(model.end(), steps.begin(), steps.end());
  const size_t start = model.size();
  model.resize(start + codebooks.size() / sizeof(float));
  std::memcpy(&model[start], codebooks.data(), codebooks.size());
}

ProductQuantizer::ProductQuantizer(Frame frame, ModelReader& model)
    : CoarseQuantizer(Quantization::kProduct, std::move(frame)),
      subspaces_(groups_ * kGroupSubspaces),
      steps_(model.Next<float>(subspaces_)),
      codebooks_(model.Next<int8_t>(subspaces_ * kCodebookBytes)) {
  code_bytes_ = subspaces_ + sizeof(float);
}

float ProductQuantizer::Encode(Vector vector, uint8_t* code) const {
  const Kernels& kernels = ActiveKernels();
  float* values = PaddedScratch();
  const bool is_placed = frame_.Place(vector, values);
  double squared = 0, squared_error = 0;
  std::memset(code, 0, subspaces_);
  for (size_t subspace = 0; subspace * kSubspaceDimensions < frame_.dimension(); subspace++) {
    const float* part = values + subspace * kSubspaceDimensions;
    const int8_t* codebook = &codebooks_[subspace * kCodebookBytes];
    code[subspace] = kernels.nearest_centroid(codebook, InSteps(part, steps_[subspace]).data()) % kCentroids;
    for (size_t i = 0; i < kSubspaceDimensions; i++) {
      const double value = codebook[code[subspace] * kSubspaceDimensions + i] * steps_[subspace];
      squared += value * value;
      squared_error += (value - part[i]) * (value - part[i]);
    }
  }
  // With the centroids' length in place of the vector's, an estimate is the true distance to the centroids.
  const float offset = is_dot() ? PartAlongCentre(values) : squared / 2;
  std::memcpy(code + subspaces_, &offset, sizeof(float));
  return is_placed ? std::sqrt(squared_error) : std::numeric_limits<float>::infinity();
}

void ProductQuantizer::Weigh(float* values, Query& query) const {
  for (size_t i = 0; i < padded_dimension_; i++) values[i] *= steps_[i / kSubspaceDimensions];
  // One below the limit leaves room for rounding.
  const int most = std::min<size_t>(INT16_MAX, INT32_MAX / (INT8_MAX * padded_dimension_)) - 1;
  RoundWeights(values, most, query.wide, query);
}

float ProductQuantizer::Estimate(const Kernels& kernels, const Query& query, const uint8_t* code) const {
  const int32_t product = kernels.product_dot(code, codebooks_.data(), query.wide.data(), groups_);
  return query.offset_weight * *reinterpret_cast<const float*>(code + subspaces_) - query.step * product;
}

size_t ProductQuantizer::MemoryBytes() const {
  return Quantizer::MemoryBytes() + steps_.size() * sizeof(float) + codebooks_.size();
}

}  // namespace nearcast
