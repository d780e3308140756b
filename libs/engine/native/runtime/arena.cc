#include "runtime/arena.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <system_error>

#include "runtime/memory.h"

namespace nearcast {
namespace {

constexpr size_t kFirstSegmentBytes = size_t{256} << 20;
// The unused end of a segment, which keeps a gap from running on into a mapping that happens to follow.
constexpr size_t kSegmentFenceBytes = 64;
constexpr size_t kMaxRecordsPerWrite = 512;
constexpr size_t kMinPagedBytes = 64 << 10;

}  // namespace

Arena::Arena(const std::string& folder, Use use) : use_(use) {
  std::string path = folder + "/arena-XXXXXX";
  file_ = mkostemp(path.data(), O_CLOEXEC);
  if (file_ >= 0) unlink(path.c_str());
}

Arena::~Arena() {
  for (int i = 0; i < segment_count_; i++)
    munmap(const_cast<uint8_t*>(segments_[i].start), segments_[i].size);
  if (file_ >= 0) close(file_);
}

bool Arena::AddSegment() {
  const int count = segment_count_;
  if (file_ < 0 || count == kMaxSegments) return false;
  const size_t size = kFirstSegmentBytes << count;
  const size_t file_offset = size - kFirstSegmentBytes;
  const int access = use_ == Use::kPages ? PROT_READ | PROT_WRITE : PROT_READ;
  void* start = mmap(nullptr, size, access, MAP_SHARED, file_, file_offset);
  if (start == MAP_FAILED) return false;
  segments_[count] = {static_cast<const uint8_t*>(start), size, file_offset};
  segment_count_ = count + 1;
  AddGap({segments_[count].start, size - kSegmentFenceBytes});
  return true;
}

int64_t Arena::FileOffset(const uint8_t* address) const {
  for (int i = 0; i < segment_count_; i++) {
    const Segment& segment = segments_[i];
    if (address >= segment.start && address < segment.start + segment.size) {
      return segment.file_offset + (address - segment.start);
    }
  }
  return -1;
}

void Arena::AddGap(Bytes gap) {
  gaps_by_address_.emplace(gap.data, gap.size);
  gaps_by_size_.emplace(gap.size, gap.data);
}

void Arena::RemoveGap(Bytes gap) {
  gaps_by_address_.erase(gap.data);
  gaps_by_size_.erase({gap.size, gap.data});
}

const uint8_t* Arena::Allocate(size_t size) {
  std::lock_guard<std::mutex> lock(mutex_);
  auto best = gaps_by_size_.lower_bound({size, nullptr});
  while (best == gaps_by_size_.end()) {
    if (!AddSegment()) return nullptr;
    best = gaps_by_size_.lower_bound({size, nullptr});
  }
  const Bytes gap{best->second, best->first};
  RemoveGap(gap);
  if (gap.size > size) AddGap({gap.data + size, gap.size - size});
  mapped_bytes_ += size;
  return gap.data;
}

void Arena::Release(Bytes extent) {
  std::lock_guard<std::mutex> lock(mutex_);
  mapped_bytes_ -= extent.size;
  const auto after = gaps_by_address_.find(extent.data + extent.size);
  if (after != gaps_by_address_.end()) {
    extent.size += after->second;
    RemoveGap({after->first, after->second});
  }
  auto before = gaps_by_address_.lower_bound(extent.data);
  if (before != gaps_by_address_.begin() && (--before)->first + before->second == extent.data) {
    extent = {before->first, before->second + extent.size};
    RemoveGap({before->first, before->second});
  }
  AddGap(extent);
}

void Arena::Store(std::vector<Bytes>& records) {
  size_t first = 0;
  Bytes run{nullptr, 0};
  for (size_t i = 0; i < records.size(); i++) {
    const uint8_t* address = Allocate(records[i].size);
    if (!run.data || address != run.data + run.size || i - first == kMaxRecordsPerWrite) {
      StoreRun(records.data() + first, i - first, run);
      first = i;
      run = {address, 0};
    }
    run.size += records[i].size;
  }
  StoreRun(records.data() + first, records.size() - first, run);
}

const uint8_t* Arena::StoreInFile(Bytes records) {
  const uint8_t* address = Allocate(records.size);
  if (!address) return nullptr;
  if (pwrite(file_, records.data, records.size, FileOffset(address)) == static_cast<ssize_t>(records.size))
    return address;
  Release({address, records.size});
  return nullptr;
}

void Arena::StoreRun(Bytes* records, size_t count, Bytes extent) {
  bool written = false;
  if (extent.data) {
    iovec parts[kMaxRecordsPerWrite];
    for (size_t i = 0; i < count; i++) parts[i] = {const_cast<uint8_t*>(records[i].data), records[i].size};
    written = pwritev(file_, parts, count, FileOffset(extent.data)) == static_cast<ssize_t>(extent.size);
    if (!written) Release(extent);
  }
  for (size_t i = 0; i < count; i++) {
    Bytes& record = records[i];
    if (written) {
      record.data = extent.data;
      extent.data += record.size;
    } else {
      record.data = static_cast<uint8_t*>(std::memcpy(new uint8_t[record.size], record.data, record.size));
      heap_bytes_ += record.size;
    }
  }
}

void Arena::Free(std::vector<Bytes> records) {
  std::sort(records.begin(), records.end(), [](Bytes a, Bytes b) { return a.data < b.data; });
  for (size_t i = 0; i < records.size();) {
    Bytes run = records[i++];
    if (!Holds(run.data)) {
      heap_bytes_ -= run.size;
      delete[] run.data;
      continue;
    }
    while (i < records.size() && records[i].data == run.data + run.size) run.size += records[i++].size;
    ReturnToDisk(run);
    Release(run);
  }
}

// Short extents are not worth a system call: they are soon filled again.
void Arena::ReturnToDisk(Bytes extent) const {
  constexpr int64_t kGrainBytes = 64 << 10;
  const int64_t offset = FileOffset(extent.data);
  const int64_t start = RoundedUp(offset, kGrainBytes);
  const int64_t end = (offset + static_cast<int64_t>(extent.size)) / kGrainBytes * kGrainBytes;
  if (start < end) Punch(start, end - start);
}

bool Arena::Punch([[maybe_unused]] int64_t offset, [[maybe_unused]] int64_t size) const {
#ifdef FALLOC_FL_PUNCH_HOLE
  return fallocate(file_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size) == 0;
#else
  return false;
#endif
}

uint8_t* Arena::AllocatePages([[maybe_unused]] size_t bytes) {
#ifdef __linux__
  if (bytes < kMinPagedBytes) return nullptr;
  const size_t size = RoundedUp(bytes, PageBytes());
  uint8_t* block = const_cast<uint8_t*>(Allocate(size));
  if (!block || fallocate(file_, 0, FileOffset(block), size) == 0) return block;
  Punch(FileOffset(block), size);
  Release({block, size});
#endif
  return nullptr;
}

void Arena::FreePages(uint8_t* block, size_t bytes) {
  const size_t size = RoundedUp(bytes, PageBytes());
  if (!Punch(FileOffset(block), size)) std::memset(block, 0, size);
  Release({block, size});
}

// The lock keeps a gap from being filled while it is erased, and is given up between gaps.
void Arena::Scrub() {
  for (const uint8_t* done = nullptr;;) {
    std::lock_guard<std::mutex> lock(mutex_);
    auto gap = gaps_by_address_.upper_bound(done);
    // What has not been erased yet may have joined a gap that has.
    if (gap != gaps_by_address_.begin() && std::prev(gap)->first + std::prev(gap)->second > done) --gap;
    if (gap == gaps_by_address_.end()) return;
    Erase({gap->first, gap->second});
    done = gap->first + gap->second;
  }
}

void Arena::Erase(Bytes extent) const {
  int64_t offset = FileOffset(extent.data);
  if (Punch(offset, extent.size)) return;
  const auto require = [](bool holds) {
    if (!holds) throw std::system_error(errno, std::generic_category(), "cannot erase the scratch file");
  };
  struct stat status;
  require(fstat(file_, &status) == 0);
  const int64_t end = std::min<int64_t>(offset + extent.size, status.st_size);
  const std::vector<uint8_t> zeros(std::min<size_t>(extent.size, 1 << 20));
  for (ssize_t written; offset < end; offset += written) {
    written = pwrite(file_, zeros.data(), std::min<size_t>(zeros.size(), end - offset), offset);
    require(written > 0);
  }
}

}  // namespace nearcast
