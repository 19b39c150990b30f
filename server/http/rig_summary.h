// What the fleet's page and the metrics need of one rig. Every rig of the store
// has one in memory, so it holds no more than that.
#ifndef RIGCAL_SERVER_HTTP_RIG_SUMMARY_H_
#define RIGCAL_SERVER_HTTP_RIG_SUMMARY_H_

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "rigcal/core/estimate.h"

namespace rigcal::v1 {
class Rig;
}

namespace rigcal::server {

// The worst that is true of a rig, the most troubled first.
enum class Condition { kDrifted, kFaulty, kSilent, kLearning, kCalibrated };
inline constexpr std::array<std::string_view, 5> kConditionNames = {
    "drifted", "faulty", "silent", "learning", "calibrated"};

struct ImuSummary {
  std::string id;
  Drift drift;
  // The largest among the observed axes; 0 if there is none.
  double position_stddev_m = 0;
  double orientation_stddev_rad = 0;
  double time_offset_s = 0;
  // Of the six of position and orientation.
  int unobserved_axes = 0;
  // Of its pose in the vehicle, by axis; 0 unless that is observed.
  std::array<double, 3> vehicle_position_stddev_m = {};
  std::array<double, 3> vehicle_orientation_stddev_rad = {};

  // From its ImuHealth.
  bool in_use = false;
  double rate_hz = 0;
  double jitter_s = 0;
  double accelerometer_noise_density = 0;
  double gyroscope_noise_density = 0;
  uint64_t gaps = 0;
  uint64_t clock_steps = 0;
  uint64_t clipped_samples = 0;
  uint64_t dropped_samples = 0;
  uint64_t lost_samples = 0;
  uint64_t stale_readings = 0;
};

struct RigSummary {
  std::string id;
  Condition condition = Condition::kLearning;
  // Whether any IMU's drift is.
  bool suspected = false;
  // Its findings are sorted, the most severe first, and only that one has its
  // message.
  Health health;
  uint64_t trips = 0;
  std::optional<SpeedSignal> speed;
  std::string damage;
  double last_upload_unix_s = 0;
  std::vector<ImuSummary> imus;
};

// A rig whose estimate is damaged keeps what `last_known` says, if that is not
// null: damage ends no alarm.
RigSummary Summarize(const v1::Rig& rig, const RigSummary* last_known);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_HTTP_RIG_SUMMARY_H_
