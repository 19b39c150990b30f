#include "rigcal/client/formats/rig_file.h"

#include <algorithm>
#include <filesystem>

#include "absl/strings/match.h"
#include "absl/strings/strip.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/rig/kalibr_text.h"
#include "rigcal/client/formats/rig/rig_yaml.h"
#include "rigcal/core/math/rotation.h"

namespace rigcal::formats {
namespace {

// Allows a rotation that was typed with two decimals.
constexpr double kRotationTolerance = 0.02;

// For each IMU its entry, or null. The topic is the surer sign: Kalibr calls
// its IMUs imu0, imu1 and so on, whatever their topics are.
std::vector<const RigEntry*> Match(const std::vector<RigEntry>& entries,
                                   const std::vector<ImuSource>& imus,
                                   const std::string& path) {
  std::vector<const RigEntry*> matches(imus.size());
  const auto match_where = [&](const auto& fits) {
    for (size_t i = 0; i < imus.size(); ++i) {
      for (const RigEntry& entry : entries) {
        if (matches[i] == nullptr && fits(entry, imus[i]) &&
            std::count(matches.begin(), matches.end(), &entry) == 0) {
          matches[i] = &entry;
        }
      }
    }
  };
  const auto has_topic = [](const RigEntry& entry, const std::string& topic) {
    return !topic.empty() && NameOfTopic(entry.rostopic) == NameOfTopic(topic);
  };
  const auto has_name = [](const RigEntry& entry, const ImuSource& imu) {
    return NameOfTopic(entry.key) == NameOfTopic(imu.name);
  };
  // First, because entries that were copied may all have one topic.
  match_where([&](const RigEntry& entry, const ImuSource& imu) {
    return has_topic(entry, imu.topic) && has_name(entry, imu);
  });
  match_where([&](const RigEntry& entry, const ImuSource& imu) {
    return has_topic(entry, imu.topic);
  });
  match_where(has_name);
  const std::filesystem::path file = path;
  match_where([&](const RigEntry& entry, const ImuSource& imu) {
    return has_topic(entry, imu.name) ||
           (!imu.topic.empty() &&
            NameOfTopic(entry.key) == NameOfTopic(imu.topic)) ||
           (entry.key.empty() && (file.stem() == imu.name ||
                                  file.parent_path().filename() == imu.name));
  });
  return matches;
}

// An entry's values, with T_i_b as a position and an orientation in the body.
absl::StatusOr<ImuConfig> ValuesOf(const RigEntry& entry) {
  RIGCAL_FORMATS_TRY(entry.fault);
  ImuConfig values = entry.values;
  if (entry.imu_from_body) {
    if (values.position_m || values.orientation) {
      return BadInput(entry.at,
                      "give either T_i_b, or position_m and orientation_xyzw");
    }
    const Mat3 body_from_imu =
        ToEigen(entry.imu_from_body->rotation).transpose();
    const Mat3 error =
        body_from_imu * body_from_imu.transpose() - Mat3::Identity();
    if (!(error.norm() < 2 * kRotationTolerance) ||
        body_from_imu.determinant() < 0) {
      return BadInput(entry.at,
                      "the upper left 3x3 of T_i_b is not a rotation");
    }
    values.orientation = ToQuaternion(body_from_imu);
    values.position_m =
        ToVector3(-body_from_imu * ToEigen(entry.imu_from_body->translation));
  }
  // The rules are the calibrator's, so its own check words the message.
  RigConfig alone;
  alone.imus = {values, {}};
  alone.imus[0].id = "a";
  alone.imus[1].id = "b";
  if (const absl::Status status = alone.Validate(); !status.ok()) {
    return BadInput(entry.at, absl::StripPrefix(status.message(), "imus[0]."));
  }
  return values;
}

// Makes nominal values, which are relative to the file's body, relative to the
// first IMU. If the file does not place that one, it is the body, unless the
// file shows that another is.
void ReferToBase(std::vector<ImuConfig>& imus, bool other_is_body,
                 const std::string& path, const WarningSink& warn) {
  const ImuConfig base = imus[0];
  const bool unplaced = !base.position_m && !base.orientation && other_is_body;
  const Mat3 base_from_body =
      ToEigen(base.orientation.value_or(Quaternion{})).transpose();
  const Vec3 origin = ToEigen(base.position_m.value_or(Vector3{}));
  bool lost = false;
  for (ImuConfig& imu : imus) {
    if (&imu == imus.data() || unplaced) {
      lost |= &imu != imus.data() && (imu.position_m || imu.orientation);
      imu.position_m.reset();
      imu.orientation.reset();
      imu.time_offset_s.reset();
    }
    if (imu.position_m) {
      imu.position_m =
          ToVector3(base_from_body * (ToEigen(*imu.position_m) - origin));
    }
    if (imu.orientation) {
      imu.orientation =
          ToQuaternion(base_from_body * ToEigen(*imu.orientation));
    }
    if (imu.time_offset_s) *imu.time_offset_s -= base.time_offset_s.value_or(0);
  }
  if (lost) {
    Warn(warn, path,
         ": the base has no T_i_b, so the others' cannot be referred "
         "to it, and are not used");
  }
}

void Override(const ImuConfig& from, ImuConfig& to) {
  const auto take = [&](auto member) {
    if (from.*member) to.*member = from.*member;
  };
  for (const auto& number : kImuNumbers) take(number.member);
  take(&ImuConfig::accelerometer_scale);
  take(&ImuConfig::gyroscope_scale);
  take(&ImuConfig::position_m);
  take(&ImuConfig::orientation);
}

// An entry for an absent IMU is no fault, but it may be a slip of the pen.
void WarnOfUnmatched(const std::vector<RigEntry>& entries,
                     const std::vector<const RigEntry*>& matches,
                     const std::vector<ImuSource>& imus,
                     const std::string& path, const WarningSink& warn) {
  std::vector<std::string> unused;
  for (const RigEntry& entry : entries) {
    if (std::count(matches.begin(), matches.end(), &entry) == 0)
      unused.push_back(entry.key);
  }
  std::vector<std::string> bare;
  for (size_t i = 0; i < imus.size(); ++i) {
    if (matches[i] == nullptr) bare.push_back(imus[i].name);
  }
  if (unused.empty() || bare.empty()) return;
  Warn(warn, path, " has no entry for ", Listed(bare),
       ", and no input is called ", Listed(unused),
       "; rename the entry, or the input with NAME=FILE");
}

absl::Status ApplyFile(const std::string& path,
                       const std::vector<ImuSource>& imus, RigConfig& config,
                       const WarningSink& warn) {
  RIGCAL_FORMATS_LET(entries, ReadRigYaml(path, config, warn));
  std::vector<const RigEntry*> matches = Match(entries, imus, path);
  if (entries.size() == 1 && entries[0].key.empty() &&
      std::count(matches.begin(), matches.end(), entries.data()) == 0) {
    // A flat file that names no IMU describes them all, but places none.
    RigEntry& flat = entries[0];
    flat.imu_from_body.reset();
    flat.values.position_m.reset();
    flat.values.orientation.reset();
    flat.values.time_offset_s.reset();
    matches.assign(imus.size(), &flat);
  }
  WarnOfUnmatched(entries, matches, imus, path, warn);
  std::vector<ImuConfig> given(imus.size());
  for (size_t i = 0; i < imus.size(); ++i) {
    if (matches[i] == nullptr) continue;
    RIGCAL_FORMATS_LET(values, ValuesOf(*matches[i]));
    given[i] = values;
    for (const std::string& warning : matches[i]->warnings) Warn(warn, warning);
  }
  const bool other_is_body =
      std::any_of(entries.begin(), entries.end(), [&](const RigEntry& entry) {
        return &entry != matches[0] && entry.imu_from_body == ImuFromBody{};
      });
  ReferToBase(given, other_is_body, path, warn);
  for (size_t i = 0; i < imus.size(); ++i) Override(given[i], config.imus[i]);
  return absl::OkStatus();
}

std::string ImuText(const ImuConfig& imu) {
  std::string text = KeyLine(imu.id);
  const auto& p = imu.position_m;
  const auto& q = imu.orientation;
  if (p && q) {
    text += TransformLines(*p, *q);
  } else if (p) {
    text += "  position_m: " + ListText(std::array{p->x, p->y, p->z}) + "\n";
  } else if (q) {
    text +=
        "  orientation_xyzw: " + ListText(std::array{q->x, q->y, q->z, q->w}) +
        "\n";
  }
  for (const auto& [key, member] : kImuNumbers) {
    if (const std::optional<double> value = imu.*member)
      text += NumberLine(1, key, *value);
  }
  if (imu.accelerometer_scale == kIdentityMatrix3 &&
      imu.gyroscope_scale == kIdentityMatrix3) {
    return text + "  model: calibrated\n";
  }
  if (imu.accelerometer_scale) {
    text +=
        "  accelerometers:\n" + MatrixLines(2, "M", *imu.accelerometer_scale);
  }
  if (imu.gyroscope_scale)
    text += "  gyroscopes:\n" + MatrixLines(2, "M", *imu.gyroscope_scale);
  return text;
}

std::string SettingsText(const RigConfig& config) {
  std::string text;
  if (config.vehicle == Vehicle::kCar) text += "  vehicle: car\n";
  if (!config.estimate_gyro_misalignment)
    text += "  estimate_gyro_misalignment: false\n";
  if (config.tolerances != Tolerances{}) {
    text += "  tolerances:\n";
    for (const auto& [key, member] : kToleranceNumbers) {
      text += NumberLine(2, key, config.tolerances.*member);
    }
  }
  if (config.drift_thresholds != DriftThresholds{}) {
    text += "  drift_thresholds:\n";
    for (const auto& [key, member] : kThresholdNumbers) {
      text += NumberLine(2, key, config.drift_thresholds.*member);
    }
  }
  return text.empty() ? text : "rigcal:\n" + text;
}

// Any file may still bring the vehicle that a lone IMU needs.
absl::Status ValidateWithVehicle(RigConfig config) {
  if (config.imus.size() == 1) config.vehicle = Vehicle::kCar;
  return config.Validate();
}

}  // namespace

absl::StatusOr<RigConfig> LoadRigConfig(const std::vector<std::string>& paths,
                                        const std::vector<ImuSource>& imus,
                                        const WarningSink& warn,
                                        Vehicle vehicle) {
  RigConfig config;
  config.vehicle = vehicle;
  for (const ImuSource& imu : imus) config.imus.emplace_back().id = imu.name;
  if (const absl::Status status = ValidateWithVehicle(config); !status.ok()) {
    return BadInput(status.message());
  }
  for (const std::string& path : paths) {
    RIGCAL_FORMATS_TRY(ApplyFile(path, imus, config, warn));
    if (const absl::Status status = ValidateWithVehicle(config); !status.ok()) {
      return BadInput(path, ": ", status.message());
    }
  }
  return config;
}

absl::StatusOr<RigConfig> LoadUsableConfig(
    const std::vector<std::string>& paths, const Recording& recording,
    const InputOptions& options) {
  absl::StatusOr<RigConfig> config =
      LoadRigConfig(paths, recording.imus(), options.warn, options.vehicle);
  // A file that cannot be read may have stated a vehicle.
  const Vehicle vehicle = config.ok() ? config->vehicle : Vehicle::kCar;
  RIGCAL_FORMATS_TRY(CheckOdometry(options, vehicle));
  RIGCAL_FORMATS_TRY(recording.CheckUsable(vehicle));
  if (config.ok() && vehicle != Vehicle::kNone) recording.SuggestOdometry();
  return config;
}

absl::Status CheckOdometry(const InputOptions& options, Vehicle vehicle) {
  if (options.odometry.empty() || vehicle != Vehicle::kNone)
    return absl::OkStatus();
  return BadOption(
      "--odometry is a vehicle's speed, and this rig has no vehicle; add "
      "--vehicle car");
}

std::string RigFileText(const RigConfig& config) {
  std::string text;
  for (const ImuConfig& imu : config.imus) text += ImuText(imu);
  return text + SettingsText(config);
}

}  // namespace rigcal::formats
