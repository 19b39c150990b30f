#ifndef RIGCAL_SERVER_RIGS_FLEET_OPTIONS_H_
#define RIGCAL_SERVER_RIGS_FLEET_OPTIONS_H_

#include <chrono>
#include <cstdint>
#include <string>

#include "rigcal/server/store/retention.h"

namespace rigcal::server {

// `rigcal-server --help` describes each.
struct FleetOptions {
  std::string store = "rigcal.db";
  std::string tokens_file;
  bool tokens_in_store = false;
  // 0 for one on each core.
  int workers = 0;
  int64_t max_rigs = 200'000;
  int max_uploads = 4'000;
  int max_watchers = 4'000;
  // Of the whole process.
  int64_t max_memory_bytes = int64_t{4} << 30;
  std::chrono::milliseconds silent_after = std::chrono::seconds(30);
  std::chrono::milliseconds unload_after = std::chrono::seconds(60);
  Retention retention;
};

// The part of max_memory_bytes that is left to gRPC's buffers.
inline int64_t TransportMemoryBytes(const FleetOptions& options) {
  return options.max_memory_bytes / 8;
}

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_FLEET_OPTIONS_H_
