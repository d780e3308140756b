#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <map>
#include <mutex>
#include <set>
#include <string>
#include <vector>

namespace nearcast {

struct Bytes {
  const uint8_t* data;
  size_t size;
};

// Memory of all partitions in one nameless file, whose pages the system can reclaim. An arena holds either
// immutable records or writable pages. Any thread may use it.
//
// Records are written with pwritev and read through read-only mappings. A store through a mapping would raise
// SIGBUS on a full disk; a write only fails, and the record then goes to the heap. Pages are written
// through the mappings, so they get their disk space first.
//
// Records are packed without padding: they are aligned to whatever divides all their sizes.
class Arena {
 public:
  enum class Use { kRecords, kPages };

  Arena(const std::string& folder, Use use);
  Arena(const Arena&) = delete;
  ~Arena();

  // Copies each record and points it at its copy.
  void Store(std::vector<Bytes>& records);
  // Copies records that lie one after the other, and may be freed one by one. Null if the write fails.
  const uint8_t* StoreInFile(Bytes records);
  void Free(std::vector<Bytes> records);

  // Zeroed. Null if there is no disk space, or if the block is too small to be worth pages of its own.
  uint8_t* AllocatePages(size_t bytes);
  void FreePages(uint8_t* block, size_t bytes);

  // Erases from the file all that has been freed so far.
  void Scrub();

  bool Holds(const uint8_t* address) const { return FileOffset(address) >= 0; }

  size_t mapped_bytes() const { return mapped_bytes_; }
  size_t heap_bytes() const { return heap_bytes_; }

 private:
  // Each is twice the size of the one before, so there are only ever a few.
  struct Segment {
    const uint8_t* start;
    size_t size;
    size_t file_offset;
  };
  static constexpr int kMaxSegments = 20;

  bool AddSegment();
  // -1 for an address on the heap.
  int64_t FileOffset(const uint8_t* address) const;
  const uint8_t* Allocate(size_t size);
  void Release(Bytes extent);
  void AddGap(Bytes gap);
  void RemoveGap(Bytes gap);
  void StoreRun(Bytes* records, size_t count, Bytes extent);
  void ReturnToDisk(Bytes extent) const;
  bool Punch(int64_t offset, int64_t size) const;
  void Erase(Bytes extent) const;

  const Use use_;
  int file_ = -1;
  Segment segments_[kMaxSegments] = {};
  std::atomic<int> segment_count_{0};
  std::atomic<size_t> mapped_bytes_{0};
  std::atomic<size_t> heap_bytes_{0};

  // Guards the gaps, and is held during I/O only by Scrub. No two gaps touch.
  std::mutex mutex_;
  std::map<const uint8_t*, size_t> gaps_by_address_;
  std::set<std::pair<size_t, const uint8_t*>> gaps_by_size_;
};

// The file-backed memory that the indexes of one engine share.
struct Scratch {
  explicit Scratch(const std::string& folder)
      : vectors(folder, Arena::Use::kRecords), pages(folder, Arena::Use::kPages) {}

  Arena vectors;
  Arena pages;
};

}  // namespace nearcast
