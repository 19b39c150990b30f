// Judges how far an IMU has moved since it was accepted.
//
// The estimator books every jump of a pose, so a move has a covariance of its
// own: what is unknown but the same before and after does not hide it.
#ifndef RIGCAL_CORE_HEALTH_DRIFT_H_
#define RIGCAL_CORE_HEALTH_DRIFT_H_

#include "rigcal/core/estimate.h"
#include "rigcal/core/inference/uncertainty.h"

namespace rigcal {

struct JudgedDrift {
  Drift drift;
  // Whether it is significant, and over a threshold.
  bool alarming = false;
};

JudgedDrift JudgeDrift(const RelativeImu& imu,
                       const DriftThresholds& thresholds);

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_DRIFT_H_
