#pragma once

#include <cfloat>

#include "index/byte_quantizer.h"
#include "index/coarse_quantizer.h"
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

// Calls `use` with the space that the table's graph is built in, measured from one of its nodes. Coarse codes
// would choose poor links, so they are passed over.
template <typename Use>
auto WithSpaceOf(const VectorTable& table, uint32_t node, Use use) {
  return table.quantizer() && !table.quantizer()->is_coarse() ? use(ByteSpace(table, table.code(node)))
                                                              : use(ExactSpace(table, table.vector(node)));
}

}  // namespace nearcast
