#include <napi.h>

#include "kernels/exports.h"

namespace {

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  nearcast::ExportKernelChoice(env, exports);
  return exports;
}

}  // namespace

NODE_API_MODULE(engine, Init)
