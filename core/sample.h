#ifndef RIGCAL_CORE_SAMPLE_H_
#define RIGCAL_CORE_SAMPLE_H_

#include <cstdint>

#include "rigcal/core/geometry.h"

namespace rigcal {

// One raw reading of one IMU, in its own axes and on its own clock.
struct ImuSample {
  int64_t stamp_ns = 0;
  Vector3 gyro_rad_s;
  // Specific force: at rest it reads +g upward.
  Vector3 accel_m_s2;
  bool operator==(const ImuSample&) const = default;
};

// A vehicle's speed over the ground, at its unsteered axle. The stamp is within
// about a second of the base's clock.
struct SpeedSample {
  int64_t stamp_ns = 0;
  // Negative when reversing, or without a sign.
  double speed_m_s = 0;
  bool operator==(const SpeedSample&) const = default;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAMPLE_H_
