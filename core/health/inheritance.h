// An accepted calibration that has outlived the estimate that it came from.
//
// A new estimate has booked no move from before it began. So its poses are also
// compared with the inherited ones, as two independent measurements.
#ifndef RIGCAL_CORE_HEALTH_INHERITANCE_H_
#define RIGCAL_CORE_HEALTH_INHERITANCE_H_

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "rigcal/core/health/drift.h"

namespace rigcal {

struct Alarm {
  std::string imu_id;
  // The IMU that may have moved in its stead, if they cannot be told apart.
  std::string rival_id;
  Drift drift;
  // Whether it is the base that has turned in the vehicle.
  bool in_vehicle = false;
};

// It has the IMUs and the base of its own time, which need not be the rig's.
struct Inheritance {
  // Empty unless something was inherited.
  std::optional<Estimate> accepted;
  // The last estimate, if that was CALIBRATED. It is the sharper of the two.
  std::optional<Estimate> latest;
  std::vector<Alarm> alarms;
};

// The IMU's entry, or null if there is none or it has no pose.
const ImuEstimate* PoseIn(const Estimate& estimate, const std::string& imu_id);

// For each IMU of `estimate`. Empty for those that cannot be compared: all but
// the `relearnt` ones that have an inherited pose, if there are two of them.
// As few IMUs as possible are taken to have moved.
std::vector<std::optional<JudgedDrift>> JudgeAgainst(
    const Inheritance& inherited, const Estimate& estimate,
    std::span<const int> relearnt, const DriftThresholds& thresholds);

// The one that alarms, or else is the nearer to it.
const JudgedDrift& Worse(const JudgedDrift& a, const JudgedDrift& b);

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_INHERITANCE_H_
