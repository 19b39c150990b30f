// A vehicle's speed signal: from true speed to readings.
#ifndef RIGCAL_CORE_SIMULATION_SPEEDOMETER_H_
#define RIGCAL_CORE_SIMULATION_SPEEDOMETER_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "rigcal/core/simulation/imu_faults.h"
#include "rigcal/core/simulation/trajectory.h"

namespace rigcal::simulation {

class Speedometer {
 public:
  Speedometer(const Scenario& scenario, const SpeedModel& model);

  // The true time of the next reading.
  double next_time_s() const { return (count_ + phase_) / model_.rate_hz; }
  // Takes it. Nothing while the signal is absent.
  std::optional<double> Read(Trajectory& trajectory);

 private:
  SpeedModel model_;
  std::vector<ImuFault> faults_;
  Random random_;
  double phase_;
  int64_t count_ = 0;
  // The last reading before the signal stuck.
  std::optional<double> held_;
};

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_SPEEDOMETER_H_
