#include "rigcal/core/simulation/sensors.h"

#include <algorithm>
#include <cmath>

namespace rigcal::simulation {
namespace {

// Keeps every sample's biases at 100 Hz, and no more than that at high rates.
constexpr double kHistorySpacingS = 0.009;
// The RMS of an outlier's spike on each axis.
constexpr double kSpikeMS2 = 20;
constexpr double kSpikeRadS = 2;

constexpr double kGyroRangeRadS = 2000 * kRadPerDeg;
constexpr double kAccelRangeMS2 = 16 * kGravityMS2;

Vec3 Quantized(const Vec3& value, double range, double bits) {
  const double level = 2 * range / std::exp2(bits);
  return level * (value / level).array().round();
}

Vec3 Gain(const ThermalResponse& thermal, double warmth_k) {
  return Vec3::Ones() + warmth_k * ToEigen(thermal.scale_per_k);
}

// What a sensor makes at this temperature of what it would read without bias.
Vec3 Warmed(const Vec3& reading, const ThermalResponse& thermal,
            double warmth_k) {
  return Gain(thermal, warmth_k).cwiseProduct(reading) +
         warmth_k * ToEigen(thermal.bias_per_k);
}

LowPass NoiseFilter(const Scenario& scenario, int imu, Sensor sensor) {
  const auto [response, filters_noise] = FilterOf(scenario, imu, sensor);
  return {filters_noise ? response : LowPassFilter{}, Vec3::Zero()};
}

}  // namespace

Mat3 RandomScale(Random& random, double size) {
  Mat3 scale = Mat3::Identity();
  for (int row = 0; row < 3; ++row) {
    scale(row, row) += size * random.Normal();
    for (int column = 0; column < row; ++column) {
      scale(row, column) = size / 2 * random.Normal();
    }
  }
  return scale;
}

Sensors::Sensors(const Scenario& scenario, int imu, double rate_hz,
                 double memory_s)
    : random_(Subseed(Subseed(scenario.seed, kNoiseSeed), imu)),
      memory_s_(memory_s),
      warming_(scenario.imus[imu].warming),
      accelerometer_thermal_(scenario.imus[imu].accelerometer_thermal),
      gyroscope_thermal_(scenario.imus[imu].gyroscope_thermal),
      period_s_(1 / rate_hz),
      accelerometer_noise_filter_(
          NoiseFilter(scenario, imu, Sensor::kAccelerometer)),
      gyro_noise_filter_(NoiseFilter(scenario, imu, Sensor::kGyro)) {
  using enum FaultKind;
  const ImuModel& model = scenario.imus[imu];
  accelerometer_scale_ = ToEigen(model.accelerometer_scale);
  gyroscope_scale_ = ToEigen(model.gyroscope_scale);
  for (const ImuFault& fault : FaultsOf(scenario, imu, {kScale})) {
    Random random(fault.seed);
    accelerometer_scale_ *= RandomScale(random, fault.size);
    gyroscope_scale_ *= RandomScale(random, fault.size);
  }
  gyro_from_rate_ = gyroscope_scale_ * ToEigen(model.gyro_misalignment);

  const double root_rate = std::sqrt(rate_hz);
  accelerometer_noise_ = model.accelerometer_noise_density * root_rate;
  accelerometer_walk_ = model.accelerometer_random_walk / root_rate;
  gyro_noise_ = model.gyroscope_noise_density * root_rate;
  gyro_walk_ = model.gyroscope_random_walk / root_rate;
  for (Vec3* bias : {&biases_.accelerometer, &biases_.gyro}) {
    for (double& x : *bias) x = model.initial_bias * random_.Uniform(-1, 1);
  }
  biases_.accelerometer += ToEigen(model.accelerometer_bias_m_s2);
  biases_.gyro += ToEigen(model.gyro_bias_rad_s);
  history_.push_back(biases_);

  sensing_faults_ =
      FaultsOf(scenario, imu, {kNoise, kBiasWander, kGravityRemoved});
  // In the order in which they happen between a sensor and a file.
  for (const FaultKind kind :
       {kOutliers, kQuantized, kClipping, kStuckAxis, kLeftHanded,
        kAccelerometerInG, kGyroInDegrees}) {
    for (const ImuFault& fault : FaultsOf(scenario, imu, {kind})) {
      corruptions_.push_back({fault, Random(fault.seed), std::nullopt});
    }
  }
}

void Sensors::Corruption::Apply(Vec3& gyro, Vec3& accelerometer) {
  Vec3& named = fault.sensor == Sensor::kGyro ? gyro : accelerometer;
  switch (fault.kind) {
    case FaultKind::kOutliers:
      if (!random.Chance(fault.size)) break;
      gyro += kSpikeRadS * random.Normal3();
      accelerometer += kSpikeMS2 * random.Normal3();
      break;
    case FaultKind::kQuantized:
      gyro = Quantized(gyro, kGyroRangeRadS, fault.size);
      accelerometer = Quantized(accelerometer, kAccelRangeMS2, fault.size);
      break;
    case FaultKind::kClipping:
      named = named.cwiseMax(-fault.size).cwiseMin(fault.size);
      break;
    case FaultKind::kStuckAxis:
      stuck_at = named[fault.axis] = stuck_at.value_or(named[fault.axis]);
      break;
    case FaultKind::kLeftHanded:
      gyro[fault.axis] *= -1;
      accelerometer[fault.axis] *= -1;
      break;
    case FaultKind::kAccelerometerInG:
      accelerometer /= kGravityMS2;
      break;
    case FaultKind::kGyroInDegrees:
      gyro /= kRadPerDeg;
      break;
    default:
      break;
  }
}

void Sensors::WalkBiases(double time_s, double speed) {
  biases_.time_s = time_s;
  biases_.accelerometer += speed * accelerometer_walk_ * random_.Normal3();
  biases_.gyro += speed * gyro_walk_ * random_.Normal3();
  if (time_s < history_.back().time_s + kHistorySpacingS) return;
  history_.push_back(biases_);
  while (history_.front().time_s < time_s - memory_s_) history_.pop_front();
}

ImuSample Sensors::Read(const Kinematics& motion, double time_s) {
  Vec3 force = motion.specific_force;
  double noise = 1;
  double walk = 1;
  for (const ImuFault& fault : sensing_faults_) {
    if (!fault.ActiveAt(time_s)) continue;
    if (fault.kind == FaultKind::kNoise) {
      noise = fault.size;
    } else if (fault.kind == FaultKind::kBiasWander) {
      walk = fault.size;
    } else {
      force = motion.specific_force - kGravityMS2 * motion.up;
    }
  }
  WalkBiases(time_s, walk);
  const double warmth_k = warming_.At(time_s);
  Vec3 accelerometer =
      Warmed(accelerometer_scale_ * force, accelerometer_thermal_, warmth_k) +
      biases_.accelerometer;
  accelerometer_noise_filter_.Hold(
      period_s_, noise * accelerometer_noise_ * random_.Normal3());
  accelerometer += accelerometer_noise_filter_.output();
  Vec3 gyro =
      Warmed(gyro_from_rate_ * motion.rate, gyroscope_thermal_, warmth_k) +
      biases_.gyro;
  gyro_noise_filter_.Hold(period_s_, noise * gyro_noise_ * random_.Normal3());
  gyro += gyro_noise_filter_.output();
  for (Corruption& corruption : corruptions_) {
    if (corruption.fault.ActiveAt(time_s))
      corruption.Apply(gyro, accelerometer);
  }
  return {0, ToVector3(gyro), ToVector3(accelerometer)};
}

Sensors::Biases Sensors::BiasesNear(double time_s) const {
  Biases near = *std::partition_point(
      history_.begin(), history_.end() - 1, [&](const Biases& biases) {
        return biases.time_s < time_s - kHistorySpacingS / 2;
      });
  const double warmth_k = warming_.At(near.time_s);
  near.accelerometer += warmth_k * ToEigen(accelerometer_thermal_.bias_per_k);
  near.gyro += warmth_k * ToEigen(gyroscope_thermal_.bias_per_k);
  return near;
}

Mat3 Sensors::AccelerometerScaleAt(double time_s) const {
  return Gain(accelerometer_thermal_, warming_.At(time_s)).asDiagonal() *
         accelerometer_scale_;
}

Mat3 Sensors::GyroscopeScaleAt(double time_s) const {
  return Gain(gyroscope_thermal_, warming_.At(time_s)).asDiagonal() *
         gyroscope_scale_;
}

bool Sensors::has_scale_errors() const {
  return accelerometer_scale_ != Mat3::Identity() ||
         gyroscope_scale_ != Mat3::Identity();
}

}  // namespace rigcal::simulation
