// The rig's angular acceleration at one moment, for reporting.
#ifndef RIGCAL_CORE_INFERENCE_ANGULAR_ACCELERATION_H_
#define RIGCAL_CORE_INFERENCE_ANGULAR_ACCELERATION_H_

#include <optional>
#include <span>

#include "rigcal/core/inference/estimator.h"

namespace rigcal {

// Samples are needed this far to each side.
inline constexpr double kAngularAccelReachS = 0.2;

struct AngularAcceleration {
  // In the rig's axes.
  Vec3 value;
  // Half a period of the highest frequency that it holds.
  double span_s = 0;
};

// The weighted mean over the calibrated gyros of a low-pass differentiator, at
// a rig time. Empty if no gyro has samples around it.
std::optional<AngularAcceleration> MeasureAngularAcceleration(
    std::span<const Track> tracks, const Estimator& estimator, double time_s);

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_ANGULAR_ACCELERATION_H_
