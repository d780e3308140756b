#pragma once

#include <cstddef>
#include <cstdint>

namespace nearcast {

constexpr size_t kCacheLineBytes = 64;

// Zeroed and aligned to a cache line. A large block asks for huge pages and costs nothing until it is
// touched.
void* AllocateBlock(size_t bytes);
void FreeBlock(void* block, size_t bytes);

inline void Prefetch(const void* start, size_t bytes) {
  const uintptr_t end = reinterpret_cast<uintptr_t>(start) + bytes;
  for (uintptr_t line = reinterpret_cast<uintptr_t>(start) & ~(kCacheLineBytes - 1); line < end;
       line += kCacheLineBytes) {
    __builtin_prefetch(reinterpret_cast<const void*>(line));
  }
}

// Rows of one size in chunks that double. A row never moves, so other threads may read the rows that they
// know of while one thread appends, and growing copies nothing.
class Rows {
 public:
  explicit Rows(size_t row_bytes) : row_bytes_(row_bytes) {}
  Rows(const Rows&) = delete;
  ~Rows();

  void Reserve(uint32_t count);

  uint8_t* operator[](uint32_t row) const {
    const uint32_t position = row + (1u << kFirstChunk);
    return reinterpret_cast<uint8_t*>(origins_[31 - __builtin_clz(position)] + position * row_bytes_);
  }

  size_t row_bytes() const { return row_bytes_; }

 private:
  static constexpr int kFirstChunk = 2;

  const size_t row_bytes_;
  int end_chunk_ = kFirstChunk;
  // Chunk c holds positions 2^c to 2^(c+1) - 1. Its origin is where position 0 would be.
  uintptr_t origins_[31] = {};
};

}  // namespace nearcast
