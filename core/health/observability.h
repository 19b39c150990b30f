// Turns covariances into what is claimed, what is not, and what would help.
#ifndef RIGCAL_CORE_HEALTH_OBSERVABILITY_H_
#define RIGCAL_CORE_HEALTH_OBSERVABILITY_H_

#include <optional>
#include <string>
#include <vector>

#include "rigcal/core/estimate.h"
#include "rigcal/core/inference/uncertainty.h"

namespace rigcal {

// Replaces the position, along directions that the data hardly fix, by the
// prior: the little that seems known there is within what noise can leak.
void ReturnBlindDirectionsToPrior(const ImuConfig& config, RelativeImu& imu);

// Fills the pose, its standard deviations and what is unobserved.
void DescribePose(const RelativeImu& imu, ImuEstimate& estimate);

// The largest of an IMU's standard deviations, each over its tolerance.
struct Shortfall {
  double ratio = 0;
  const char* quantity = "";
};
Shortfall WorstShortfall(const ImuEstimate& imu, const Tolerances& tolerances);

// Whether enough is known to watch the IMU for drift: all but one direction of
// its position and of its orientation.
bool IsWatchable(const RelativeImu& imu, const Tolerances& tolerances);

// Advice for an IMU whose pose is being estimated. `up` is in the base's axes.
std::optional<Finding> Advise(const ImuEstimate& imu,
                              const RelativeImu& relative,
                              const Tolerances& tolerances, const Vec3& up);

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_OBSERVABILITY_H_
