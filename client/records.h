// What a server tells about its rigs.
#ifndef RIGCAL_CLIENT_RECORDS_H_
#define RIGCAL_CLIENT_RECORDS_H_

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>

#include "rigcal/core/estimate.h"
#include "rigcal/core/rig_config.h"

namespace rigcal::client {

struct Rig {
  std::string rig_id;
  RigConfig config;
  Estimate estimate;
  // What drift is measured from.
  std::optional<Estimate> accepted;
  // When samples last arrived, or else when the rig was created.
  std::chrono::system_clock::time_point last_upload_time;
  bool silent = false;
  // Empty, or what is wrong with the rig's stored record.
  std::string damage;
  // Whether uploads are kept from changing the config's tolerances and drift
  // thresholds.
  bool thresholds_pinned = false;
};

struct RigEstimate {
  std::string rig_id;
  Estimate estimate;
};

// An event as a server recorded it.
struct RigEvent {
  // Grows in the order of recording, over all rigs of one store. It may leap.
  uint64_t event_id = 0;
  std::string rig_id;
  // The name of an EventType, or "DELETED", "CONFIG_CHANGED" or "BATCHES_LOST".
  // Empty for a type that only a later release knows.
  std::string type;
  std::chrono::system_clock::time_point record_time;
  // Those of the estimate that it came with.
  uint64_t estimate_sequence = 0;
  int64_t data_time_ns = 0;
  CalibrationState state = CalibrationState::kInitializing;
  // A finding's code, or empty.
  std::string code;
  // Empty when it concerns the whole rig.
  std::string imu_id;
  std::string message;
  bool operator==(const RigEvent&) const = default;
};

}  // namespace rigcal::client

#endif  // RIGCAL_CLIENT_RECORDS_H_
