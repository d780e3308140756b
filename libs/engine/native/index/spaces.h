#pragma once

#include <cfloat>

#include "index/vector_table.h"

namespace nearcast {

// A space measures from one origin to the nodes of a table. Touch starts the first cache miss of a node, and
// Fetch all the others.

class CodeSpace {
 public:
  CodeSpace(const VectorTable& table, const uint8_t* origin)
      : table_(table), quantizer_(*table.quantizer()), kernels_(ActiveKernels()), origin_(origin) {}

  size_t row_bytes() const { return quantizer_.code_bytes(); }
  void Touch(uint32_t node) const { __builtin_prefetch(table_.code(node)); }
  void Fetch(uint32_t node) const { Prefetch(table_.code(node), row_bytes()); }
  float Distance(uint32_t node) const { return quantizer_.Distance(kernels_, origin_, table_.code(node)); }

 private:
  const VectorTable& table_;
  const Quantizer& quantizer_;
  const Kernels& kernels_;
  const uint8_t* origin_;
};

class FloatSpace {
 public:
  FloatSpace(const VectorTable& table, Vector origin)
      : table_(table), kernels_(ActiveKernels()), origin_(origin) {}

  size_t row_bytes() const { return table_.vector_bytes(); }
  void Touch(uint32_t node) const { __builtin_prefetch(&table_.node(node)); }
  void Fetch(uint32_t node) const {
    Prefetch(table_.node(node).vector.values, std::min(row_bytes(), kMaxFetchBytes));
  }
  float Distance(uint32_t node) const { return std::clamp<double>(Key(node), -FLT_MAX, FLT_MAX); }
  double Key(uint32_t node) const {
    return ExactKey(kernels_, table_.metric(), origin_, table_.node(node).vector, table_.dimension());
  }

 private:
  // The processor's own prefetcher takes over from here.
  static constexpr size_t kMaxFetchBytes = 1024;

  const VectorTable& table_;
  const Kernels& kernels_;
  const Vector origin_;
};

// Calls `use` with the space that the table's graph is built in, measured from one of its nodes.
template <typename Use>
auto WithSpaceOf(const VectorTable& table, uint32_t node, Use use) {
  return table.quantizer() ? use(CodeSpace(table, table.code(node)))
                           : use(FloatSpace(table, table.node(node).vector));
}

}  // namespace nearcast
