#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "runtime/arena.h"

namespace nearcast {

class VectorTable;

// Checkpoints hold these hashes, so the function is part of their format.
uint32_t HashOf(const float* values, size_t count);

// Finds the node of a table that has given values. It costs nothing until it is first asked.
class Duplicates {
 public:
  // With `pages`, which must outlive it, it is memory that can be paged out.
  explicit Duplicates(Arena* pages);
  ~Duplicates();

  // Takes note of the nodes that the table has gained.
  void CatchUp(const VectorTable& table);
  // kNoNode if there is none.
  uint32_t Find(const VectorTable& table, const float* values, uint32_t hash);

  size_t MemoryBytes() const;

 private:
  class Buckets;

  Arena* const pages_;
  std::unique_ptr<Buckets> buckets_;
  // The nodes before this one can be found.
  uint32_t known_ = 0;
  // Growing is spread over the writes that follow. Nodes before `unmoved_` are only in the outgrown buckets.
  uint32_t unmoved_ = 0;
  std::unique_ptr<Buckets> outgrown_;
};

}  // namespace nearcast
