#pragma once

#include <napi.h>

#include "kernels.h"

namespace nearcast {

// Every addon calls this from its Init, so that the loader can give all of them the same kernels.
inline void ExportKernelChoice(Napi::Env env, Napi::Object exports) {
  exports["supportedKernels"] = Napi::Function::New(env, [](const Napi::CallbackInfo& info) {
    Napi::Array names = Napi::Array::New(info.Env());
    for (const Kernels* kernels : SupportedKernels()) names.Set(names.Length(), kernels->name);
    return names;
  });
  exports["useKernel"] = Napi::Function::New(env, [](const Napi::CallbackInfo& info) {
    const std::string name = info[0].As<Napi::String>();
    if (!UseKernels(name)) throw Napi::Error::New(info.Env(), "this processor has no kernel " + name);
  });
}

}  // namespace nearcast
