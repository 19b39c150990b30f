// The batch method of Lee, Hanley and Bretl, "Extrinsic Calibration of Multiple
// Inertial Sensors from Arbitrary Trajectories" (RA-L 2022), as a baseline.
#ifndef RIGCAL_CORE_PAPER_PAPER_METHOD_H_
#define RIGCAL_CORE_PAPER_PAPER_METHOD_H_

#include <cstdint>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/core/estimate.h"
#include "rigcal/core/geometry.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/core/sample.h"

namespace rigcal::paper {

struct Options {
  int max_iterations = 50;
  // Without it, standard deviations are zero and the state is CONVERGING.
  bool compute_covariance = true;
};

// The unknowns that the paper keeps for each of the base's samples.
struct SampleState {
  int64_t stamp_ns = 0;
  Vector3 angular_acceleration_rad_s2;
  // One for each IMU.
  std::vector<Vector3> accelerometer_bias_m_s2;
  std::vector<Vector3> gyro_bias_rad_s;
};

struct Solution {
  Estimate estimate;
  std::vector<SampleState> states;
  int iterations = 0;
  bool converged = false;
};

// Solves the published least-squares problem over a whole recording, in time
// and memory that grow with its length. `samples` has one list for each IMU.
//
// The paper assumes synchronous samples, known scale and a guess. So samples
// are interpolated onto the base's stamps, scale matrices are applied if given
// and never estimated, and the configuration's nominal position, orientation
// and time offset are used where given and found in closed form where not.
//
// INVALID_ARGUMENT for a bad configuration; FAILED_PRECONDITION if the IMUs
// share too little time; RESOURCE_EXHAUSTED if the recording is too long.
absl::StatusOr<Solution> Calibrate(
    const RigConfig& config, std::span<const std::vector<ImuSample>> samples,
    const Options& options = {});

}  // namespace rigcal::paper

#endif  // RIGCAL_CORE_PAPER_PAPER_METHOD_H_
