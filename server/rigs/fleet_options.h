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
  // 0 for one on each core.
  int workers = 0;
  int64_t max_rigs = 200'000;
  int max_uploads = 4'000;
  int max_watchers = 4'000;
  std::chrono::milliseconds silent_after = std::chrono::seconds(30);
  std::chrono::milliseconds unload_after = std::chrono::seconds(60);
  Retention retention;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_FLEET_OPTIONS_H_
