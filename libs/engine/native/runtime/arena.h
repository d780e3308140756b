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

// Holds the immutable records of all partitions in one nameless file, whose pages the system can reclaim.
//
// Records are written with pwritev and read through read-only mappings. A store through a mapping would raise
// SIGBUS on a full disk; a write only fails, and the record then goes to the heap.
//
// Records are packed without padding: they are aligned to whatever divides all their sizes.
class Arena {
 public:
  explicit Arena(const std::string& folder);
  Arena(const Arena&) = delete;
  ~Arena();

  // Copies each record and points it at its copy. One thread at a time.
  void Store(std::vector<Bytes>& records);
  // Safe on any thread.
  void Free(std::vector<Bytes> records);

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

  int file_ = -1;
  Segment segments_[kMaxSegments] = {};
  std::atomic<int> segment_count_{0};
  std::atomic<size_t> mapped_bytes_{0};
  std::atomic<size_t> heap_bytes_{0};

  // Guards the gaps, and is never held during I/O. No two gaps touch.
  std::mutex mutex_;
  std::map<const uint8_t*, size_t> gaps_by_address_;
  std::set<std::pair<size_t, const uint8_t*>> gaps_by_size_;
};

}  // namespace nearcast
