// Readings for the tests of the signal path, and ways to spoil them.
#ifndef RIGCAL_TESTS_CORE_READINGS_H_
#define RIGCAL_TESTS_CORE_READINGS_H_

#include <functional>
#include <random>
#include <vector>

#include "rigcal/core/input/track.h"

namespace rigcal {

using Readings = std::vector<TimedReading>;

class Chance {
 public:
  explicit Chance(uint64_t seed) : random_(seed) {}
  double Normal() { return normal_(random_); }
  double Uniform() { return std::uniform_real_distribution<>()(random_); }

 private:
  std::mt19937_64 random_;
  std::normal_distribution<> normal_;
};

inline Reading ReadingOf(const Vec3& gyro, const Vec3& accel) {
  Reading value;
  for (int c = 0; c < kChannels; ++c)
    value[c] = static_cast<float>(c < 3 ? gyro[c] : accel[c - 3]);
  return value;
}

// Angles about x, y and z at a time. The rig turns about the origin.
using Turning = std::function<Vec3(double)>;

inline Vec3 Still(double) { return Vec3::Zero(); }
inline Vec3 Tumbling(double t) {
  return {0.3 * std::sin(2.3 * t) + 0.1 * std::sin(7.1 * t),
          0.3 * std::sin(1.7 * t + 1) + 0.1 * std::sin(5.9 * t),
          0.5 * std::sin(1.1 * t + 2) + 0.1 * std::sin(8.3 * t)};
}
inline Vec3 Turntable(double t) { return {0, 0, Tumbling(t).z()}; }
inline Vec3 Pendulum(double t) { return {0.4 * std::sin(4.3 * t), 0, 0}; }

struct TestImu {
  Vec3 position_m = Vec3::Zero();
  // Over the noise of a consumer part at 100 Hz.
  double noise = 1;
  uint64_t seed = 1;
};

// What an IMU on a turning rig reads at 100 Hz.
inline Readings Sense(const Turning& angles, double seconds,
                      const TestImu& sensor = {}) {
  constexpr double kStepS = 1e-3;
  const auto attitude = [&](double t) {
    const Vec3 a = angles(t);
    return Mat3(Exp(a.z() * Vec3::UnitZ()) * Exp(a.y() * Vec3::UnitY()) *
                Exp(a.x() * Vec3::UnitX()));
  };
  Chance chance(sensor.seed);
  Readings readings;
  for (int i = 0; i < 100 * seconds; ++i) {
    const double t = (i + 0.5) / 100;
    const Mat3 before = attitude(t - kStepS), now = attitude(t),
               after = attitude(t + kStepS);
    Vec3 rate = Log(before.transpose() * after) / (2 * kStepS);
    Vec3 force = now.transpose() * ((before - 2 * now + after) *
                                        sensor.position_m / (kStepS * kStepS) +
                                    kGravityMS2 * Vec3::UnitZ());
    for (int axis = 0; axis < 3; ++axis) {
      rate[axis] += 0.002 * sensor.noise * chance.Normal();
      force[axis] += 0.02 * sensor.noise * chance.Normal();
    }
    readings.push_back({t, ReadingOf(rate, force)});
  }
  return readings;
}

// Multiplies each channel by its factor.
inline Readings Scaled(Readings readings, const Reading& factors) {
  for (TimedReading& reading : readings) {
    for (int c = 0; c < kChannels; ++c) reading.value[c] *= factors[c];
  }
  return readings;
}

// Rounds to so many bits for ±2000 °/s and ±16 g.
inline Readings Quantized(Readings readings, int bits) {
  for (TimedReading& reading : readings) {
    for (int c = 0; c < kChannels; ++c) {
      const float level = std::ldexp(c < 3 ? 69.8f : 313.8f, -bits);
      reading.value[c] = level * std::round(reading.value[c] / level);
    }
  }
  return readings;
}

// Runs readings through a track, and shows it after each second.
inline Track Play(const Readings& readings,
                  const std::function<void(const Track&, int)>& observe = {}) {
  Track track{ImuConfig()};
  auto next = readings.begin();
  for (int second = 1; next != readings.end(); ++second) {
    Delivery delivery;
    while (next != readings.end() && next->time_s < second)
      delivery.readings.push_back(*next++);
    track.Append(delivery, second);
    if (observe) observe(track, second);
  }
  return track;
}

}  // namespace rigcal

#endif  // RIGCAL_TESTS_CORE_READINGS_H_
