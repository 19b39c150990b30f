// The estimate as users see it: each IMU relative to the base, with its
// uncertainty.
#ifndef RIGCAL_CORE_ESTIMATION_RELATIVE_H_
#define RIGCAL_CORE_ESTIMATION_RELATIVE_H_

#include <vector>

#include "rigcal/core/estimation/model.h"
#include "rigcal/core/math/dense.h"

namespace rigcal {

struct RelativeImu {
  Vec3 position_m = Vec3::Zero();
  Mat3 base_from_imu = Mat3::Identity();
  // Of position and orientation.
  Mat6 pose_covariance = Mat6::Zero();
  Mat3 misalignment_covariance = Mat3::Zero();
  // The base's local time less this IMU's.
  double offset_s = 0;
  double offset_variance = 0;
  double skew = 0;
  double skew_variance = 0;
};

// `factor` is the Cholesky factor of the state's information. Offsets are given
// for `lead_s` after the knot.
std::vector<RelativeImu> RelativeToBase(const Layout& layout,
                                        const RigState& state,
                                        const Dense& factor, double lead_s);

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_RELATIVE_H_
