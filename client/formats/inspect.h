// What a recording holds, and whether it will calibrate.
#ifndef RIGCAL_CLIENT_FORMATS_INSPECT_H_
#define RIGCAL_CLIENT_FORMATS_INSPECT_H_

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/recording.h"
#include "rigcal/core/estimate.h"

namespace rigcal::formats {

struct ImuSummary {
  ImuSource source;
  uint64_t samples = 0;
  int64_t first_stamp_ns = 0;
  int64_t last_stamp_ns = 0;
  // With gaps, but without the clock's steps.
  double duration_s = 0;
  // Between the gaps.
  double rate_hz = 0;
  uint64_t gaps = 0;
  double longest_gap_s = 0;
  uint64_t repeated_stamps = 0;
  // Stamps that go back, or forward by more than an hour.
  uint64_t stamp_jumps = 0;
  uint64_t non_finite = 0;
  // Mean length of the specific force: about 9.8 if the unit is right.
  double mean_accel_m_s2 = 0;
  // RMS angular rate about each of the IMU's own axes.
  Vector3 excitation_rad_s;
};

struct Inspection {
  std::vector<ImuSummary> imus;
  // Whether the calibrator, run on all of it, ends CALIBRATED.
  bool will_calibrate = false;
  // One sentence that says so, or why not.
  std::string verdict;
  // The calibrator's, at the end.
  std::vector<Finding> findings;
};

// Reads the whole recording. One that cannot be calibrated is no error.
// `rig_paths` is as for LoadRigConfig(). `on_progress` gets the share read.
absl::StatusOr<Inspection> Inspect(
    const InputOptions& options, const std::vector<std::string>& rig_paths = {},
    const std::function<void(double)>& on_progress = {});

// For people, and as one line of JSON. Both end with a newline.
std::string InspectionText(const Inspection& inspection);
std::string InspectionJson(const Inspection& inspection);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_INSPECT_H_
