#include "runtime/memory.h"

#include <sys/mman.h>

#include <cstdlib>
#include <cstring>
#include <new>

namespace nearcast {
namespace {

constexpr size_t kHugePageBytes = 2 << 20;

size_t WholeHugePages(size_t bytes) { return (bytes + kHugePageBytes - 1) & ~(kHugePageBytes - 1); }

}  // namespace

void* AllocateBlock(size_t bytes) {
  if (bytes < kHugePageBytes) {
    void* block;
    if (posix_memalign(&block, kCacheLineBytes, bytes) != 0) throw std::bad_alloc();
    return std::memset(block, 0, bytes);
  }
  // Only an aligned range can get huge pages, so map one page more and cut off both ends.
  const size_t size = WholeHugePages(bytes);
  void* mapped =
      mmap(nullptr, size + kHugePageBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapped == MAP_FAILED) throw std::bad_alloc();
  char* block = reinterpret_cast<char*>(WholeHugePages(reinterpret_cast<uintptr_t>(mapped)));
  const size_t lead = block - static_cast<char*>(mapped);
  if (lead > 0) munmap(mapped, lead);
  munmap(block + size, kHugePageBytes - lead);
#ifdef MADV_HUGEPAGE
  madvise(block, size, MADV_HUGEPAGE);
#endif
  return block;
}

void FreeBlock(void* block, size_t bytes) {
  if (bytes < kHugePageBytes) {
    std::free(block);
  } else {
    munmap(block, WholeHugePages(bytes));
  }
}

Rows::~Rows() {
  for (int chunk = kFirstChunk; chunk < end_chunk_; chunk++) {
    FreeBlock(reinterpret_cast<void*>(origins_[chunk] + (row_bytes_ << chunk)), row_bytes_ << chunk);
  }
}

void Rows::Reserve(uint32_t count) {
  for (; (1u << end_chunk_) < count + (1u << kFirstChunk); end_chunk_++) {
    const size_t bytes = row_bytes_ << end_chunk_;
    origins_[end_chunk_] = reinterpret_cast<uintptr_t>(AllocateBlock(bytes)) - bytes;
  }
}

}  // namespace nearcast
