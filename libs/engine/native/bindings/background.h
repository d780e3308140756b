#pragma once

#include <napi.h>

#include <functional>

#include "runtime/worker_pool.h"

namespace nearcast {

// Runs `work` as `copies` tasks of the pool, then `finish` on the event loop. The promise has what `finish`
// returns, or the exception of either. Both are destroyed on the event loop.
Napi::Value RunInBackground(Napi::Env env, WorkerPool& pool, size_t copies, std::function<void()> work,
                            std::function<Napi::Value(Napi::Env)> finish = nullptr);

// Runs `work`, which mostly waits for the disk, on libuv's pool, where no index building is queued before it.
// `held` is kept alive meanwhile.
Napi::Value RunAsFileRead(Napi::Object held, std::function<void()> work);

}  // namespace nearcast
