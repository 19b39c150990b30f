// How much memory this process has, and how much it may take.
#ifndef RIGCAL_SERVER_PROCESS_MEMORY_H_
#define RIGCAL_SERVER_PROCESS_MEMORY_H_

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string_view>

namespace rigcal::server {

// Plain bytes, or a whole number with K, M, G or T. These are powers of 1024
// however they are spelt: 2G, 2g, 2Gi, 2GB or 2GiB.
std::optional<int64_t> ParseByteSize(std::string_view text);

// The least limit of this process's cgroup and of its ancestors, in version 1
// or 2. `root` is where /proc and the mounts that it names are found.
std::optional<int64_t> CgroupMemoryLimit(
    const std::filesystem::path& root = "/");

// How much more can be allocated before RLIMIT_AS or RLIMIT_DATA refuses.
std::optional<int64_t> RoomUnderResourceLimits();

// Takes a few microseconds.
int64_t ResidentBytes();

// Hands the system what the allocator keeps for later.
void ReturnFreeMemory();

struct MemoryBudget {
  int64_t bytes = 0;
  // For the log.
  std::string_view source;
};

// Bounds the address space that stacks and the allocator will set aside, and so
// is called before any thread exists. Returns the least of the cgroup's limit,
// the machine's memory and what the resource limits leave. `workers` is as in
// FleetOptions.
MemoryBudget PrepareMemory(int workers);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_PROCESS_MEMORY_H_
