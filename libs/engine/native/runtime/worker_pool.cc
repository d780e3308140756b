#include "runtime/worker_pool.h"

#include <pthread.h>
#include <sys/resource.h>

namespace nearcast {
namespace {

// Not the lowest priority: on a saturated machine building must still advance, or searches only get slower.
void LowerThreadPriority() {
#if defined(__linux__)
  // Linux keeps a nice value for each thread.
  setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + 5);
#elif defined(__APPLE__)
  pthread_set_qos_class_self_np(QOS_CLASS_UTILITY, 0);
#endif
}

void NameThread([[maybe_unused]] const char* name) {
#if defined(__linux__)
  pthread_setname_np(pthread_self(), name);
#endif
}

}  // namespace

void WorkerPool::Submit(std::function<void()> task) {
  {
    std::lock_guard<std::mutex> lock(mutex_);
    if (threads_.size() < size_) threads_.emplace_back([this] { Work(); });
    tasks_.push_back(std::move(task));
  }
  wake_.notify_one();
}

void WorkerPool::Stop() {
  {
    std::lock_guard<std::mutex> lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_all();
  for (std::thread& thread : threads_) thread.join();
  threads_.clear();
}

void WorkerPool::Work() {
  if (purpose_ == Purpose::kBuilding) LowerThreadPriority();
  NameThread(purpose_ == Purpose::kBuilding ? "nearcast-index" : "nearcast-search");
  for (;;) {
    std::function<void()> task;
    {
      std::unique_lock<std::mutex> lock(mutex_);
      wake_.wait(lock, [this] { return stopping_ || !tasks_.empty(); });
      if (tasks_.empty()) return;
      task = std::move(tasks_.front());
      tasks_.pop_front();
    }
    task();
  }
}

}  // namespace nearcast
