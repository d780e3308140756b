#pragma once

#include <cfloat>

#include "index/byte_quantizer.h"
#include "index/coarse_quantizer.h"
#include "index/sketches.h"
#include "index/vector_table.h"

namespace nearcast {

// A space measures from one origin to the nodes of a table. Touch starts the first cache miss of a node, and
// Fetch all the others.

// What the spaces of codes share. The table's quantizer is a `Kind`.
template <typename Kind>
class CodeRows {
 public:
  explicit CodeRows(const VectorTable& table)
      : table_(table), quantizer_(static_cast<const Kind&>(*table.quantizer())), kernels_(ActiveKernels()) {}

  const Kind& quantizer() const { return quantizer_; }
  size_t row_bytes() const { return quantizer_.code_bytes(); }
  size_t cost_bytes() const { return quantizer_.cost_bytes(); }
  void Touch(uint32_t node) const { PrefetchLine(table_.code(node)); }
  void Fetch(uint32_t node) const { Prefetch(table_.code(node), row_bytes()); }

 protected:
  const VectorTable& table_;
  const Kind& quantizer_;
  const Kernels& kernels_;
};

class ByteSpace : public CodeRows<ByteQuantizer> {
 public:
  ByteSpace(const VectorTable& table, const uint8_t* origin) : CodeRows(table), origin_(origin) {}

  float Distance(uint32_t node) const { return quantizer_.Distance(kernels_, origin_, table_.code(node)); }

 private:
  const uint8_t* origin_;
};

class CoarseSpace : public CodeRows<CoarseQuantizer> {
 public:
  CoarseSpace(const VectorTable& table, const CoarseQuantizer::Query& origin)
      : CodeRows(table), origin_(origin) {}

  float Distance(uint32_t node) const { return quantizer_.Estimate(kernels_, origin_, table_.code(node)); }
  bool IsBeyond(uint32_t node, float distance, double key) const {
    return quantizer_.IsBeyond(origin_, table_.code(node), distance, table_.code_error(node), key);
  }

 private:
  const CoarseQuantizer::Query& origin_;
};

class ExactSpace {
 public:
  ExactSpace(const VectorTable& table, Vector origin)
      : table_(table), kernels_(ActiveKernels()), origin_(origin) {}

  size_t row_bytes() const { return table_.vector_bytes(); }
  size_t cost_bytes() const { return row_bytes(); }
  void Touch(uint32_t node) const { table_.Touch(node); }
  void Fetch(uint32_t node) const {
    Prefetch(table_.vector(node).values, std::min(row_bytes(), kMaxFetchBytes));
  }
  float Distance(uint32_t node) const { return std::clamp<double>(Key(node), -FLT_MAX, FLT_MAX); }
  double Key(uint32_t node) const {
    return ExactKey(kernels_, table_.metric(), origin_, table_.vector(node), table_.dimension());
  }

 private:
  // The processor's own prefetcher takes over from here.
  static constexpr size_t kMaxFetchBytes = 1024;

  const VectorTable& table_;
  const Kernels& kernels_;
  const Vector origin_;
};

// Unlike the others it measures many nodes in one call, and Touch starts every cache miss.
class SketchSpace {
 public:
  SketchSpace(const Sketches& sketches, const Sketches::Origin& origin)
      : sketches_(sketches), origin_(origin), kernels_(ActiveKernels()) {}

  size_t cost_bytes() const { return sketches_.row_bytes(); }
  void Touch(uint32_t node) const { sketches_.Fetch(node); }
  void Measure(const uint32_t* nodes, size_t count, float* distances) const {
    sketches_.Measure(kernels_, origin_, nodes, count, distances);
  }

 private:
  const Sketches& sketches_;
  const Sketches::Origin& origin_;
  const Kernels& kernels_;
};

// About as many cache misses as a core keeps in flight.
constexpr size_t kFetchAheadBytes = 2048;

// Both arrays have kRowsAtOnce - 1 places to spare, and those of `nodes` hold nodes too.
template <typename Space>
void MeasureAll(const Space& space, const uint32_t* nodes, size_t count, float* distances) {
  const size_t ahead = kFetchAheadBytes / space.row_bytes() + 1;
  for (size_t i = 0; i < std::min(ahead, count); i++) space.Fetch(nodes[i]);
  for (size_t i = 0; i < count; i++) {
    if (i + ahead < count) space.Fetch(nodes[i + ahead]);
    distances[i] = space.Distance(nodes[i]);
  }
}

inline void MeasureAll(const SketchSpace& space, const uint32_t* nodes, size_t count, float* distances) {
  space.Measure(nodes, count, distances);
}

// Null if the table has other codes, or none.
inline const ByteQuantizer* ByteQuantizerOf(const VectorTable& table) {
  const Quantizer* quantizer = table.quantizer();
  return quantizer && !quantizer->is_coarse() ? static_cast<const ByteQuantizer*>(quantizer) : nullptr;
}

// Calls `use` with the space that the table's graph is built in, measured from one of its nodes. Coarse codes
// would choose poor links, so they are passed over.
template <typename Use>
auto WithSpaceOf(const VectorTable& table, uint32_t node, Use use) {
  return ByteQuantizerOf(table) ? use(ByteSpace(table, table.code(node)))
                                : use(ExactSpace(table, table.vector(node)));
}

}  // namespace nearcast
