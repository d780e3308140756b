#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "index/duplicates.h"
#include "index/quantizer.h"
#include "index/vector_store.h"
#include "runtime/memory.h"

namespace nearcast {

// A walk keeps two flags in the high bits of a node number.
constexpr uint32_t kMaxNodes = 1u << 29;

// A node has one row in each. A checkpoint holds the rows as they are in memory.
enum Column { kVectors, kFacts, kCodes, kColumns };

// The first `count` nodes of a table, as they lie in a pack file.
struct SavedNodes {
  std::shared_ptr<const Mapping> mapping;
  uint32_t count;
  const uint8_t* columns[kColumns];
};

// The distinct vectors of a partition, called nodes, and their codes. It only grows: a node that no point
// uses is marked dead, and stays until a successor table takes over the live ones.
//
// One thread at a time changes a table. Meanwhile any thread may read the nodes that it was told of, except
// during Remap.
class VectorTable {
 public:
  // With an empty model there are no codes.
  VectorTable(std::shared_ptr<Scratch> scratch, Placement placement, Metric metric, size_t dimension,
              const std::vector<float>& model);

  // Gives each vector's node, now live. Identical vectors share one: in a graph they would link only to each
  // other.
  void Add(const std::vector<const float*>& vectors, uint32_t* nodes);
  void Kill(uint32_t node) { SetLive(node, false); }
  // Does the work that would fall to the first Add.
  void PrepareWrites() { duplicates_.CatchUp(*this); }

  // Appends the live nodes among [from, end) of `old` that are not here yet.
  void Adopt(const std::shared_ptr<VectorTable>& old, uint32_t from, uint32_t end);
  // Appends these nodes of `old` in this order, even those that have died. None may be here yet.
  void Adopt(const std::shared_ptr<VectorTable>& old, const std::vector<uint32_t>& nodes);
  // Adopts the rest, copies liveness and takes ownership. Returns the node here of each node there, or
  // kNoNode.
  const std::vector<uint32_t>& TakeOver(const std::shared_ptr<VectorTable>& old);

  // Appends the saved nodes before `end` to a table that has no others. They are live.
  void Restore(const SavedNodes& saved, uint32_t end);
  // Reads the saved nodes from their pack file from now on, as far as the placement allows. Returns the owner
  // of their former places.
  std::shared_ptr<void> Remap(const SavedNodes& saved);

  // A quantizer's model, from live nodes below `end`.
  std::vector<float> Train(Quantization kind, uint32_t end) const;

  Vector vector(uint32_t node) const { return {values_[node], norm(node)}; }
  double norm(uint32_t node) const { return facts(node).norm; }
  float code_error(uint32_t node) const { return facts(node).code_error; }
  uint32_t hash(uint32_t node) const { return facts(node).hash; }
  // Starts the cache miss for the norm and the error.
  void Touch(uint32_t node) const { PrefetchLine(&facts(node)); }

  const uint8_t* code(uint32_t node) const {
    return node < mapped_rows_ ? mapped_codes_ + node * codes_.row_bytes() : codes_[node - mapped_rows_];
  }
  bool IsLive(uint32_t node) const { return LiveBits(node) >> node % 32 & 1; }
  // One bit for each of the 32 nodes around this one, as in a mask.
  uint32_t LiveBits(uint32_t node) const { return LiveWord(node).load(std::memory_order_relaxed); }

  const void* row(Column column, uint32_t node) const;
  size_t row_bytes(Column column) const;

  Metric metric() const { return metric_; }
  size_t dimension() const { return dimension_; }
  size_t vector_bytes() const { return dimension_ * sizeof(float); }
  const Quantizer* quantizer() const { return quantizer_.get(); }
  uint32_t size() const { return size_; }
  uint32_t live_count() const { return live_count_; }
  // The pack file that some nodes are read from, if any.
  const Mapping* mapping() const { return values_.mapping(); }
  // Whether some nodes read as zeros, or were copied from a file that did.
  bool is_damaged() const { return has_damaged_copies_ || (mapping() && mapping()->is_damaged()); }
  // Leaves out the pages of files.
  size_t MemoryBytes() const;

 private:
  struct Facts {
    double norm;
    float code_error;
    uint32_t hash;
  };

  const Facts& facts(uint32_t node) const {
    return node < mapped_rows_ ? mapped_facts_[node]
                               : *reinterpret_cast<const Facts*>(facts_[node - mapped_rows_]);
  }
  std::atomic<uint32_t>& LiveWord(uint32_t node) const {
    return *reinterpret_cast<std::atomic<uint32_t>*>(live_[node / 32]);
  }
  Arena* pages() const { return placement_ == Placement::kPaged ? &scratch_->pages : nullptr; }
  void SetLive(uint32_t node, bool live);
  void Reserve(size_t count);
  uint32_t Append(Vector vector, uint32_t hash);
  // Counts the node whose rows were just written, as live.
  uint32_t Admit();

  // Declared first, so that it outlives everything that has memory in it.
  const std::shared_ptr<Scratch> scratch_;
  const Placement placement_;
  const Metric metric_;
  const size_t dimension_;
  const std::unique_ptr<const Quantizer> quantizer_;
  uint32_t size_ = 0;
  uint32_t live_count_ = 0;

  // The facts and codes of so many nodes are in the pack file, and those of the others in the rows.
  uint32_t mapped_rows_ = 0;
  bool has_damaged_copies_ = false;
  const Facts* mapped_facts_ = nullptr;
  const uint8_t* mapped_codes_ = nullptr;
  Rows facts_;
  Rows codes_;
  Rows live_{sizeof(std::atomic<uint32_t>)};
  VectorStore values_;
  Duplicates duplicates_;

  // From the first Adopt until TakeOver.
  std::shared_ptr<VectorTable> predecessor_;
  // The node here of each node of the predecessor. TakeOver leaves it with the predecessor.
  std::shared_ptr<std::vector<uint32_t>> renumbering_;
};

}  // namespace nearcast
