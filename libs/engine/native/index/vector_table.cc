#include "index/vector_table.h"

#include <cstring>
#include <random>
#include <stdexcept>
#include <string_view>

namespace nearcast {

VectorTable::VectorTable(std::shared_ptr<Arena> arena, Metric metric, size_t dimension,
                         const std::vector<float>& model)
    : arena_(std::move(arena)),
      metric_(metric),
      dimension_(dimension),
      quantizer_(Quantizer::Create(metric, dimension, model)),
      codes_(quantizer_ ? quantizer_->code_bytes() : 0) {}

VectorTable::~VectorTable() {
  if (predecessor_) return;
  std::vector<Bytes> owned;
  for (uint32_t i = 0; i < size_; i++) {
    if (i < handed_over_.size() && handed_over_[i] != kNoNode) continue;
    owned.push_back({reinterpret_cast<const uint8_t*>(node(i).vector.values), vector_bytes()});
  }
  arena_->Free(std::move(owned));
}

void VectorTable::Add(const std::vector<const float*>& vectors, uint32_t* nodes) {
  std::vector<Vector> measured;
  for (const float* values : vectors) {
    measured.push_back(Measure(metric_, values, dimension_));
    if (!std::isfinite(measured.back().norm))
      throw std::invalid_argument("a vector holds NaN or an infinity");
  }
  Reserve(size_ + vectors.size());

  // New nodes point at the caller's memory until the arena has written them all in one go.
  const uint32_t first_new = size_;
  std::vector<Bytes> records;
  for (Vector vector : measured) {
    const char* bytes = reinterpret_cast<const char*>(vector.values);
    const uint32_t hash = std::hash<std::string_view>()({bytes, vector_bytes()});
    uint32_t number = Find(vector.values, hash);
    if (number == kNoNode) {
      number = Append(vector, hash);
      records.push_back({reinterpret_cast<const uint8_t*>(bytes), vector_bytes()});
    }
    SetLive(number, true);
    *nodes++ = number;
  }
  arena_->Store(records);
  for (size_t i = 0; i < records.size(); i++) {
    reinterpret_cast<Node*>(nodes_[first_new + i])->vector.values =
        reinterpret_cast<const float*>(records[i].data);
  }
}

void VectorTable::Adopt(const std::shared_ptr<VectorTable>& old, uint32_t from, uint32_t end) {
  predecessor_ = old;
  if (adopted_.size() < end) adopted_.resize(end, kNoNode);
  for (uint32_t i = from; i < end; i++) {
    if (adopted_[i] != kNoNode || !old->IsLive(i)) continue;
    Reserve(size_ + 1);
    adopted_[i] = Append(old->node(i).vector, old->node(i).hash);
    SetLive(adopted_[i], true);
  }
}

const std::vector<uint32_t>& VectorTable::TakeOver(const std::shared_ptr<VectorTable>& old) {
  Adopt(old, 0, old->size());
  for (uint32_t i = 0; i < old->size(); i++) {
    if (adopted_[i] != kNoNode && !old->IsLive(i)) Kill(adopted_[i]);
  }
  old->handed_over_.swap(adopted_);
  predecessor_.reset();
  return old->handed_over_;
}

std::vector<float> VectorTable::Train(Quantization kind, uint32_t end) const {
  const size_t wanted = Quantizer::SampleSize(kind);
  std::vector<Vector> sample;
  std::minstd_rand random;
  size_t seen = 0;
  for (uint32_t i = 0; i < end; i++) {
    if (!IsLive(i)) continue;
    if (++seen <= wanted) {
      sample.push_back(node(i).vector);
    } else if (const size_t place = random() % seen; place < wanted) {
      sample[place] = node(i).vector;
    }
  }
  return sample.empty() ? std::vector<float>() : Quantizer::Train(kind, metric_, dimension_, sample);
}

size_t VectorTable::MemoryBytes() const {
  const size_t row_bytes = nodes_.row_bytes() + live_.row_bytes() + codes_.row_bytes();
  return sizeof(*this) + size_ * row_bytes + buckets_.size() * sizeof(Bucket) +
         (quantizer_ ? quantizer_->MemoryBytes() : 0);
}

void VectorTable::SetLive(uint32_t node, bool live) {
  if (IsLive(node) == live) return;
  LiveFlag(node).store(live, std::memory_order_relaxed);
  live_count_ += live ? 1 : -1;
}

void VectorTable::Reserve(uint32_t count) {
  if (count > kMaxNodes) throw std::length_error("a partition holds at most 536,870,912 vectors");
  nodes_.Reserve(count);
  live_.Reserve(count);
  if (quantizer_) codes_.Reserve(count);

  size_t bucket_count = std::max<size_t>(buckets_.size(), 4);
  while (count > bucket_count / 4 * 3) bucket_count *= 2;
  if (bucket_count == buckets_.size()) return;
  std::vector<Bucket> grown(bucket_count);
  for (Bucket entry : buckets_) {
    if (entry.node != kNoNode) Insert(grown, entry);
  }
  buckets_.swap(grown);
}

void VectorTable::Insert(std::vector<Bucket>& buckets, Bucket entry) {
  const size_t mask = buckets.size() - 1;
  size_t i = entry.hash & mask;
  while (buckets[i].node != kNoNode) i = (i + 1) & mask;
  buckets[i] = entry;
}

uint32_t VectorTable::Find(const float* values, uint32_t hash) const {
  const size_t mask = buckets_.size() - 1;
  for (size_t i = hash & mask;; i = (i + 1) & mask) {
    const Bucket entry = buckets_[i];
    if (entry.node == kNoNode) return kNoNode;
    if (entry.hash == hash && std::memcmp(node(entry.node).vector.values, values, vector_bytes()) == 0)
      return entry.node;
  }
}

uint32_t VectorTable::Append(Vector vector, uint32_t hash) {
  const float code_error = quantizer_ ? quantizer_->Encode(vector, codes_[size_]) : 0;
  new (nodes_[size_]) Node{vector, code_error, hash};
  Insert(buckets_, {hash, size_});
  return size_++;
}

}  // namespace nearcast
