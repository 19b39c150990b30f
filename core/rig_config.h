// What is known about a rig before any sample. Only the IMUs' names are needed.
#ifndef RIGCAL_CORE_RIG_CONFIG_H_
#define RIGCAL_CORE_RIG_CONFIG_H_

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "rigcal/core/geometry.h"

namespace rigcal {

// Without a vehicle. With one, a single IMU is enough.
inline constexpr int kMinImus = 2;
inline constexpr int kMaxImus = 32;
inline constexpr int kMaxImuIdBytes = 128;
inline constexpr int kMaxTripIdBytes = 128;

struct ImuConfig {
  // Any UTF-8 text without control characters, unique in the rig.
  std::string id;

  // Starting values and floors: a level is raised where residuals exceed it.
  std::optional<double> accelerometer_noise_density;  // m/s²/√Hz
  std::optional<double> accelerometer_random_walk;    // m/s³/√Hz
  std::optional<double> gyroscope_noise_density;      // rad/s/√Hz
  std::optional<double> gyroscope_random_walk;        // rad/s²/√Hz

  // The stated rate. It is only compared with the measured one.
  std::optional<double> update_rate_hz;

  // Scale and non-orthogonality, true to measured (Kalibr's M). A matrix that
  // is given holds while the data agree; one that is absent is estimated.
  std::optional<Matrix3> accelerometer_scale;
  std::optional<Matrix3> gyroscope_scale;

  // Where the sensors clip. Found from the samples when absent.
  std::optional<double> accelerometer_range_m_s2;
  std::optional<double> gyroscope_range_rad_s;

  // Nominal values relative to the base: a starting point and a weak prior.
  std::optional<Vector3> position_m;
  std::optional<Quaternion> orientation;
  std::optional<double> time_offset_s;

  bool operator==(const ImuConfig&) const = default;
};

// The state is CALIBRATED while every standard deviation is inside these.
struct Tolerances {
  // An IMU d metres from the base is allowed position_m + d * position_per_m.
  double position_m = 0.002;
  double position_per_m = 0.02;
  double orientation_rad = 0.00873;        // 0.5°
  double gyro_misalignment_rad = 0.01309;  // 0.75°
  double time_offset_s = 0.002;
  bool operator==(const Tolerances&) const = default;
};

// A change raises MOUNT_MOVED once it is significant and larger than these.
struct DriftThresholds {
  // An IMU d metres from the base is allowed position_m + d * position_per_m.
  double position_m = 0.002;
  double position_per_m = 0.005;
  double orientation_rad = 0.00436;  // 0.25°
  bool operator==(const DriftThresholds&) const = default;
};

// What the rig is fixed to. Enumerators are stored.
enum class Vehicle {
  kNone,
  // Anything that rolls on an unsteered axle.
  kCar,
};

constexpr int FewestImus(Vehicle vehicle) {
  return vehicle == Vehicle::kNone ? kMinImus : 1;
}

struct RigConfig {
  // The first is the base.
  std::vector<ImuConfig> imus;
  bool estimate_gyro_misalignment = true;
  Tolerances tolerances;
  DriftThresholds drift_thresholds;
  // With one, the IMUs are also placed in it.
  Vehicle vehicle = Vehicle::kNone;

  // INVALID_ARGUMENT naming the field, its value and the rule.
  absl::Status Validate() const;
  bool operator==(const RigConfig&) const = default;
};

// The same rig with this IMU as its base, and the others in their order.
// Nominal values are restated, or dropped if the new base has none. NOT_FOUND
// if the rig has no such IMU.
absl::StatusOr<RigConfig> WithBase(RigConfig config, std::string_view imu_id);

}  // namespace rigcal

#endif  // RIGCAL_CORE_RIG_CONFIG_H_
