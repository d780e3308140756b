#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace nearcast {

// Threads for index building, below the event loop in priority. They are not libuv's, which LevelDB needs
// for every write. A partition has only a few tasks queued at a time, and that bounds the queue.
class WorkerPool {
 public:
  explicit WorkerPool(size_t size) : size_(size) {}
  ~WorkerPool() { Stop(); }

  size_t size() const { return size_; }

  // Tasks start in order, and must not throw.
  void Submit(std::function<void()> task);
  // Runs what is queued and ends the threads.
  void Stop();

 private:
  void Work();

  const size_t size_;
  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<std::function<void()>> tasks_;
  bool stopping_ = false;
};

}  // namespace nearcast
