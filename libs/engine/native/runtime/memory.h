#pragma once

#include <cstddef>
#include <cstdint>

namespace nearcast {

constexpr size_t kCacheLineBytes = 64;

struct alignas(kCacheLineBytes) CacheLine {
  uint8_t bytes[kCacheLineBytes];
};

// Zeroed and aligned to a cache line. A large block asks for huge pages and costs nothing until it is
// touched.
void* AllocateBlock(size_t bytes);
// Not zeroed, so that the end of a block costs nothing until it is written. Only a tiny one is not aligned.
void* AllocateUnwritten(size_t bytes);
// For both. All but a small block go back to the system at once.
void FreeBlock(void* block, size_t bytes);
// The memory that a block takes once its first `written` bytes are written.
size_t ResidentBytes(size_t bytes, size_t written);

// Gives the system the pages that the allocator keeps for later.
void TrimMemory();

size_t PageBytes();
inline size_t RoundedUp(size_t value, size_t unit) { return (value + unit - 1) / unit * unit; }

inline void PrefetchLine(const void* address) {
  __builtin_prefetch(address);
  // GCC finds no effect in a function that only prefetches, and drops the calls that it has not yet inlined.
  asm volatile("");
}

inline void Prefetch(const void* start, size_t bytes) {
  const uintptr_t end = reinterpret_cast<uintptr_t>(start) + bytes;
  for (uintptr_t line = reinterpret_cast<uintptr_t>(start) & ~(kCacheLineBytes - 1); line < end;
       line += kCacheLineBytes) {
    PrefetchLine(reinterpret_cast<const void*>(line));
  }
}

}  // namespace nearcast
