#include "kernels.h"

#include <atomic>

namespace nearcast {
namespace {

std::atomic<const Kernels*>& Active() {
  static std::atomic<const Kernels*> active{SupportedKernels().front()};
  return active;
}

}  // namespace

std::vector<const Kernels*> SupportedKernels() {
  std::vector<const Kernels*> supported;
  for (const Kernels* kernels : {Avx512Kernels(), Avx2Kernels(), NeonKernels(), PortableKernels()}) {
    if (kernels) supported.push_back(kernels);
  }
  return supported;
}

const Kernels& ActiveKernels() { return *Active().load(std::memory_order_relaxed); }

bool UseKernels(const std::string& name) {
  for (const Kernels* kernels : SupportedKernels()) {
    if (name != kernels->name) continue;
    Active().store(kernels, std::memory_order_relaxed);
    return true;
  }
  return false;
}

}  // namespace nearcast
