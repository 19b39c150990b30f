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
// All that DescribePose() sets.
void CopyPose(const ImuEstimate& from, ImuEstimate& to);

// CALIBRATED begins after some seconds within this share of the tolerances, and
// ends at the first moment outside them.
inline constexpr double kEntryShare = 0.9;

// The largest of an IMU's standard deviations, each over its tolerance.
struct Shortfall {
  double ratio = 0;
  const char* quantity = "";
  double tolerance = 0;
  const char* unit = "";
};
Shortfall WorstShortfall(const ImuEstimate& imu, const Tolerances& tolerances);

// Whether enough is known to watch the IMU for drift: all but one direction of
// its position and of its orientation.
bool IsWatchable(const RelativeImu& imu, const Tolerances& tolerances);

// Advice for an IMU whose pose is being estimated. `up` is in the base's axes,
// and a `level` rig may be on wheels.
std::optional<Finding> Advise(const ImuEstimate& imu,
                              const RelativeImu& relative,
                              const Tolerances& tolerances, const Vec3& up,
                              bool level);

// A finding if the position is opposite to the nominal one.
std::optional<Finding> CheckNominal(const ImuConfig& config,
                                    const RelativeImu& imu);

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_OBSERVABILITY_H_
