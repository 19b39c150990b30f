#include "rigcal/core/simulation/filtered_motion.h"

#include <algorithm>
#include <cmath>

#include "rigcal/core/simulation/imu_faults.h"

namespace rigcal::simulation {
namespace {

// Parabolas follow a tone to about 1e-4 in this many steps a cycle.
constexpr double kStepsPerCycle = 9;
// No motion is quicker, unless a fault shakes it.
constexpr double kQuickestMotionHz = 50;

double LongestStepS(const Scenario& scenario) {
  using enum FaultKind;
  double quickest_hz = kQuickestMotionHz;
  for (const ImuFault& fault :
       FaultsOf(scenario, kAllImus, {kVibration, kBroadband, kFlex})) {
    quickest_hz = std::max(quickest_hz, fault.frequency_hz);
  }
  return 1 / (kStepsPerCycle * quickest_hz);
}

}  // namespace

FilteredMotion::FilteredMotion(const Scenario& scenario, int imu,
                               const Kinematics& first)
    : rate_(FilterOf(scenario, imu, Sensor::kGyro).response, first.rate),
      specific_force_(FilterOf(scenario, imu, Sensor::kAccelerometer).response,
                      first.specific_force),
      up_(FilterOf(scenario, imu, Sensor::kAccelerometer).response, first.up),
      longest_step_s_(LongestStepS(scenario)) {}

Kinematics FilteredMotion::At(double time_s,
                              absl::FunctionRef<Kinematics(double)> motion) {
  if (time_s > time_s_) {
    const double steps = std::ceil((time_s - time_s_) / longest_step_s_);
    const double step_s = (time_s - time_s_) / steps;
    for (auto left = static_cast<int64_t>(steps) - 1; left >= 0; --left) {
      const Kinematics middle = motion(time_s - (left + 0.5) * step_s);
      const Kinematics end = motion(time_s - left * step_s);
      rate_.Follow(step_s, middle.rate, end.rate);
      specific_force_.Follow(step_s, middle.specific_force, end.specific_force);
      up_.Follow(step_s, middle.up, end.up);
    }
    time_s_ = time_s;
  }
  Kinematics filtered;
  filtered.rate = rate_.output();
  filtered.specific_force = specific_force_.output();
  filtered.up = up_.output();
  return filtered;
}

}  // namespace rigcal::simulation
