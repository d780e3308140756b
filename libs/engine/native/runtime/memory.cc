#include "runtime/memory.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <new>

#ifdef __GLIBC__
#include <malloc.h>
#endif

namespace nearcast {
namespace {

constexpr size_t kHugePageBytes = 2 << 20;
// Aligning a smaller block would waste a good part of its size.
constexpr size_t kMinAlignedBytes = 256;
// Smaller blocks are soon used again, and not worth a system call.
constexpr size_t kMinReturnedBytes = 32 << 10;
constexpr size_t kAllocatorOverheadBytes = 16;

// Only blocks of a huge page or more get a mapping of their own, as a process may have only so many.
void* MapBlock(size_t bytes) {
  // Only an aligned range can get huge pages, so map one page more and cut off both ends.
  const size_t size = RoundedUp(bytes, PageBytes());
  void* mapped =
      mmap(nullptr, size + kHugePageBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapped == MAP_FAILED) throw std::bad_alloc();
  char* block = reinterpret_cast<char*>(RoundedUp(reinterpret_cast<uintptr_t>(mapped), kHugePageBytes));
  const size_t lead = block - static_cast<char*>(mapped);
  if (lead > 0) munmap(mapped, lead);
  munmap(block + size, kHugePageBytes - lead);
#ifdef MADV_HUGEPAGE
  madvise(block, size / kHugePageBytes * kHugePageBytes, MADV_HUGEPAGE);
#endif
  return block;
}

void* AllocateAligned(size_t bytes) {
  void* block;
  if (posix_memalign(&block, kCacheLineBytes, bytes) != 0) throw std::bad_alloc();
  return block;
}

}  // namespace

size_t PageBytes() {
  static const size_t bytes = sysconf(_SC_PAGESIZE);
  return bytes;
}

void* AllocateBlock(size_t bytes) {
  return bytes < kHugePageBytes ? std::memset(AllocateAligned(bytes), 0, bytes) : MapBlock(bytes);
}

void* AllocateUnwritten(size_t bytes) {
  if (bytes >= kMinAlignedBytes) return bytes < kHugePageBytes ? AllocateAligned(bytes) : MapBlock(bytes);
  void* block = std::malloc(bytes);
  if (!block) throw std::bad_alloc();
  return block;
}

void FreeBlock(void* block, size_t bytes) {
  if (bytes >= kHugePageBytes) {
    munmap(block, bytes);
    return;
  }
  if (bytes >= kMinReturnedBytes) {
    const uintptr_t address = reinterpret_cast<uintptr_t>(block);
    const uintptr_t start = RoundedUp(address, PageBytes());
    const uintptr_t end = (address + bytes) / PageBytes() * PageBytes();
    if (start < end) madvise(reinterpret_cast<void*>(start), end - start, MADV_DONTNEED);
  }
  std::free(block);
}

size_t ResidentBytes(size_t bytes, size_t written) {
  if (bytes < kMinReturnedBytes) return bytes + kAllocatorOverheadBytes;
  return std::min(bytes, RoundedUp(written, bytes < kHugePageBytes ? PageBytes() : kHugePageBytes));
}

void TrimMemory() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

}  // namespace nearcast
