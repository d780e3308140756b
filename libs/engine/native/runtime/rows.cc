#include "runtime/rows.h"

#include <algorithm>
#include <cstring>

#include "runtime/memory.h"

namespace nearcast {
namespace {

constexpr size_t kFirstChunkBytes = 128;

}  // namespace

Rows::Rows(size_t row_bytes, Arena* pages) : pages_(pages), row_bytes_(row_bytes) {
  while (row_bytes > 0 && ChunkBytes(first_chunk_ + 1) <= kFirstChunkBytes) first_chunk_++;
  end_chunk_ = first_chunk_;
}

Rows& Rows::operator=(Rows&& other) noexcept {
  std::swap(pages_, other.pages_);
  std::swap(row_bytes_, other.row_bytes_);
  std::swap(first_chunk_, other.first_chunk_);
  std::swap(end_chunk_, other.end_chunk_);
  std::swap(first_origin_, other.first_origin_);
  std::swap(later_origins_, other.later_origins_);
  return *this;
}

Rows::~Rows() {
  for (int chunk = first_chunk_; chunk < end_chunk_; chunk++) {
    if (IsPaged(chunk)) {
      pages_->FreePages(ChunkStart(chunk), ChunkBytes(chunk));
    } else {
      FreeBlock(ChunkStart(chunk), ChunkBytes(chunk));
    }
  }
}

void Rows::Reserve(uint32_t count) {
  if (row_bytes_ == 0) return;
  for (; (1u << end_chunk_) < count + (1u << first_chunk_); end_chunk_++) {
    const bool is_first = end_chunk_ == first_chunk_;
    if (!is_first && !later_origins_) later_origins_ = std::make_unique<uintptr_t[]>(kChunks);
    const size_t bytes = ChunkBytes(end_chunk_);
    void* block = pages_ ? pages_->AllocatePages(bytes) : nullptr;
    if (!block) block = AllocateUnwritten(bytes);
    (is_first ? first_origin_ : later_origins_[end_chunk_]) = reinterpret_cast<uintptr_t>(block) - bytes;
  }
}

void Rows::Write(uint32_t from, uint32_t end, const uint8_t* source) {
  while (row_bytes_ > 0 && from < end) {
    const uint32_t count = std::min(Run(from), end - from);
    std::memcpy((*this)[from], source, count * row_bytes());
    source += count * row_bytes();
    from += count;
  }
}

Rows Rows::Slice(uint32_t from, uint32_t end) const {
  Rows slice(row_bytes_, pages_);
  if (row_bytes_ == 0 || from >= end) return slice;
  slice.Reserve(end - from);
  for (uint32_t row = from, count; row < end; row += count) {
    count = std::min(Run(row), end - row);
    slice.Write(row - from, row - from + count, (*this)[row]);
  }
  return slice;
}

size_t Rows::MemoryBytes(uint32_t count) const {
  size_t bytes = later_origins_ ? kChunks * sizeof(uintptr_t) : 0;
  size_t filled = count * row_bytes();
  for (int chunk = first_chunk_; chunk < end_chunk_; chunk++) {
    const size_t written = std::min(filled, ChunkBytes(chunk));
    if (!IsPaged(chunk)) bytes += ResidentBytes(ChunkBytes(chunk), written);
    filled -= written;
  }
  return bytes;
}

}  // namespace nearcast
