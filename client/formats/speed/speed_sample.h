// A speed is spooled and read back as an IMU's sample is, in the place of that
// sample's first reading.
#ifndef RIGCAL_CLIENT_FORMATS_SPEED_SPEED_SAMPLE_H_
#define RIGCAL_CLIENT_FORMATS_SPEED_SPEED_SAMPLE_H_

#include "rigcal/core/sample.h"

namespace rigcal::formats {

inline ImuSample PackSpeed(const SpeedSample& speed) {
  return {speed.stamp_ns, {speed.speed_m_s, 0, 0}, {}};
}

inline SpeedSample UnpackSpeed(const ImuSample& sample) {
  return {sample.stamp_ns, sample.gyro_rad_s.x};
}

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_SPEED_SPEED_SAMPLE_H_
