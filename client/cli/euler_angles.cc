#include "rigcal/client/cli/euler_angles.h"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace rigcal::cli {
namespace {

// Below this cosine of the pitch, roll and yaw look five times less certain
// than the orientation is.
constexpr double kGimbalLockCosine = 0.2;
// Below this, rounding alone would decide between roll and yaw.
constexpr double kSingularCosine = 1e-7;
// An angle is unobserved if it takes up this share of a turn about a blind
// axis.
constexpr double kBlindShare = 0.3;

std::array<double, 3> RollPitchYaw(const Quaternion& q) {
  const double r00 = 1 - 2 * (q.y * q.y + q.z * q.z);
  const double r10 = 2 * (q.x * q.y + q.w * q.z);
  const double cos_pitch = std::hypot(r00, r10);
  const double pitch = std::atan2(2 * (q.w * q.y - q.x * q.z), cos_pitch);
  if (cos_pitch < kSingularCosine) {
    return {0, pitch,
            std::atan2(2 * (q.w * q.z - q.x * q.y),
                       1 - 2 * (q.x * q.x + q.z * q.z))};
  }
  return {
      std::atan2(2 * (q.y * q.z + q.w * q.x), 1 - 2 * (q.x * q.x + q.y * q.y)),
      pitch, std::atan2(r10, r00)};
}

double OrientationCovariance(const ImuEstimate& imu, int row, int column) {
  if (row != column) return imu.pose_covariance[6 * (3 + row) + 3 + column];
  const Vector3& stddev = imu.orientation_stddev_rad;
  return std::pow(std::array{stddev.x, stddev.y, stddev.z}[row], 2);
}

}  // namespace

EulerAngles OrientationAngles(const ImuEstimate& imu) {
  EulerAngles angles;
  angles.value_rad = RollPitchYaw(imu.orientation);
  const auto [roll, pitch, yaw] = angles.value_rad;
  const double cos_pitch = std::max(std::cos(pitch), kSingularCosine);
  const double tan_pitch = std::sin(pitch) / cos_pitch;
  const double c = std::cos(yaw);
  const double s = std::sin(yaw);
  // How each angle follows a small turn about each of the base's axes.
  const double jacobian[3][3] = {{c / cos_pitch, s / cos_pitch, 0},
                                 {-s, c, 0},
                                 {c * tan_pitch, s * tan_pitch, 1}};
  for (int angle = 0; angle < 3; ++angle) {
    const double* row = jacobian[angle];
    double variance = 0;
    for (int i = 0; i < 3; ++i) {
      for (int j = 0; j < 3; ++j) {
        variance += row[i] * OrientationCovariance(imu, i, j) * row[j];
      }
      if (imu.orientation_unobserved[i] && std::abs(row[i]) > kBlindShare) {
        angles.unobserved[angle] = true;
      }
    }
    angles.stddev_rad[angle] =
        std::min(std::sqrt(std::max(variance, 0.0)), std::numbers::pi);
  }
  angles.near_gimbal_lock = cos_pitch < kGimbalLockCosine;
  return angles;
}

}  // namespace rigcal::cli
