#include "bindings/background.h"

#include <atomic>

namespace nearcast {
namespace {

struct Job {
  Napi::Promise::Deferred deferred;
  std::function<void()> work;
  std::function<Napi::Value(Napi::Env)> finish;
  std::atomic<size_t> running;
  std::atomic<bool> failed{false};
  std::string failure{};
};

void Settle(Napi::Env env, Napi::Function, std::nullptr_t*, Job* finished) {
  const std::unique_ptr<Job> job(finished);
  // Without an environment, the process or worker is ending.
  if (env == nullptr) return;
  try {
    if (job->failed) throw std::runtime_error(job->failure);
    job->deferred.Resolve(job->finish ? job->finish(env) : env.Undefined());
  } catch (const std::exception& error) {
    job->deferred.Reject(Napi::Error::New(env, error.what()).Value());
  }
}

class FileRead : public Napi::AsyncWorker {
 public:
  FileRead(Napi::Object held, std::function<void()> work)
      : AsyncWorker(held.Env()),
        deferred_(held.Env()),
        held_(Napi::Persistent(held)),
        work_(std::move(work)) {}

  Napi::Promise promise() const { return deferred_.Promise(); }

 private:
  void Execute() override { work_(); }
  void OnOK() override { deferred_.Resolve(Env().Undefined()); }
  void OnError(const Napi::Error& error) override { deferred_.Reject(error.Value()); }

  const Napi::Promise::Deferred deferred_;
  const Napi::ObjectReference held_;
  const std::function<void()> work_;
};

}  // namespace

Napi::Value RunAsFileRead(Napi::Object held, std::function<void()> work) {
  FileRead* read = new FileRead(held, std::move(work));
  read->Queue();
  return read->promise();
}

Napi::Value RunInBackground(Napi::Env env, WorkerPool& pool, size_t copies, std::function<void()> work,
                            std::function<Napi::Value(Napi::Env)> finish) {
  const auto deferred = Napi::Promise::Deferred::New(env);
  const auto done =
      Napi::TypedThreadSafeFunction<std::nullptr_t, Job, Settle>::New(env, "nearcast.engine", 0, 1);
  Job* job = new Job{deferred, std::move(work), std::move(finish), copies};
  for (size_t i = 0; i < copies; i++) {
    pool.Submit([job, done] {
      try {
        job->work();
      } catch (const std::exception& error) {
        if (!job->failed.exchange(true)) job->failure = error.what();
      }
      if (--job->running == 0 && done.NonBlockingCall(job) == napi_ok) done.Release();
    });
  }
  return deferred.Promise();
}

}  // namespace nearcast
