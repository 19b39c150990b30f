#ifndef RIGCAL_CLIENT_CLI_EULER_ANGLES_H_
#define RIGCAL_CLIENT_CLI_EULER_ANGLES_H_

#include <array>

#include "rigcal/core/estimate.h"

namespace rigcal::cli {

// An orientation as R = Rz(yaw) Ry(pitch) Rx(roll), in the order roll, pitch,
// yaw. An estimate's uncertainty is about the base's axes; here it is carried
// over to the three angles.
struct EulerAngles {
  std::array<double, 3> value_rad = {};
  std::array<double, 3> stddev_rad = {};
  std::array<bool, 3> unobserved = {};
  // Pitch is so near ±90° that roll and yaw turn about nearly the same axis.
  bool near_gimbal_lock = false;
};

EulerAngles OrientationAngles(const ImuEstimate& imu);

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_EULER_ANGLES_H_
