#pragma once

#include <napi.h>

#include <functional>

#include "runtime/worker_pool.h"

namespace nearcast {

// Runs `work` as `copies` tasks of the pool, then `finish` on the event loop. The promise has what `finish`
// returns, or the exception of either. Both are destroyed on the event loop.
Napi::Value RunInBackground(Napi::Env env, WorkerPool& pool, size_t copies, std::function<void()> work,
                            std::function<Napi::Value(Napi::Env)> finish = nullptr);

}  // namespace nearcast
