// What is claimed of the IMUs' places in the vehicle, and whether the base has
// turned in it.
#ifndef RIGCAL_CORE_HEALTH_IN_VEHICLE_H_
#define RIGCAL_CORE_HEALTH_IN_VEHICLE_H_

#include <cmath>
#include <cstdint>
#include <optional>

#include "rigcal/core/estimate.h"
#include "rigcal/core/health/drift.h"
#include "rigcal/core/rig_config.h"

namespace rigcal {
namespace vehicle {
struct Tracker;
struct Reference;
}  // namespace vehicle

struct VehicleVerdict {
  // The larger standard deviation of pitch and yaw, over its tolerance.
  double shortfall = INFINITY;
  // Of the base's orientation. Empty until that is watched.
  std::optional<JudgedDrift> turn;
  // The stretches of driving so far.
  int64_t stretches = 0;
};

// Nothing of it is observed.
VehiclePose UnknownVehiclePose();

// Adds the poses in the vehicle, the speed and their findings to an estimate
// that has the poses relative to the base.
VehicleVerdict DescribeVehicle(const RigConfig& config,
                               const vehicle::Tracker& tracker,
                               Estimate& estimate);

// For a tracker that starts afresh. Empty unless the base has an orientation
// in the `accepted` calibration.
std::optional<vehicle::Reference> ReferenceFrom(const Estimate& accepted,
                                                const RigConfig& config);

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_IN_VEHICLE_H_
