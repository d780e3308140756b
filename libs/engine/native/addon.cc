#include <napi.h>

#include "bindings/index_binding.h"
#include "bindings/mapping_binding.h"
#include "bindings/runtime_binding.h"
#include "kernels/exports.h"

namespace {

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  nearcast::ExportKernelChoice(env, exports);
  exports["Runtime"] = nearcast::RuntimeBinding::Define(env);
  exports["Index"] = nearcast::IndexBinding::Define(env);
  exports["Mapping"] = nearcast::MappingBinding::Define(env);
  return exports;
}

}  // namespace

NODE_API_MODULE(engine, Init)
