// Shorthands for the tests of the simulator and of the paper's method.
#ifndef RIGCAL_TESTS_SIMULATION_SIMULATED_H_
#define RIGCAL_TESTS_SIMULATION_SIMULATED_H_

#include <initializer_list>
#include <string_view>

#include "rigcal/core/simulation/simulator.h"
#include "rigcal/core/simulation/specs.h"

namespace rigcal::simulation {

inline Scenario Noiseless(Scenario scenario) {
  for (ImuModel& imu : scenario.imus) {
    imu.accelerometer_noise_density = imu.accelerometer_random_walk = 0;
    imu.gyroscope_noise_density = imu.gyroscope_random_walk = 0;
    imu.initial_bias = 0;
  }
  return scenario;
}

inline Scenario With(Scenario scenario,
                     std::initializer_list<std::string_view> faults) {
  for (const std::string_view spec : faults) {
    scenario.faults.push_back(ParseFault(spec, scenario.imus).value());
  }
  return scenario;
}

inline Simulator Start(const Scenario& scenario) {
  return Simulator::Create(scenario).value();
}

inline Slice AllSamples(const Scenario& scenario) {
  return Start(scenario).Next(kForever);
}

}  // namespace rigcal::simulation

#endif  // RIGCAL_TESTS_SIMULATION_SIMULATED_H_
