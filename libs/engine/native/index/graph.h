#pragma once

#include <memory>
#include <vector>

#include "index/sketches.h"
#include "index/vector_table.h"

namespace nearcast {

// A view of the link lists. A list is a count and then that many nodes.
struct Links {
  uint32_t* base;
  uint32_t* const* upper;
  uint32_t m;
  uint32_t capacity;

  uint32_t MaxCount(int level) const { return level == 0 ? 2 * m : m; }
  uint32_t* List(uint32_t node, int level) const {
    return level == 0 ? base + size_t{node} * (2 * m + 1) : upper[node] + (level - 1) * (m + 1);
  }
};

// An HNSW graph over the first nodes of a table, dead ones included. hnswlib chooses and prunes the links.
//
// Readers take no lock while threads insert. That is sound because every word that a list has ever held names
// a node of that level, so a half-written list only costs a few links:
// - Node 0 is on every level, so the zeros of a new list are valid. It is also the one entry point, which
//   leaves no entry point or top level to publish.
// - A node is linked from the bottom up, so a walk that meets it can go on below.
// - Lists move only in CommitGrowth, on the thread that searches, when no background work is running.
class Graph {
 public:
  Graph(std::shared_ptr<const VectorTable> table, uint32_t m, uint32_t ef_construction);
  ~Graph();

  const Links& links() const { return links_; }
  // Null unless the table has byte codes that are worth it. They move when the lists do.
  const Sketches* sketches() const;
  // Null too if a walk of this width is too narrow to judge how well they serve it.
  const Sketches* SketchesFor(uint32_t ef) const { return ef >= kMinSketchedEf ? sketches() : nullptr; }
  int top_level() const { return top_level_; }

  // Copies the lists to a larger place. Searches may run meanwhile, inserts may not. The first call makes the
  // sketches that Restore relies on, so the table must hold `capacity` nodes by then.
  void PrepareGrowth(uint32_t capacity);
  void CommitGrowth();

  // Links nodes [from, end). Threads may insert different nodes at once.
  void Insert(uint32_t from, uint32_t end);
  // How many nodes to insert in one call, given how many are linked: a fraction of a second's work.
  uint32_t BatchSize(uint32_t linked) const;

  // The lists of nodes [from, end), level by level.
  std::vector<uint32_t> Save(uint32_t from, uint32_t end) const;
  // Reads what Save gave, for a graph of `total` nodes, the first capacity. Returns the node after the last
  // one read.
  uint32_t Restore(uint32_t from, uint32_t total, const uint32_t* words, size_t word_count);

  size_t MemoryBytes() const;

 private:
  static constexpr uint32_t kMinSketchedEf = 8;

  struct Storage;

  int LevelOf(uint32_t node) const;
  void AllocateLevels(uint32_t node);
  void Link(uint32_t node);

  const std::shared_ptr<const VectorTable> table_;
  const uint32_t ef_construction_;
  int top_level_ = 0;
  Links links_;
  std::unique_ptr<Storage> storage_;
  std::unique_ptr<Storage> grown_;
};

}  // namespace nearcast
