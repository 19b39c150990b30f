// Restates what is given relative to one base for another.
#ifndef RIGCAL_CORE_PARTS_REBASE_H_
#define RIGCAL_CORE_PARTS_REBASE_H_

#include "rigcal/core/estimate.h"
#include "rigcal/core/math/rotation.h"
#include "rigcal/core/rig_config.h"

namespace rigcal {

Mat6 PoseCovarianceOf(const ImuEstimate& imu);

// An IMU as seen from another of the same estimate. How their errors go
// together is not known, so they are taken to be independent.
ImuEstimate RelativeTo(const ImuEstimate& base, ImuEstimate imu);

// The estimate for the IMUs of `config`, whose base it must have. Those that it
// lacks get their priors.
Estimate Rebased(const Estimate& estimate, const RigConfig& config);

}  // namespace rigcal

#endif  // RIGCAL_CORE_PARTS_REBASE_H_
