#include "index/vector_table.h"

#include <algorithm>
#include <random>
#include <stdexcept>
#include <utility>

namespace nearcast {
namespace {

// A smaller table has no graph. A scan reads mapped codes as fast as others, and copying them would be a good
// part of its load.
constexpr uint32_t kMinCopiedRows = 2048;

}  // namespace

VectorTable::VectorTable(std::shared_ptr<Scratch> scratch, Placement placement, Metric metric,
                         size_t dimension, const std::vector<float>& model)
    : scratch_(std::move(scratch)),
      placement_(placement),
      metric_(metric),
      dimension_(dimension),
      quantizer_(Quantizer::Create(metric, dimension, model)),
      facts_(sizeof(Facts), pages()),
      codes_(quantizer_ ? quantizer_->code_bytes() : 0, pages()),
      values_(*scratch_, placement, vector_bytes()),
      duplicates_(pages()) {}

void VectorTable::Add(const std::vector<const float*>& vectors, uint32_t* nodes) {
  std::vector<Vector> measured;
  for (const float* values : vectors) {
    measured.push_back(Measure(metric_, values, dimension_));
    if (!std::isfinite(measured.back().norm))
      throw std::invalid_argument("a vector holds NaN or an infinity");
  }
  Reserve(size_ + vectors.size());

  const uint32_t first_new = size_;
  for (Vector vector : measured) {
    const uint32_t hash = HashOf(vector.values, dimension_);
    const uint32_t known = duplicates_.Find(*this, vector.values, hash);
    if (known != kNoNode) SetLive(known, true);
    *nodes++ = known == kNoNode ? Append(vector, hash) : known;
  }
  values_.Keep(first_new);
}

void VectorTable::Adopt(const std::shared_ptr<VectorTable>& old, uint32_t from, uint32_t end) {
  std::vector<uint32_t> nodes;
  const size_t seen = predecessor_ ? renumbering_->size() : 0;
  for (uint32_t node = from; node < end; node++) {
    if ((node >= seen || (*renumbering_)[node] == kNoNode) && old->IsLive(node)) nodes.push_back(node);
  }
  Adopt(old, nodes);
}

void VectorTable::Adopt(const std::shared_ptr<VectorTable>& old, const std::vector<uint32_t>& nodes) {
  if (!predecessor_) renumbering_ = std::make_shared<std::vector<uint32_t>>();
  predecessor_ = old;
  std::vector<uint32_t>& successors = *renumbering_;
  const bool is_sharing = values_.ShareWith(old->values_);
  if (nodes.empty()) return;
  const size_t end = *std::max_element(nodes.begin(), nodes.end()) + 1;
  if (successors.size() < end) successors.resize(end, kNoNode);
  Reserve(size_ + nodes.size());

  const uint32_t first_new = size_;
  for (uint32_t node : nodes) successors[node] = Append(old->vector(node), old->hash(node));
  if (!is_sharing) values_.Keep(first_new);
}

const std::vector<uint32_t>& VectorTable::TakeOver(const std::shared_ptr<VectorTable>& old) {
  Adopt(old, 0, old->size());
  std::vector<uint32_t>& successors = *renumbering_;
  successors.resize(old->size(), kNoNode);
  for (uint32_t node = 0; node < old->size(); node++) {
    if (successors[node] != kNoNode && !old->IsLive(node)) Kill(successors[node]);
  }
  has_damaged_copies_ = old->is_damaged();
  values_.Inherit(old->values_, renumbering_);
  old->renumbering_ = std::move(renumbering_);
  predecessor_.reset();
  return successors;
}

void VectorTable::Restore(const SavedNodes& saved, uint32_t end) {
  if (size_ == 0) Remap(saved);
  Reserve(end);
  const auto source = [&](Column column, uint32_t node) {
    return saved.columns[column] + node * row_bytes(column);
  };
  if (mapped_rows_ == 0) {
    facts_.Write(size_, end, source(kFacts, size_));
    codes_.Write(size_, end, source(kCodes, size_));
  }
  while (size_ < end) {
    if (values_.in_memory()) values_.Append(reinterpret_cast<const float*>(source(kVectors, size_)));
    Admit();
  }
  has_damaged_copies_ = saved.mapping->is_damaged();
}

std::shared_ptr<void> VectorTable::Remap(const SavedNodes& saved) {
  struct Former {
    std::shared_ptr<Scratch> scratch;
    std::unique_ptr<VectorStore> values;
    Rows facts;
    Rows codes;
  };
  if (values_.in_memory()) return nullptr;
  const auto former = std::make_shared<Former>();
  former->scratch = scratch_;
  // Codes may have been made of zeros, and moving to a sound file does not mend them.
  has_damaged_copies_ = is_damaged();
  former->values = values_.Map(saved.mapping, saved.columns[kVectors], saved.count);
  if (placement_ == Placement::kFile && mapped_rows_ == 0 && saved.count >= kMinCopiedRows) return former;
  former->facts = facts_.Slice(saved.count - mapped_rows_, size_ - mapped_rows_);
  former->codes = codes_.Slice(saved.count - mapped_rows_, size_ - mapped_rows_);
  std::swap(facts_, former->facts);
  std::swap(codes_, former->codes);
  mapped_rows_ = saved.count;
  mapped_facts_ = reinterpret_cast<const Facts*>(saved.columns[kFacts]);
  mapped_codes_ = saved.columns[kCodes];
  return former;
}

std::vector<float> VectorTable::Train(Quantization kind, uint32_t end) const {
  const size_t wanted = Quantizer::SampleSize(kind);
  std::vector<Vector> sample;
  std::minstd_rand random;
  size_t seen = 0;
  for (uint32_t i = 0; i < end; i++) {
    if (!IsLive(i)) continue;
    if (++seen <= wanted) {
      sample.push_back(vector(i));
    } else if (const size_t place = random() % seen; place < wanted) {
      sample[place] = vector(i);
    }
  }
  return sample.empty() ? std::vector<float>() : Quantizer::Train(kind, metric_, dimension_, sample);
}

const void* VectorTable::row(Column column, uint32_t node) const {
  if (column == kVectors) return values_[node];
  if (column == kCodes) return code(node);
  return &facts(node);
}

size_t VectorTable::row_bytes(Column column) const {
  return column == kVectors ? vector_bytes() : (column == kCodes ? codes_ : facts_).row_bytes();
}

size_t VectorTable::MemoryBytes() const {
  const uint32_t rows = size_ - std::min(size_, mapped_rows_);
  return sizeof(*this) + facts_.MemoryBytes(rows) + codes_.MemoryBytes(rows) +
         live_.MemoryBytes((size_ + 31) / 32) + values_.MemoryBytes() + duplicates_.MemoryBytes() +
         (quantizer_ ? quantizer_->MemoryBytes() : 0);
}

void VectorTable::SetLive(uint32_t node, bool live) {
  if (IsLive(node) == live) return;
  std::atomic<uint32_t>& word = LiveWord(node);
  word.store(word.load(std::memory_order_relaxed) ^ 1u << node % 32, std::memory_order_relaxed);
  live_count_ += live ? 1 : -1;
}

void VectorTable::Reserve(size_t count) {
  if (count > kMaxNodes) throw std::length_error("a partition holds at most 536,870,912 vectors");
  values_.Reserve(count);
  live_.Reserve((count + 31) / 32);
  if (count <= mapped_rows_) return;
  facts_.Reserve(count - mapped_rows_);
  codes_.Reserve(count - mapped_rows_);
}

uint32_t VectorTable::Append(Vector vector, uint32_t hash) {
  const uint32_t row = size_ - mapped_rows_;
  const float code_error = quantizer_ ? quantizer_->Encode(vector, codes_[row]) : 0;
  new (facts_[row]) Facts{vector.norm, code_error, hash};
  values_.Append(vector.values);
  return Admit();
}

uint32_t VectorTable::Admit() {
  if (size_ % 32 == 0) new (&LiveWord(size_)) std::atomic<uint32_t>(0);
  SetLive(size_, true);
  return size_++;
}

}  // namespace nearcast
