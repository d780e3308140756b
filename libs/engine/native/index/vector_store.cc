#include "index/vector_store.h"

#include <algorithm>
#include <cstring>
#include <stdexcept>
#include <utility>

namespace nearcast {
namespace {

// Bounds the memory that freeing a store takes.
constexpr size_t kRecordsFreedAtOnce = 1 << 20;

}  // namespace

VectorStore::VectorStore(Scratch& scratch, Placement placement, size_t vector_bytes)
    : scratch_(scratch),
      placement_(placement),
      vector_bytes_(vector_bytes),
      rows_(in_memory() ? vector_bytes : sizeof(uint8_t*),
            placement == Placement::kPaged ? &scratch.pages : nullptr) {}

VectorStore::~VectorStore() {
  if (in_memory() || is_sharing_) return;
  std::vector<Bytes> owned;
  for (uint32_t node = mapped_count_; node < size_; node++) {
    if (successors_ && (*successors_)[node] != kNoNode) continue;
    if (mapping_ && mapping_->Holds(AddressOf(node))) continue;
    owned.push_back({AddressOf(node), vector_bytes_});
    if (owned.size() == kRecordsFreedAtOnce) scratch_.vectors.Free(std::exchange(owned, {}));
  }
  scratch_.vectors.Free(std::move(owned));
}

void VectorStore::Reserve(uint32_t count) {
  if (count > mapped_count_) rows_.Reserve(count - mapped_count_);
}

void VectorStore::Append(const float* values) {
  if (in_memory()) {
    std::memcpy(rows_[size_], values, vector_bytes_);
  } else {
    AddressOf(size_) = reinterpret_cast<const uint8_t*>(values);
  }
  size_++;
}

void VectorStore::Keep(uint32_t from) {
  if (in_memory()) return;
  std::vector<Bytes> records;
  for (uint32_t node = from; node < size_; node++) records.push_back({AddressOf(node), vector_bytes_});
  scratch_.vectors.Store(records);
  for (uint32_t node = from; node < size_; node++) AddressOf(node) = records[node - from].data;
}

bool VectorStore::ShareWith(const VectorStore& old) {
  if (in_memory() || old.in_memory()) return false;
  mapping_ = old.mapping_;
  return is_sharing_ = true;
}

void VectorStore::Inherit(VectorStore& old, std::shared_ptr<const std::vector<uint32_t>> successors) {
  if (is_sharing_) old.successors_ = std::move(successors);
  is_sharing_ = false;
}

std::unique_ptr<VectorStore> VectorStore::Map(std::shared_ptr<const Mapping> mapping, const uint8_t* values,
                                              uint32_t count) {
  // A node that is left out must not lie in the former pack file. Adopted nodes come before all that are
  // added.
  if (count < mapped_count_ || (count < size_ && mapping_ && mapping_->Holds(AddressOf(count))))
    throw std::invalid_argument("the block is older than the one in use");
  auto former = std::make_unique<VectorStore>(scratch_, placement_, vector_bytes_);
  former->rows_ = rows_.Slice(count - mapped_count_, size_ - mapped_count_);
  std::swap(rows_, former->rows_);
  former->size_ = std::min(size_, count);
  former->mapped_count_ = std::exchange(mapped_count_, count);
  former->mapping_ = std::exchange(mapping_, std::move(mapping));
  mapped_ = values;
  size_ = std::max(size_, count);
  return former;
}

}  // namespace nearcast
