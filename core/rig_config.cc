#include "rigcal/core/rig_config.h"

#include <algorithm>
#include <cmath>
#include <set>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"

namespace rigcal {
namespace {

absl::Status InRange(const std::string& field, std::optional<double> value,
                     double low, double high) {
  if (!value || (*value >= low && *value <= high)) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrFormat(
      "%s is %g, expected a number from %g to %g", field, *value, low, high));
}

// A scale matrix must be safely invertible and keep the axes right-handed.
absl::Status ValidScale(const std::string& field,
                        const std::optional<Matrix3>& scale) {
  if (!scale) return absl::OkStatus();
  const Matrix3& m = *scale;
  const double determinant = m[0] * (m[4] * m[8] - m[5] * m[7]) -
                             m[1] * (m[3] * m[8] - m[5] * m[6]) +
                             m[2] * (m[3] * m[7] - m[4] * m[6]);
  double largest = 0;
  for (const double entry : m) largest = std::max(largest, std::abs(entry));
  if (largest > 1e-3 && largest < 1e3 &&
      determinant > 0.01 * largest * largest * largest) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(absl::StrFormat(
      "%s has determinant %g, expected a scale matrix near the identity", field,
      determinant));
}

absl::Status ValidImu(const std::string& at, const ImuConfig& imu) {
  const auto is_control = [](unsigned char c) { return c < 0x20 || c == 0x7f; };
  if (imu.id.empty() || imu.id.size() > kMaxImuIdBytes ||
      std::any_of(imu.id.begin(), imu.id.end(), is_control)) {
    return absl::InvalidArgumentError(
        absl::StrCat(at, "id must be 1 to ", kMaxImuIdBytes,
                     " bytes of text without control characters"));
  }
  absl::Status status;
  const auto check = [&](const char* name, std::optional<double> value,
                         double low, double high) {
    status.Update(InRange(at + name, value, low, high));
  };
  check("accelerometer_noise_density", imu.accelerometer_noise_density, 0, 100);
  check("accelerometer_random_walk", imu.accelerometer_random_walk, 0, 100);
  check("gyroscope_noise_density", imu.gyroscope_noise_density, 0, 100);
  check("gyroscope_random_walk", imu.gyroscope_random_walk, 0, 100);
  check("update_rate_hz", imu.update_rate_hz, 1e-3, 1e6);
  check("accelerometer_range_m_s2", imu.accelerometer_range_m_s2, 1, 1e6);
  check("gyroscope_range_rad_s", imu.gyroscope_range_rad_s, 0.01, 1e6);
  check("time_offset_s", imu.time_offset_s, -4e9, 4e9);
  status.Update(
      ValidScale(at + "accelerometer_scale", imu.accelerometer_scale));
  status.Update(ValidScale(at + "gyroscope_scale", imu.gyroscope_scale));
  if (const auto& p = imu.position_m) {
    for (const double x : {p->x, p->y, p->z}) check("position_m", x, -1e3, 1e3);
  }
  if (const auto& q = imu.orientation) {
    check("orientation's norm",
          std::sqrt(q->x * q->x + q->y * q->y + q->z * q->z + q->w * q->w),
          0.99, 1.01);
  }
  return status;
}

}  // namespace

absl::Status RigConfig::Validate() const {
  if (vehicle != Vehicle::kNone && vehicle != Vehicle::kCar)
    return absl::InvalidArgumentError("vehicle is of an unknown kind");
  if (std::ssize(imus) < FewestImus(vehicle) || imus.size() > kMaxImus) {
    return absl::InvalidArgumentError(absl::StrFormat(
        "imus has %d entries, expected %d to %d: IMUs are calibrated against "
        "each other, or one against a vehicle",
        imus.size(), FewestImus(vehicle), kMaxImus));
  }
  absl::Status status;
  std::set<std::string> ids;
  for (size_t i = 0; i < imus.size(); ++i) {
    const std::string at = absl::StrCat("imus[", i, "].");
    status.Update(ValidImu(at, imus[i]));
    if (!ids.insert(imus[i].id).second) {
      status.Update(absl::InvalidArgumentError(absl::StrCat(
          at, "id is \"", imus[i].id, "\", which another IMU has too")));
    }
  }
  const auto check = [&](const char* name, double value, double low) {
    status.Update(InRange(name, value, low, 1e3));
  };
  check("tolerances.position_m", tolerances.position_m, 1e-9);
  check("tolerances.position_per_m", tolerances.position_per_m, 0);
  check("tolerances.orientation_rad", tolerances.orientation_rad, 1e-9);
  check("tolerances.gyro_misalignment_rad", tolerances.gyro_misalignment_rad,
        1e-9);
  check("tolerances.time_offset_s", tolerances.time_offset_s, 1e-12);
  check("drift_thresholds.position_m", drift_thresholds.position_m, 1e-9);
  check("drift_thresholds.position_per_m", drift_thresholds.position_per_m, 0);
  check("drift_thresholds.orientation_rad", drift_thresholds.orientation_rad,
        1e-9);
  return status;
}

}  // namespace rigcal
