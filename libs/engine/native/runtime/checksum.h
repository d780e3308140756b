#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

namespace nearcast {

// The CRC-32C that goes on from `previous`, or nothing if the processor has no instruction for it that is
// used here. It is several times as fast as the library's, whose time would be most of a partition's load.
std::optional<uint32_t> FastChecksum(const uint8_t* bytes, size_t size, uint32_t previous);

}  // namespace nearcast
