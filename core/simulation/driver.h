// What a faulty driver makes of one IMU's samples. It needs nothing but the
// samples, so it can spoil a real recording too.
#ifndef RIGCAL_CORE_SIMULATION_DRIVER_H_
#define RIGCAL_CORE_SIMULATION_DRIVER_H_

#include <deque>
#include <utility>
#include <vector>

#include "rigcal/core/sample.h"
#include "rigcal/core/simulation/imu_faults.h"

namespace rigcal::simulation {

class Driver {
 public:
  Driver(const Scenario& scenario, int imu);

  // Call it for each sample, in order. False if the sample is not delivered.
  bool Pass(double time_s, ImuSample& sample);

 private:
  struct Stage {
    bool Pass(double time_s, ImuSample& sample);
    void Distort(double time_s, Vec3& gyro, Vec3& force);
    // Whether a sensor that fires at this rate has done so since the last call.
    bool Fires(double time_s, double rate_hz);
    Vec3 ForceBefore(double time_s, const Vec3& force);

    ImuFault fault;
    Random random;
    int64_t count = 0;
    double firing = -1;
    ImuSample held = {};
    std::deque<std::pair<double, Vec3>> forces = {};
  };

  std::vector<Stage> stages_;
};

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_DRIVER_H_
