#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace nearcast {

// A code uses 7 bits of its byte, so it reads the same as signed or unsigned, and two products fit the
// 16-bit lanes of AVX2.
constexpr int kMaxCode = 127;
constexpr size_t kCodeBlockBytes = 16;

// The distance kernels of one instruction set. No pointer needs to be aligned.
struct Kernels {
  const char* name;
  // Sums are float32: they overflow for values beyond about 1e19 and vanish below about 1e-19.
  float (*dot)(const float* a, const float* b, size_t count);
  float (*squared_l2)(const float* a, const float* b, size_t count);
  // `count` is a multiple of kCodeBlockBytes and at most 131,072; no code is above kMaxCode.
  int32_t (*code_dot)(const uint8_t* a, const uint8_t* b, size_t count);
};

// Each gives nullptr when the build's architecture or the processor lacks the instructions.
const Kernels* Avx512Kernels();
const Kernels* Avx2Kernels();
const Kernels* NeonKernels();
const Kernels* PortableKernels();

// Fastest first, and never empty.
std::vector<const Kernels*> SupportedKernels();

// The fastest, unless UseKernels chose another. Safe on any thread.
const Kernels& ActiveKernels();

// False if this machine has no kernels of that name.
bool UseKernels(const std::string& name);

}  // namespace nearcast
