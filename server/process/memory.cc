#include "rigcal/server/process/memory.h"

#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <fstream>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"

// Null unless the program is linked with TCMalloc, which then replaces malloc.
// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" [[gnu::weak]] void MallocExtension_ReleaseFreeMemory();

namespace rigcal::server {
namespace {

namespace fs = std::filesystem;

// Nothing here recurses deeply, and the usual 8 MiB count against the limits.
constexpr int64_t kStackBytes = 2 << 20;
// The threads whose number depends on neither the cores nor --workers.
constexpr int kFixedThreads = 32;
// The address space that glibc sets aside for each of malloc's arenas.
constexpr int64_t kArenaBytes = 64 << 20;
// Its own default is eight for each core, and each keeps what it has freed.
constexpr int kArenasPerCore = 2;
// cgroup version 1 writes "no limit" as a number just under 2^63.
constexpr int64_t kUnlimitedBytes = int64_t{1} << 62;

void Lower(std::optional<int64_t>& least, std::optional<int64_t> bytes) {
  if (bytes && (!least || *bytes < *least)) least = bytes;
}

bool ListsMemory(const std::string& list) {
  return ("," + list + ",").find(",memory,") != std::string::npos;
}

std::optional<int64_t> ReadLimit(const fs::path& file) {
  int64_t bytes = 0;
  if (std::ifstream(file) >> bytes && bytes > 0 && bytes < kUnlimitedBytes) {
    return bytes;
  }
  return std::nullopt;
}

// Each line is ID:CONTROLLERS:PATH, and version 2 has no controllers.
std::optional<fs::path> OwnCgroup(const fs::path& root, bool version2) {
  std::ifstream file(root / "proc/self/cgroup");
  for (std::string line; std::getline(file, line);) {
    const std::vector<std::string> fields =
        absl::StrSplit(line, absl::MaxSplits(':', 2));
    if (fields.size() == 3 &&
        (version2 ? fields[1].empty() : ListsMemory(fields[1]))) {
      return fields[2];
    }
  }
  return std::nullopt;
}

// /proc writes a space in a mount's path as \040.
fs::path MountPath(const std::string& escaped) {
  std::string path;
  return absl::CUnescape(escaped, &path) ? path : escaped;
}

// A line is: ID PARENT DEVICE TOP FOLDER ... - TYPE SOURCE OPTIONS. In a
// container, TOP may be the container's cgroup and not the hierarchy's root.
std::optional<int64_t> LimitUnderMount(const fs::path& root,
                                       const std::string& line) {
  const std::vector<std::string> fields = absl::StrSplit(line, ' ');
  if (fields.size() < 10) return std::nullopt;
  const std::string& type = fields[fields.size() - 3];
  const bool version2 = type == "cgroup2";
  if (!version2 && !(type == "cgroup" && ListsMemory(fields.back()))) {
    return std::nullopt;
  }
  const std::optional<fs::path> own = OwnCgroup(root, version2);
  if (!own) return std::nullopt;
  const char* name = version2 ? "memory.max" : "memory.limit_in_bytes";
  fs::path folder = root / MountPath(fields[4]).relative_path();
  std::optional<int64_t> least = ReadLimit(folder / name);
  for (const fs::path& step : own->lexically_relative(MountPath(fields[3]))) {
    if (step == "..") return std::nullopt;  // It shows another's cgroup.
    folder /= step;
    Lower(least, ReadLimit(folder / name));
  }
  return least;
}

struct Usage {
  int64_t mapped_bytes = 0;
  int64_t resident_bytes = 0;
  int64_t data_bytes = 0;
};

Usage ReadUsage() {
  // Kept open, which is cheaper and works when no descriptor is left.
  static const int kFile = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
  char text[160] = {};
  if (pread(kFile, text, sizeof text - 1, 0) <= 0) return {};
  int64_t bytes[6] = {};
  char* next = text;
  for (int64_t& field : bytes) {
    field = std::strtoll(next, &next, 10) * sysconf(_SC_PAGESIZE);
  }
  return {bytes[0], bytes[1], bytes[5]};
}

std::optional<int64_t> Room(int resource, int64_t taken_bytes) {
  rlimit limit = {};
  if (getrlimit(resource, &limit) != 0 || limit.rlim_cur >= kUnlimitedBytes) {
    return std::nullopt;
  }
  return std::max<int64_t>(0,
                           static_cast<int64_t>(limit.rlim_cur) - taken_bytes);
}

void BoundStacks() {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, kStackBytes);
  pthread_setattr_default_np(&attributes);
  pthread_attr_destroy(&attributes);
}

// Returns their number.
int64_t BoundArenas(int cores) {
  if (MallocExtension_ReleaseFreeMemory != nullptr) return 0;
  int64_t arenas = 0;
  if (const char* chosen = std::getenv("MALLOC_ARENA_MAX");
      chosen != nullptr && absl::SimpleAtoi(chosen, &arenas) && arenas > 0) {
    return std::min<int64_t>(arenas, kUnlimitedBytes / kArenaBytes);
  }
  // They may leave an eighth of the address space unused.
  arenas = std::clamp<int64_t>(
      Room(RLIMIT_AS, 0).value_or(kUnlimitedBytes) / 8 / kArenaBytes, 1,
      kArenasPerCore * cores);
  mallopt(M_ARENA_MAX, static_cast<int>(arenas));
  return arenas;
}

}  // namespace

std::optional<int64_t> ParseByteSize(std::string_view text) {
  const size_t digits =
      std::min(text.find_first_not_of("0123456789"), text.size());
  int64_t count = 0;
  if (!absl::SimpleAtoi(std::string(text.substr(0, digits)), &count)) {
    return std::nullopt;
  }
  const std::string unit =
      absl::AsciiStrToLower(std::string(text.substr(digits)));
  if (unit.empty() || unit == "b") return count;
  int shift = 0;
  for (const std::string prefix : {"k", "m", "g", "t"}) {
    shift += 10;
    for (const char* suffix : {"", "i", "b", "ib"}) {
      if (unit == prefix + suffix && count <= INT64_MAX >> shift) {
        return count << shift;
      }
    }
  }
  return std::nullopt;
}

std::optional<int64_t> CgroupMemoryLimit(const fs::path& root) {
  std::optional<int64_t> least;
  std::ifstream mounts(root / "proc/self/mountinfo");
  for (std::string line; std::getline(mounts, line);) {
    Lower(least, LimitUnderMount(root, line));
  }
  return least;
}

std::optional<int64_t> RoomUnderResourceLimits() {
  const Usage usage = ReadUsage();
  std::optional<int64_t> least = Room(RLIMIT_AS, usage.mapped_bytes);
  Lower(least, Room(RLIMIT_DATA, usage.data_bytes));
  return least;
}

int64_t ResidentBytes() { return ReadUsage().resident_bytes; }

void ReturnFreeMemory() {
  if (MallocExtension_ReleaseFreeMemory != nullptr) {
    MallocExtension_ReleaseFreeMemory();
  } else {
    malloc_trim(0);
  }
}

MemoryBudget PrepareMemory(int workers) {
  const int cores =
      std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
  BoundStacks();
  const int64_t arenas = BoundArenas(cores) * kArenaBytes;
  // gRPC has a thread for each core.
  const int64_t stacks =
      kStackBytes * (kFixedThreads + cores + (workers > 0 ? workers : cores));
  const Usage usage = ReadUsage();
  MemoryBudget budget = {sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE),
                         "the machine's memory"};
  const auto lower = [&](std::optional<int64_t> bytes, const char* source) {
    if (bytes && *bytes < budget.bytes) budget = {*bytes, source};
  };
  lower(CgroupMemoryLimit(), "the cgroup's limit");
  lower(Room(RLIMIT_AS, usage.mapped_bytes + stacks + arenas), "RLIMIT_AS");
  lower(Room(RLIMIT_DATA, usage.data_bytes + stacks), "RLIMIT_DATA");
  return budget;
}

}  // namespace rigcal::server
