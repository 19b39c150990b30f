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

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAMPLE_H_
