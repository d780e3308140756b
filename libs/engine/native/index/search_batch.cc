#include "index/search_batch.h"

#include <chrono>
#include <stdexcept>
#include <thread>

namespace nearcast {
namespace {

using std::chrono::microseconds;

// Waking a helper is not worth fewer queries than this.
constexpr size_t kQueriesPerThread = 4;
// How many later queries the event loop takes on while it waits for one. More would hold it for too long if
// that one's helper has lost its core.
constexpr int kMaxRunsWhileWaiting = 4;

// A search ends sooner than a sleep. If it does not, its helper may need this very core.
template <typename Condition>
void WaitUntil(Condition holds) {
  const auto patience = std::chrono::steady_clock::now() + microseconds(200);
  while (!holds()) {
    if (std::chrono::steady_clock::now() > patience) std::this_thread::sleep_for(microseconds(20));
  }
}

}  // namespace

void SearchBatch::Add(const float* query, size_t dimension, const Request& request) {
  if (is_open_ || count_ == kMaxQueries) throw std::logic_error("the batch takes no more queries");
  Job& job = jobs_[count_++];
  job.is_done.store(false, std::memory_order_relaxed);
  job.query.assign(query, query + dimension);
  job.request = request;
}

void SearchBatch::Start(const VectorTable& table, const Graph* graph) {
  table_ = &table;
  graph_ = graph;
  next_ = 0;
  answered_ = count_;
  is_open_ = true;
  const size_t wanted = std::min(helpers_.size() + 1, count_ / kQueriesPerThread);
  for (size_t threads = summoned_ + 1; threads < wanted; threads++) {
    summoned_++;
    try {
      helpers_.Submit([this] { Help(); });
    } catch (const std::exception&) {
      // The system allows no further thread. The others do its share.
      summoned_--;
      return;
    }
  }
}

const SearchBatch::Answer& SearchBatch::Await(size_t nth) {
  if (nth >= answered_ || (is_open_ && nth > next_)) throw std::logic_error("the batch has no such answer");
  const auto is_done = [&] { return jobs_[nth].is_done.load(std::memory_order_acquire); };
  for (int runs = 0; runs < kMaxRunsWhileWaiting && !is_done() && RunOne();) runs++;
  if (!is_done()) WaitUntil(is_done);
  return jobs_[nth].answer;
}

size_t SearchBatch::Stop() {
  if (!is_open_.exchange(false)) return answered_;
  answered_ = std::min(next_.exchange(count_), count_);
  WaitUntil([&] { return busy_helpers_ == 0; });
  return answered_;
}

void SearchBatch::Clear() {
  Stop();
  count_ = answered_ = 0;
}

bool SearchBatch::RunOne() {
  const size_t nth = next_++;
  if (nth >= count_) return false;
  thread_local Search thread_search;
  Search& search = thread_search;
  Job& job = jobs_[nth];
  try {
    search.Start(*table_, graph_, job.query.data(), job.request);
    job.answer.is_complete = search.Run(kTurnBytes);
    if (job.answer.is_complete) job.answer.results = search.results();
    job.answer.work = search.work();
  } catch (const std::exception&) {
    job.answer.is_complete = false;
  }
  job.is_done.store(true, std::memory_order_release);
  return true;
}

void SearchBatch::Help() {
  summoned_--;
  busy_helpers_++;
  while (is_open_ && RunOne()) continue;
  busy_helpers_--;
}

}  // namespace nearcast
