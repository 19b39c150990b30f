// One IMU's motion as it comes out of its sensors' filters.
#ifndef RIGCAL_CORE_SIMULATION_FILTERED_MOTION_H_
#define RIGCAL_CORE_SIMULATION_FILTERED_MOTION_H_

#include "absl/functional/function_ref.h"
#include "rigcal/core/simulation/kinematics.h"
#include "rigcal/core/simulation/low_pass.h"
#include "rigcal/core/simulation/scenario.h"

namespace rigcal::simulation {

// Follows the motion between samples too, so the filters act before aliasing,
// whatever the sample rate.
class FilteredMotion {
 public:
  // Starts at time 0, settled on the motion `first`.
  FilteredMotion(const Scenario& scenario, int imu, const Kinematics& first);

  // The rate, specific force and up direction at a time, given the motion
  // before the filters at any time. Call in order of time.
  Kinematics At(double time_s, absl::FunctionRef<Kinematics(double)> motion);

 private:
  LowPass rate_, specific_force_, up_;
  double longest_step_s_;
  double time_s_ = 0;
};

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_FILTERED_MOTION_H_
