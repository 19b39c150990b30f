#ifndef RIGCAL_CLIENT_FORMATS_TRAJECTORY_FILE_H_
#define RIGCAL_CLIENT_FORMATS_TRAJECTORY_FILE_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/input_options.h"
#include "rigcal/core/geometry.h"

namespace rigcal::formats {

// x_world = orientation * x_body + position_m.
struct TrajectoryPose {
  // Since the file's first pose.
  double time_s = 0;
  Vector3 position_m;
  Quaternion orientation;
};

// Reads TUM's format, `t x y z qx qy qz qw` with t in seconds, saved in any of
// the ways that a CSV may be. Times increase strictly, and quaternions are
// unit.
absl::StatusOr<std::vector<TrajectoryPose>> ReadTrajectory(
    const std::string& path, const WarningSink& warn = {});

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_TRAJECTORY_FILE_H_
