// One IMU's accelerometer and gyro: from true motion to readings.
#ifndef RIGCAL_CORE_SIMULATION_SENSORS_H_
#define RIGCAL_CORE_SIMULATION_SENSORS_H_

#include <deque>
#include <optional>
#include <vector>

#include "rigcal/core/sample.h"
#include "rigcal/core/simulation/imu_faults.h"
#include "rigcal/core/simulation/kinematics.h"
#include "rigcal/core/simulation/low_pass.h"

namespace rigcal::simulation {

// Scale errors of `size` RMS, and non-orthogonality of half that.
Mat3 RandomScale(Random& random, double size);

class Sensors {
 public:
  struct Biases {
    double time_s = 0;
    Vec3 accelerometer;
    Vec3 gyro;
  };

  // Biases are remembered for `memory_s`.
  Sensors(const Scenario& scenario, int imu, double rate_hz, double memory_s);

  // The next sample, without its stamp. Call once for each, in order.
  ImuSample Read(const Kinematics& motion, double time_s);

  Biases BiasesNear(double time_s) const;
  Mat3 AccelerometerScaleAt(double time_s) const;
  Mat3 GyroscopeScaleAt(double time_s) const;
  // Other than through temperature.
  bool has_scale_errors() const;

 private:
  struct Corruption {
    ImuFault fault;
    Random random;
    std::optional<double> stuck_at;
    void Apply(Vec3& gyro, Vec3& accelerometer);
  };

  void WalkBiases(double time_s, double speed);

  Random random_;
  double memory_s_;
  Mat3 accelerometer_scale_;
  Mat3 gyroscope_scale_;
  Mat3 gyro_from_rate_;
  Warming warming_;
  ThermalResponse accelerometer_thermal_, gyroscope_thermal_;
  // Standard deviations for one sample.
  double accelerometer_noise_, accelerometer_walk_, gyro_noise_, gyro_walk_;
  double period_s_;
  // Each sample's white noise is held at their inputs for one period.
  LowPass accelerometer_noise_filter_, gyro_noise_filter_;
  // Without what temperature adds.
  Biases biases_;
  std::deque<Biases> history_;
  std::vector<ImuFault> sensing_faults_;
  std::vector<Corruption> corruptions_;
};

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_SENSORS_H_
