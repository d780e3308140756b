#pragma once

#include <cstddef>
#include <cstdint>

namespace nearcast {

// A pack file, mapped for reading. It may reach far past the end of the file, which grows into it.
//
// Reading a page that was cut off, or that the disk cannot deliver, would raise SIGBUS. Instead the whole
// mapping turns to zeros and is damaged from then on, so whoever has read from it must ask afterwards.
class Mapping {
 public:
  // The file may be closed and removed while it is mapped.
  Mapping(int file, uint32_t pack_number, size_t size);
  Mapping(const Mapping&) = delete;
  ~Mapping();

  // Throws unless all the bytes are inside.
  const uint8_t* At(size_t offset, size_t bytes) const;
  bool Holds(const void* address) const {
    return reinterpret_cast<uintptr_t>(address) - reinterpret_cast<uintptr_t>(start_) < size_;
  }
  // Whether these bytes can be read without waiting for the disk.
  bool IsResident(size_t offset, size_t bytes) const;

  uint32_t pack_number() const { return pack_number_; }
  bool is_damaged() const;
  void MarkDamaged();

 private:
  const uint32_t pack_number_;
  const size_t size_;
  uint8_t* start_;
  size_t guard_;
};

}  // namespace nearcast
