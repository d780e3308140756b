#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "runtime/arena.h"

namespace nearcast {

// Rows of one size in chunks that double. A row never moves, so other threads may read the rows that they
// know of while one thread appends, and growing copies nothing. New rows hold anything.
class Rows {
 public:
  // With `pages`, which must outlive the rows, all but the first few chunks are memory that can be paged out.
  explicit Rows(size_t row_bytes = 0, Arena* pages = nullptr);
  Rows(Rows&& other) noexcept : Rows() { *this = std::move(other); }
  // Swaps.
  Rows& operator=(Rows&& other) noexcept;
  ~Rows();

  void Reserve(uint32_t count);
  // Fills the reserved rows [from, end) with rows that lie one after the other.
  void Write(uint32_t from, uint32_t end, const uint8_t* source);
  // New rows that hold a copy of [from, end).
  Rows Slice(uint32_t from, uint32_t end) const;

  uint8_t* operator[](uint32_t row) const {
    const uint32_t position = row + (1u << first_chunk_);
    return reinterpret_cast<uint8_t*>(Origin(31 - __builtin_clz(position)) + size_t{position} * row_bytes_);
  }

  size_t row_bytes() const { return row_bytes_; }
  // Given how many rows are filled. Leaves out what can be paged out.
  size_t MemoryBytes(uint32_t count) const;

 private:
  static constexpr int kChunks = 31;

  // Chunk c holds positions 2^c to 2^(c+1) - 1. Its origin is where position 0 would be.
  uintptr_t Origin(int chunk) const { return chunk == first_chunk_ ? first_origin_ : later_origins_[chunk]; }
  size_t ChunkBytes(int chunk) const { return size_t{row_bytes_} << chunk; }
  uint8_t* ChunkStart(int chunk) const {
    return reinterpret_cast<uint8_t*>(Origin(chunk) + ChunkBytes(chunk));
  }
  // How many rows lie one after the other from this one on, whether they are filled or not.
  uint32_t Run(uint32_t row) const {
    const uint32_t position = row + (1u << first_chunk_);
    return (2u << (31 - __builtin_clz(position))) - position;
  }
  bool IsPaged(int chunk) const { return pages_ && pages_->Holds(ChunkStart(chunk)); }

  Arena* pages_;
  uint32_t row_bytes_;
  uint8_t first_chunk_ = 0;
  uint8_t end_chunk_ = 0;
  // Most partitions are tiny, and never need a second chunk.
  uintptr_t first_origin_ = 0;
  std::unique_ptr<uintptr_t[]> later_origins_;
};

}  // namespace nearcast
