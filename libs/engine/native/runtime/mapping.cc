#include "runtime/mapping.h"

#include <signal.h>
#include <sys/mman.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <mutex>
#include <stdexcept>
#include <system_error>
#include <vector>

#include "runtime/memory.h"

namespace nearcast {
namespace {

// What the signal handler knows of a mapping. A size of 0 marks a free one.
struct Guard {
  std::atomic<uintptr_t> start;
  std::atomic<size_t> size;
  std::atomic<bool> is_damaged;
};

// A node has a few dozen pack files, each with a mapping or two.
constexpr size_t kMaxMappings = 4096;
Guard guards[kMaxMappings];
std::mutex guards_mutex;
struct sigaction earlier_action;

bool Absorb(uintptr_t address) {
  for (Guard& guard : guards) {
    const size_t size = guard.size;
    const uintptr_t start = guard.start;
    if (address - start >= size) continue;
    guard.is_damaged = true;
    return mmap(reinterpret_cast<void*>(start), size, PROT_READ, MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS, -1,
                0) != MAP_FAILED;
  }
  return false;
}

void OnBusError(int signal, siginfo_t* info, void* context) {
  const int interrupted_errno = errno;
  const bool is_absorbed = info->si_code > 0 && Absorb(reinterpret_cast<uintptr_t>(info->si_addr));
  errno = interrupted_errno;
  if (is_absorbed) return;
  if (earlier_action.sa_flags & SA_SIGINFO) return earlier_action.sa_sigaction(signal, info, context);
  sigaction(signal, &earlier_action, nullptr);
  raise(signal);
}

void HandleBusErrors() {
  struct sigaction action = {};
  action.sa_sigaction = OnBusError;
  action.sa_flags = SA_SIGINFO;
  sigaction(SIGBUS, &action, &earlier_action);
}

}  // namespace

Mapping::Mapping(int file, uint32_t pack_number, size_t size) : pack_number_(pack_number), size_(size) {
  static std::once_flag once;
  std::call_once(once, HandleBusErrors);
  std::lock_guard<std::mutex> lock(guards_mutex);
  guard_ = std::find_if(guards, guards + kMaxMappings, [](Guard& guard) { return guard.size == 0; }) - guards;
  if (guard_ == kMaxMappings) throw std::length_error("4,096 pack files are mapped already");
  void* start = mmap(nullptr, size, PROT_READ, MAP_SHARED, file, 0);
  if (start == MAP_FAILED) throw std::system_error(errno, std::generic_category(), "cannot map a pack file");
  start_ = static_cast<uint8_t*>(start);
  guards[guard_].is_damaged = false;
  guards[guard_].start = reinterpret_cast<uintptr_t>(start);
  guards[guard_].size = size;
}

Mapping::~Mapping() {
  guards[guard_].size = 0;
  munmap(start_, size_);
}

const uint8_t* Mapping::At(size_t offset, size_t bytes) const {
  if (offset > size_ || bytes > size_ - offset) throw std::out_of_range("these bytes are not mapped");
  return start_ + offset;
}

bool Mapping::IsResident(size_t offset, size_t bytes) const {
#ifdef __linux__
  using PageState = unsigned char;
#else
  using PageState = char;
#endif
  const size_t lead = offset % PageBytes();
  std::vector<PageState> pages(RoundedUp(lead + bytes, PageBytes()) / PageBytes());
  return mincore(const_cast<uint8_t*>(At(offset, bytes)) - lead, lead + bytes, pages.data()) == 0 &&
         std::all_of(pages.begin(), pages.end(), [](PageState page) { return page & 1; });
}

bool Mapping::is_damaged() const { return guards[guard_].is_damaged; }

void Mapping::MarkDamaged() { guards[guard_].is_damaged = true; }

}  // namespace nearcast
