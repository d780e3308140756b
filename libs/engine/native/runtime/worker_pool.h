#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace nearcast {

// The engine's own threads. They are not libuv's, which LevelDB needs for every write. A partition has only a
// few tasks queued at a time, and that bounds the queue.
class WorkerPool {
 public:
  // Threads that build are below the event loop in priority. It waits for those that search.
  enum class Purpose { kBuilding, kSearching };

  WorkerPool(size_t size, Purpose purpose) : size_(size), purpose_(purpose) {}
  ~WorkerPool() { Stop(); }

  size_t size() const { return size_; }

  // Tasks start in order, and must not throw.
  void Submit(std::function<void()> task);
  // Runs what is queued and ends the threads.
  void Stop();

 private:
  void Work();

  const size_t size_;
  const Purpose purpose_;
  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<std::function<void()>> tasks_;
  bool stopping_ = false;
};

}  // namespace nearcast
