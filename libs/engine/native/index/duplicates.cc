#include "index/duplicates.h"

#include <cstring>
#include <utility>

#include "index/vector_table.h"

namespace nearcast {
namespace {

// Up to so many nodes are compared one by one.
constexpr uint32_t kUnlistedNodes = 16;
// With two, moving ends when the new buckets are little more than half full.
constexpr int kMovesPerNode = 2;

uint64_t Stir(uint64_t state, uint64_t word) {
  state = (state ^ word) * 0x9e3779b97f4a7c15;
  return state ^ (state >> 29);
}

bool Matches(const VectorTable& table, uint32_t node, const float* values, uint32_t hash) {
  return table.hash(node) == hash &&
         std::memcmp(table.vector(node).values, values, table.vector_bytes()) == 0;
}

}  // namespace

uint32_t HashOf(const float* values, size_t count) {
  // Four lanes keep the multiplier busy.
  uint64_t lanes[4] = {1, 2, 3, 4};
  size_t i = 0;
  for (; i + 8 <= count; i += 8) {
    uint64_t words[4];
    std::memcpy(words, values + i, sizeof(words));
    for (int lane = 0; lane < 4; lane++) lanes[lane] = Stir(lanes[lane], words[lane]);
  }
  uint64_t state = count;
  for (; i < count; i++) {
    uint32_t word;
    std::memcpy(&word, values + i, sizeof(word));
    state = Stir(state, word);
  }
  for (uint64_t lane : lanes) state = Stir(Stir(state, lane), 0);
  return state >> 32;
}

// Open addressing, at most three quarters full. The low bits of an entry are one more than its node, and the
// others are those of its hash.
class Duplicates::Buckets {
 public:
  Buckets(uint32_t nodes, Arena* pages) {
    while (!HasRoom(nodes)) mask_ = 2 * mask_ + 1;
    void* block = pages ? pages->AllocatePages(bytes()) : nullptr;
    pages_ = block ? pages : nullptr;
    entries_ = static_cast<uint32_t*>(block ? block : AllocateBlock(bytes()));
  }

  ~Buckets() {
    if (pages_) {
      pages_->FreePages(reinterpret_cast<uint8_t*>(entries_), bytes());
    } else {
      FreeBlock(entries_, bytes());
    }
  }

  bool HasRoom(uint32_t nodes) const { return nodes <= mask_ / 4 * 3; }
  size_t MemoryBytes() const { return sizeof(*this) + (pages_ ? 0 : bytes()); }

  void Insert(uint32_t node, uint32_t hash) {
    uint32_t i = hash & mask_;
    while (entries_[i] != 0) i = (i + 1) & mask_;
    entries_[i] = (hash & ~mask_) | (node + 1);
  }

  uint32_t Find(const VectorTable& table, const float* values, uint32_t hash) const {
    for (uint32_t i = hash & mask_; entries_[i] != 0; i = (i + 1) & mask_) {
      const uint32_t node = (entries_[i] & mask_) - 1;
      if ((entries_[i] ^ hash) <= mask_ && Matches(table, node, values, hash)) return node;
    }
    return kNoNode;
  }

 private:
  size_t bytes() const { return (size_t{mask_} + 1) * sizeof(uint32_t); }

  uint32_t mask_ = 63;
  Arena* pages_;
  uint32_t* entries_;
};

Duplicates::Duplicates(Arena* pages) : pages_(pages) {}

Duplicates::~Duplicates() = default;

void Duplicates::CatchUp(const VectorTable& table) {
  if (!buckets_ || !buckets_->HasRoom(table.size())) {
    auto grown = std::make_unique<Buckets>(table.size(), pages_);
    // One set of outgrown buckets is enough, as only adopting can outrun the moves.
    if (unmoved_ > 0) known_ = 0;
    unmoved_ = known_;
    outgrown_ = std::exchange(buckets_, std::move(grown));
  }
  for (; known_ < table.size(); known_++) {
    buckets_->Insert(known_, table.hash(known_));
    for (int move = 0; move < kMovesPerNode && unmoved_ > 0; move++) {
      unmoved_--;
      buckets_->Insert(unmoved_, table.hash(unmoved_));
    }
  }
  if (unmoved_ == 0) outgrown_.reset();
}

uint32_t Duplicates::Find(const VectorTable& table, const float* values, uint32_t hash) {
  if (table.size() <= kUnlistedNodes) {
    for (uint32_t node = 0; node < table.size(); node++) {
      if (Matches(table, node, values, hash)) return node;
    }
    return kNoNode;
  }
  CatchUp(table);
  const uint32_t node = buckets_->Find(table, values, hash);
  return node == kNoNode && outgrown_ ? outgrown_->Find(table, values, hash) : node;
}

size_t Duplicates::MemoryBytes() const {
  return (buckets_ ? buckets_->MemoryBytes() : 0) + (outgrown_ ? outgrown_->MemoryBytes() : 0);
}

}  // namespace nearcast
