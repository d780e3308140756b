#pragma once

#include <array>
#include <atomic>
#include <vector>

#include "index/search.h"
#include "runtime/worker_pool.h"

namespace nearcast {

// Light queries of one index, shared out between the event loop and helper threads.
//
// The event loop must not change any index from Start until Stop. So to the rest of the engine a helper's
// search is one that ran on the event loop, and takes no lock either.
class SearchBatch {
 public:
  static constexpr size_t kMaxQueries = 256;

  struct Answer {
    // False if the query failed or needs more than one turn. It must then be asked alone.
    bool is_complete;
    std::vector<Result> results;
    Search::Work work;
  };

  explicit SearchBatch(size_t helpers) : helpers_(helpers, WorkerPool::Purpose::kSearching) {}

  // The query is copied.
  void Add(const float* query, size_t dimension, const Request& request);
  // The graph may be null if no request walks.
  void Start(const VectorTable& table, const Graph* graph);
  // Works on the batch until this query is answered. After Stop, only those that it counted may be asked for.
  const Answer& Await(size_t nth);
  // Lets no more queries begin, and waits for the helpers. Returns how many of the first are answered.
  size_t Stop();
  // Also forgets the queries.
  void Clear();

  void EndThreads() { helpers_.Stop(); }

 private:
  struct alignas(kCacheLineBytes) Job {
    std::atomic<bool> is_done{false};
    std::vector<float> query;
    Request request;
    Answer answer;
  };

  // False if none is left.
  bool RunOne();
  void Help();

  const VectorTable* table_ = nullptr;
  const Graph* graph_ = nullptr;
  std::array<Job, kMaxQueries> jobs_;
  size_t count_ = 0;
  size_t answered_ = 0;
  // A helper counts itself as busy before it looks whether the batch is open, and reads nothing else unless
  // it is.
  std::atomic<bool> is_open_{false};
  std::atomic<size_t> busy_helpers_{0};
  // Calls of Help that have yet to begin.
  std::atomic<size_t> summoned_{0};
  std::atomic<size_t> next_{0};
  // Last, so that its threads end first.
  WorkerPool helpers_;
};

}  // namespace nearcast
