#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "index/quantizer.h"
#include "runtime/arena.h"
#include "runtime/memory.h"

namespace nearcast {

constexpr uint32_t kNoNode = UINT32_MAX;
// A walk keeps two flags in the high bits of a node number.
constexpr uint32_t kMaxNodes = 1u << 29;

// The distinct vectors of a partition, called nodes, and their codes. It only grows: a node that no point
// uses is marked dead, and stays until a successor table takes over the live ones.
//
// One thread at a time changes a table. Meanwhile any thread may read the nodes that it was told of.
class VectorTable {
 public:
  struct Node {
    Vector vector;
    float code_error;
    uint32_t hash;
  };

  // With an empty model there are no codes.
  VectorTable(std::shared_ptr<Arena> arena, Metric metric, size_t dimension, const std::vector<float>& model);
  ~VectorTable();

  // Gives each vector's node, now live. Identical vectors share one: in a graph they would link only to each
  // other.
  void Add(const std::vector<const float*>& vectors, uint32_t* nodes);
  void Kill(uint32_t node) { SetLive(node, false); }

  // Appends the live nodes among [from, end) of `old` that are not here yet. Their values stay owned by
  // `old`.
  void Adopt(const std::shared_ptr<VectorTable>& old, uint32_t from, uint32_t end);
  // Adopts the rest, copies liveness and takes ownership. Returns the node here of each node there, or
  // kNoNode.
  const std::vector<uint32_t>& TakeOver(const std::shared_ptr<VectorTable>& old);

  // A quantizer's model, from live nodes below `end`.
  std::vector<float> Train(Quantization kind, uint32_t end) const;

  const Node& node(uint32_t number) const { return *reinterpret_cast<const Node*>(nodes_[number]); }
  const uint8_t* code(uint32_t number) const { return codes_[number]; }
  bool IsLive(uint32_t number) const { return LiveFlag(number).load(std::memory_order_relaxed); }

  Metric metric() const { return metric_; }
  size_t dimension() const { return dimension_; }
  size_t vector_bytes() const { return dimension_ * sizeof(float); }
  const Quantizer* quantizer() const { return quantizer_.get(); }
  uint32_t size() const { return size_; }
  uint32_t live_count() const { return live_count_; }
  size_t MemoryBytes() const;

 private:
  struct Bucket {
    uint32_t hash = 0;
    uint32_t node = kNoNode;
  };

  std::atomic<bool>& LiveFlag(uint32_t number) const {
    return *reinterpret_cast<std::atomic<bool>*>(live_[number]);
  }
  void SetLive(uint32_t node, bool live);
  void Reserve(uint32_t count);
  uint32_t Find(const float* values, uint32_t hash) const;
  uint32_t Append(Vector vector, uint32_t hash);
  static void Insert(std::vector<Bucket>& buckets, Bucket entry);

  const std::shared_ptr<Arena> arena_;
  const Metric metric_;
  const size_t dimension_;
  const std::unique_ptr<const Quantizer> quantizer_;
  Rows nodes_{sizeof(Node)};
  Rows live_{sizeof(std::atomic<bool>)};
  Rows codes_;
  uint32_t size_ = 0;
  uint32_t live_count_ = 0;
  // Open addressing, at most three quarters full.
  std::vector<Bucket> buckets_;

  // Until TakeOver: the table that owns the values, and the node here of each node there.
  std::shared_ptr<VectorTable> predecessor_;
  std::vector<uint32_t> adopted_;
  // After a successor's TakeOver: the node there of each node here.
  std::vector<uint32_t> handed_over_;
};

}  // namespace nearcast
