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
constexpr size_t kRowsAtOnce = 4;

// Coarse codes come in groups of this many dimensions: one word of signs, or eight centroid numbers.
constexpr size_t kGroupDimensions = 32;
constexpr size_t kSubspaceDimensions = 4;
constexpr size_t kGroupSubspaces = kGroupDimensions / kSubspaceDimensions;
constexpr size_t kCentroids = 256;
constexpr size_t kCodebookBytes = kCentroids * kSubspaceDimensions;
// Keeps a squared distance to a centroid within 23 bits.
constexpr int kMaxCoordinate = 1000;

// The bit of its word that holds the sign of a group's i-th dimension. Shifting lane n of a register by n
// then leaves one bit in each byte, in order.
constexpr int SignBit(size_t i) { return i % 4 * 8 + i / 4; }

// The distance kernels of one instruction set. No pointer needs to be aligned.
struct Kernels {
  const char* name;
  // Sums are float32: they overflow for values beyond about 1e19 and vanish below about 1e-19.
  float (*dot)(const float* a, const float* b, size_t count);
  float (*squared_l2)(const float* a, const float* b, size_t count);
  // `count` is a multiple of kCodeBlockBytes and at most 131,072; no code is above kMaxCode.
  int32_t (*code_dot)(const uint8_t* a, const uint8_t* b, size_t count);
  // How many bits are set in both.
  uint32_t (*common_bits)(const void* a, const void* b, size_t words);
  // The sum of the weights whose SignBit is set. No weight is -128.
  int32_t (*sign_dot)(const uint8_t* signs, const int8_t* weights, size_t groups);
  // The dot product of the weights with the centroids that a code names. It must fit whatever the signs are.
  int32_t (*product_dot)(const uint8_t* code, const int8_t* codebooks, const int16_t* weights, size_t groups);
  // The least of (squared distance << 8 | number) over the centroids of one codebook.
  uint32_t (*nearest_centroid)(const int8_t* codebook, const int16_t* point);
  // For each of the numbered rows, the sum of its half bytes times their weights: `row_bytes` weights for the
  // lower halves, and then as many for the upper, none above kMaxCode. `row_bytes` is a multiple of 64. It
  // may work on as many numbers and sums as bring `count` to a multiple of kRowsAtOnce.
  void (*nibble_dots)(const uint8_t* weights, const uint8_t* rows, size_t row_bytes, const uint32_t* numbers,
                      size_t count, float* sums);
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
