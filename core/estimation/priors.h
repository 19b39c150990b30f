// What is assumed before the data speak.
#ifndef RIGCAL_CORE_ESTIMATION_PRIORS_H_
#define RIGCAL_CORE_ESTIMATION_PRIORS_H_

#include "rigcal/core/estimation/belief.h"

namespace rigcal {

// Per axis. Wide enough for a truck, and for any mounting.
inline constexpr double kPositionPriorM = 3;
inline constexpr double kOrientationPriorRad = 1.8;
// Around a nominal position from the rig's settings.
inline constexpr double kNominalPositionPriorM = 0.3;
inline constexpr double kOffsetPriorS = 1;
// A crystal is within 100 ppm; this leaves room for two poor ones.
inline constexpr double kSkewPrior = 2e-4;
// Without it, a gyro mirrored by 180° fits as well as the true one.
inline constexpr double kMisalignmentPriorRad = 1 * kRadPerDeg;
// The part of an unknown scale error that all IMUs of a rig share.
inline constexpr double kSharedScalePrior = 0.01;

// Scaling all accelerometers and lever arms alike changes no residual. Unless
// one accelerometer's scale is given, the estimator holds their mean fixed, and
// this variance of it is added to what is reported.
double UnseenScaleVariance(const RigConfig& config);

// The priors of all IMUs at `state`. The anchor fixes the rig's frame and
// clock.
Belief InitialBelief(const RigConfig& config, const RigState& state,
                     int anchor);

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_PRIORS_H_
