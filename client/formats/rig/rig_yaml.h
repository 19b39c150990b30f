// What a rig file says, before it is matched with a recording's IMUs.
#ifndef RIGCAL_CLIENT_FORMATS_RIG_RIG_YAML_H_
#define RIGCAL_CLIENT_FORMATS_RIG_RIG_YAML_H_

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/input_options.h"
#include "rigcal/core/rig_config.h"

namespace rigcal::formats {

// Kalibr's T_i_b, which maps the body into an IMU: x_imu = rotation x_body +
// translation.
struct ImuFromBody {
  Matrix3 rotation = kIdentityMatrix3;
  Vector3 translation;
  bool operator==(const ImuFromBody&) const = default;
};

struct RigEntry {
  // Its top-level key. Empty in a flat file.
  std::string key;
  // "FILE:LINE: "
  std::string at;
  std::string rostopic;
  // Nominal values here are relative to the file's body, not to the base.
  ImuConfig values;
  std::optional<ImuFromBody> imu_from_body;
  // These matter only if the entry's IMU is present.
  absl::Status fault;
  std::vector<std::string> warnings;
};

// Returns the IMUs' entries, and applies the `rigcal` key to `config`.
absl::StatusOr<std::vector<RigEntry>> ReadRigYaml(const std::string& path,
                                                  RigConfig& config,
                                                  const WarningSink& warn);

// The keys that hold one number, for reading and for writing.
template <typename Owner, typename Value>
struct NumberKey {
  const char* key;
  Value Owner::*member;
};

inline constexpr NumberKey<ImuConfig, std::optional<double>> kImuNumbers[] = {
    {"accelerometer_noise_density", &ImuConfig::accelerometer_noise_density},
    {"accelerometer_random_walk", &ImuConfig::accelerometer_random_walk},
    {"gyroscope_noise_density", &ImuConfig::gyroscope_noise_density},
    {"gyroscope_random_walk", &ImuConfig::gyroscope_random_walk},
    {"update_rate", &ImuConfig::update_rate_hz},
    {"time_offset", &ImuConfig::time_offset_s},
    {"accelerometer_range_m_s2", &ImuConfig::accelerometer_range_m_s2},
    {"gyroscope_range_rad_s", &ImuConfig::gyroscope_range_rad_s}};

inline constexpr NumberKey<Tolerances, double> kToleranceNumbers[] = {
    {"position_m", &Tolerances::position_m},
    {"position_per_m", &Tolerances::position_per_m},
    {"orientation_rad", &Tolerances::orientation_rad},
    {"gyro_misalignment_rad", &Tolerances::gyro_misalignment_rad},
    {"time_offset_s", &Tolerances::time_offset_s}};

inline constexpr NumberKey<DriftThresholds, double> kThresholdNumbers[] = {
    {"position_m", &DriftThresholds::position_m},
    {"position_per_m", &DriftThresholds::position_per_m},
    {"orientation_rad", &DriftThresholds::orientation_rad}};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_RIG_RIG_YAML_H_
