// Up to a minute of the base's samples without a gap, and the speeds of that
// time.
#ifndef RIGCAL_CORE_VEHICLE_STRETCH_H_
#define RIGCAL_CORE_VEHICLE_STRETCH_H_

#include <optional>
#include <vector>

#include "rigcal/core/input/history.h"
#include "rigcal/core/rig_config.h"

namespace rigcal::vehicle {

// Samples are averaged over steps. A vehicle's body hardly moves faster.
inline constexpr double kStepS = 0.1;
inline constexpr int kLongestStretchSteps = 600;

struct Step {
  Vec3 rate = Vec3::Zero();
  Vec3 force = Vec3::Zero();
};

struct SpeedReading {
  // On the base's local clock.
  double time_s = 0;
  double value = 0;
};

struct DriveStretch {
  double span_s() const { return kStepS * static_cast<double>(steps.size()); }
  double end_s() const { return start_s + span_s(); }
  // The reading's size at this time since the start, between two that are near.
  std::optional<double> SpeedAt(double time_s) const;

  double start_s = 0;
  std::vector<Step> steps;
  // In order.
  std::vector<SpeedReading> speeds;
};

// With the stated scales undone. Empty if over half of the step has no samples.
std::optional<Step> StepAt(const History& history, const ImuConfig& imu,
                           double start_s);

}  // namespace rigcal::vehicle

#endif  // RIGCAL_CORE_VEHICLE_STRETCH_H_
