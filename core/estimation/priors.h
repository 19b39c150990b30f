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
// 1° in all. Without it, a gyro mirrored by 180° fits as well as the true
// one.
inline constexpr double kMisalignmentPriorRad = 0.6 * kRadPerDeg;

// The priors of all IMUs at `state`. The anchor fixes the rig's frame and
// clock.
Belief InitialBelief(const RigConfig& config, const RigState& state, int anchor,
                     bool gyro_scale_freed);

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_PRIORS_H_
