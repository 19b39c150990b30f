// What the fleet's page and the metrics need of every rig, read in one pass.
#ifndef RIGCAL_SERVER_HTTP_FLEET_INDEX_H_
#define RIGCAL_SERVER_HTTP_FLEET_INDEX_H_

#include <array>
#include <chrono>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "rigcal/core/estimate.h"

namespace rigcal::server {

class FleetView;

// The worst that is true of a rig, the most troubled first.
enum class Condition { kDrifted, kFaulty, kSilent, kLearning, kCalibrated };
inline constexpr std::array<std::string_view, 5> kConditionNames = {
    "drifted", "faulty", "silent", "learning", "calibrated"};

struct ImuSummary {
  std::string id;
  Drift drift;
  ImuHealth health;
  // The largest among the observed axes; 0 if there is none.
  double position_stddev_m = 0;
  double orientation_stddev_rad = 0;
  // Of the six of position and orientation.
  int unobserved_axes = 0;
  double time_offset_s = 0;
};

struct RigSummary {
  std::string id;
  Condition condition = Condition::kLearning;
  // Its findings are sorted, the most severe first.
  Health health;
  // Whether any IMU's drift is.
  bool suspected = false;
  uint64_t trips = 0;
  std::string damage;
  double last_upload_unix_s = 0;
  std::vector<ImuSummary> imus;
};

struct FleetSnapshot {
  // By condition, then the suspected first, then by id.
  std::vector<RigSummary> rigs;
  // When the rigs were read; 0 if they never were.
  double read_unix_s = 0;
  // If not OK, the store could not be read, and the above are what it last
  // held.
  absl::Status status;
};

// Shares one pass over the store among all viewers and scrapers, and spaces the
// passes so that they take a small share of the time. Thread-safe.
class FleetIndex {
 public:
  explicit FleetIndex(FleetView& fleet) : fleet_(fleet) {}

  // Holds every rig, whoever asks.
  std::shared_ptr<const FleetSnapshot> Read();

 private:
  FleetView& fleet_;
  std::mutex mutex_;
  std::condition_variable pass_ended_;
  bool in_pass_ = false;
  std::chrono::steady_clock::time_point fresh_until_;
  std::shared_ptr<const FleetSnapshot> snapshot_ =
      std::make_shared<FleetSnapshot>(FleetSnapshot{
          {}, 0, absl::UnavailableError("the fleet is still being read")});
};

double UnixSecondsNow();

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_HTTP_FLEET_INDEX_H_
