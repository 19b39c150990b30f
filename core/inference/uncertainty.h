// The estimate as users see it, each IMU relative to the base, and the one
// place where its uncertainty is worked out.
#ifndef RIGCAL_CORE_INFERENCE_UNCERTAINTY_H_
#define RIGCAL_CORE_INFERENCE_UNCERTAINTY_H_

#include <optional>
#include <span>
#include <vector>

#include "rigcal/core/inference/dispersion.h"
#include "rigcal/core/model/rig_state.h"
#include "rigcal/core/solver/belief.h"

namespace rigcal {

// How far an IMU has moved since it was accepted, in the rig's axes.
struct Move {
  // Position, then orientation.
  Vec6 size = Vec6::Zero();
  Mat6 covariance = Mat6::Zero();
};

struct RelativeImu {
  Vec3 position_m = Vec3::Zero();
  Mat3 base_from_imu = Mat3::Identity();
  // Of position and orientation: all errors, and only those that the window's
  // own model knows of, which are what its priors can be told by.
  Mat6 pose_covariance = Mat6::Zero();
  Mat6 model_covariance = Mat6::Zero();
  // Of the arm's length, as a share of it. It stays the same, so it is not in
  // the covariances above, and does not hinder watching for drift.
  double scale_variance = 0;
  // The same for each axis of the orientation.
  double turn_variance = 0;
  Mat3 misalignment_covariance = Mat3::Zero();
  // The base's local time less this IMU's.
  double offset_s = 0;
  double offset_variance = 0;
  double skew = 0;
  double skew_variance = 0;
  // Whether the shape of the gyro's filter, and of the accelerometer's, is
  // significantly different from none.
  std::array<bool, 2> filtered = {};
  // Absent unless a move has been found.
  std::optional<Move> move = {};
  // A further one that is likely, but not proven.
  std::optional<Move> suspicion = {};
};

// What the uncertainty is made of.
struct Errors {
  // Its covariance is that of noise and priors.
  const Minimum& minimum;
  // By how much that is too small.
  const Dispersion& dispersion;
  // See HeldReview.
  std::span<const Eigen::VectorXd> doubts;
};

// Adds to an IMU's pose_covariance the errors that stay the same.
void AddLastingErrors(const RelativeImu& base, RelativeImu& imu);

// A few parts are misaligned by many times the usual. So where little but the
// prior is known, up to twice its variance is reported.
Vec3 MisalignmentStddev(const Mat3& covariance);

// Offsets are given for `lead_s` after the values' time.
std::vector<RelativeImu> RelativeToBase(const RigConfig& config,
                                        const Layout& layout,
                                        const Eigen::VectorXd& values,
                                        const Errors& errors, double lead_s);

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_UNCERTAINTY_H_
