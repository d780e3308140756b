#pragma once

#include <memory>
#include <vector>

#include "runtime/arena.h"
#include "runtime/mapping.h"
#include "runtime/rows.h"

namespace nearcast {

constexpr uint32_t kNoNode = UINT32_MAX;

// Where a table keeps its nodes.
enum class Placement {
  // Everything in ordinary memory.
  kMemory,
  // The vectors in a pack file or in scratch space, and the rest in ordinary memory unless the table is small
  // and saved.
  kFile,
  // Everything in a pack file or in scratch space.
  kPaged,
};

// The values of a table's nodes. Unless they are in memory, the first nodes lie one after the other in a
// pack file, and each later one has an address: in scratch space, or in the pack file if it was adopted.
class VectorStore {
 public:
  // `scratch` must outlive the store.
  VectorStore(Scratch& scratch, Placement placement, size_t vector_bytes);
  VectorStore(const VectorStore&) = delete;
  ~VectorStore();

  const float* operator[](uint32_t node) const {
    if (node < mapped_count_) return reinterpret_cast<const float*>(mapped_ + size_t{node} * vector_bytes_);
    const uint8_t* row = rows_[node - mapped_count_];
    return reinterpret_cast<const float*>(in_memory() ? row : *reinterpret_cast<const uint8_t* const*>(row));
  }

  void Reserve(uint32_t count);
  // The values must stay where they are until Keep, or belong to a store that this one shares with.
  void Append(const float* values);
  // Copies the values of the nodes from `from` on to scratch space, all in one go.
  void Keep(uint32_t from);

  // Whether the addresses of `old` can be appended as they are. If so they stay its own until Inherit.
  bool ShareWith(const VectorStore& old);
  // Takes ownership of the values of each node of `old` for which `successors` is not kNoNode.
  void Inherit(VectorStore& old, std::shared_ptr<const std::vector<uint32_t>> successors);

  // Reads the first `count` nodes from a pack file from now on. Returns the owner of their former places.
  std::unique_ptr<VectorStore> Map(std::shared_ptr<const Mapping> mapping, const uint8_t* values,
                                   uint32_t count);

  bool in_memory() const { return placement_ == Placement::kMemory; }
  const Mapping* mapping() const { return mapping_.get(); }
  size_t MemoryBytes() const { return rows_.MemoryBytes(size_ - mapped_count_); }

 private:
  const uint8_t*& AddressOf(uint32_t node) const {
    return *reinterpret_cast<const uint8_t**>(rows_[node - mapped_count_]);
  }

  Scratch& scratch_;
  const Placement placement_;
  const uint32_t vector_bytes_;
  uint32_t size_ = 0;
  uint32_t mapped_count_ = 0;
  const uint8_t* mapped_ = nullptr;
  std::shared_ptr<const Mapping> mapping_;
  // The values or the addresses of the nodes that are not mapped.
  Rows rows_;
  bool is_sharing_ = false;
  std::shared_ptr<const std::vector<uint32_t>> successors_;
};

}  // namespace nearcast
