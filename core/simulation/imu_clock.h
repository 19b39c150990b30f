// When one IMU takes its samples, and how it stamps them.
#ifndef RIGCAL_CORE_SIMULATION_IMU_CLOCK_H_
#define RIGCAL_CORE_SIMULATION_IMU_CLOCK_H_

#include <cstdint>
#include <vector>

#include "rigcal/core/simulation/curves.h"
#include "rigcal/core/simulation/imu_faults.h"

namespace rigcal::simulation {

// One oscillator drives both sampling and stamps, so skew and wander leave the
// stamps evenly spaced. Steps, jitter and bursts touch the stamps alone.
class ImuClock {
 public:
  ImuClock(const Scenario& scenario, int imu);

  double rate_hz() const { return rate_hz_; }
  // The true time of a sample.
  double TimeOf(int64_t sample);
  // Whether that sample never arrives.
  bool IsLost(int64_t sample, double time_s) const;
  int64_t StampOf(int64_t sample, double time_s);
  // The stamp that a sample taken at this time would get, jitter and bursts
  // apart.
  int64_t ReadingAt(double time_s);
  // How far the oscillator has run ahead of true time.
  Jet LeadAt(double time_s);

 private:
  // The reading, had the clock never been reset.
  int64_t RunningNs(double time_s);

  double rate_hz_;
  double phase_;
  int64_t origin_ns_;
  std::vector<ImuFault> skews_, steps_, resets_, jitters_, bursts_, losses_;
  std::vector<RandomCurve> wanders_;
};

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_IMU_CLOCK_H_
