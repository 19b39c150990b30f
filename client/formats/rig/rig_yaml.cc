#include "rigcal/client/formats/rig/rig_yaml.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/rig/yaml_file.h"

namespace rigcal::formats {
namespace {

using Keys = std::vector<std::string>;

constexpr char kOwnKey[] = "rigcal";
constexpr char kVehicleKey[] = "vehicle";

template <typename Table>
Keys KeysOf(const Table& table, Keys more = {}) {
  for (const auto& entry : table) more.push_back(entry.key);
  return more;
}

Keys ImuKeys() {
  return KeysOf(kImuNumbers,
                {"T_i_b", "position_m", "orientation_xyzw", "rostopic", "model",
                 "accelerometers", "gyroscopes",
                 // OpenVINS's, and then EuRoC's.
                 "Ta", "Tw", "Tg", "R_IMUtoACC", "R_IMUtoGYRO", "rate_hz",
                 "sensor_type", "comment", "T_BS"});
}

bool Has(const Keys& keys, const std::string& key) {
  return std::find(keys.begin(), keys.end(), key) != keys.end();
}

// The key that a mistyped, shortened or lengthened one stands for, or "".
std::string Meant(const std::string& key, const Keys& known) {
  // A shorter start says too little.
  constexpr size_t kLeastPrefix = 6;
  std::string meant = Nearest(key, known);
  for (const std::string& candidate : known) {
    if (meant.empty() &&
        std::min(key.size(), candidate.size()) >= kLeastPrefix &&
        (absl::StartsWithIgnoreCase(candidate, key) ||
         absl::StartsWithIgnoreCase(key, candidate + ":") ||
         absl::StartsWithIgnoreCase(key, candidate + "_"))) {
      meant = candidate;
    }
  }
  return meant;
}

absl::Status UnknownKey(const YamlItem& item, const Keys& known) {
  const std::string meant = Meant(item.key, known);
  return BadInput(item.at, "unknown key ", Quoted(item.key),
                  meant.empty() ? "; the keys here are " + Listed(known)
                                : "; did you mean " + Quoted(meant) + "?");
}

// Other tools add keys of their own, so only a near miss is an error.
absl::Status PassOver(const YamlItem& item, const Keys& known, Keys& warnings) {
  if (!Meant(item.key, known).empty()) return UnknownKey(item, known);
  warnings.push_back(
      absl::StrCat(item.at, "unknown key ", Quoted(item.key), " is ignored"));
  return absl::OkStatus();
}

absl::Status ReadMatrix(const YamlItem& item, std::optional<Matrix3>& matrix) {
  RIGCAL_FORMATS_LET(numbers, item.Numbers(3, 3));
  std::copy(numbers.begin(), numbers.end(), matrix.emplace().begin());
  return absl::OkStatus();
}

// `accelerometers` or `gyroscopes`, of which only M is used.
absl::Status ReadSensor(const YamlItem& sensor, std::optional<Matrix3>& scale,
                        Keys& warnings) {
  const Keys known = {"M", "A", "C_gyro_i", "rx_i", "ry_i", "rz_i"};
  RIGCAL_FORMATS_LET(items, sensor.Items());
  for (const YamlItem& item : items) {
    if (item.key == "M") RIGCAL_FORMATS_TRY(ReadMatrix(item, scale));
    if (Has(known, item.key)) continue;
    if (Has(ImuKeys(), item.key)) {
      return BadInput(item.at, Quoted(item.key),
                      " is indented too far: it belongs beside ", sensor.key);
    }
    RIGCAL_FORMATS_TRY(PassOver(item, known, warnings));
  }
  return absl::OkStatus();
}

absl::Status ReadTransform(const YamlItem& item, RigEntry& entry) {
  RIGCAL_FORMATS_LET(t, item.Numbers(4, 4));
  if (t[12] != 0 || t[13] != 0 || t[14] != 0 || t[15] != 1) {
    return BadInput(
        item.at,
        "the last row of T_i_b must be [0, 0, 0, 1]; is it transposed?");
  }
  entry.imu_from_body = {
      {t[0], t[1], t[2], t[4], t[5], t[6], t[8], t[9], t[10]},
      {t[3], t[7], t[11]}};
  return absl::OkStatus();
}

absl::Status ReadModel(const YamlItem& item, ImuConfig& imu) {
  // Kalibr's three, and OpenVINS's two.
  const Keys models = {"calibrated", "scale-misalignment",
                       "scale-misalignment-size-effect", "kalibr", "rpng"};
  RIGCAL_FORMATS_LET(text, item.Text());
  const std::string model = absl::AsciiStrToLower(text);
  if (!Has(models, model)) {
    return BadInput(item.at, "model is ", Quoted(text), ", expected one of ",
                    Listed(models));
  }
  if (model != "calibrated") return absl::OkStatus();
  // An M is the more specific, wherever it stands.
  if (!imu.accelerometer_scale) imu.accelerometer_scale = kIdentityMatrix3;
  if (!imu.gyroscope_scale) imu.gyroscope_scale = kIdentityMatrix3;
  return absl::OkStatus();
}

absl::Status ReadImuKey(const YamlItem& item, RigEntry& entry) {
  ImuConfig& imu = entry.values;
  const std::string& key = item.key;
  // An export's remarks, and keys left blank in a template.
  if (key == kOwnKey || (item.value.IsNull() && Has(ImuKeys(), key)))
    return absl::OkStatus();
  for (const auto& [name, member] : kImuNumbers) {
    if (key != name &&
        (key != "rate_hz" || member != &ImuConfig::update_rate_hz))
      continue;
    RIGCAL_FORMATS_LET(number, item.Number());
    imu.*member = number;
    return absl::OkStatus();
  }
  if (key == "T_i_b") return ReadTransform(item, entry);
  if (key == "model") return ReadModel(item, imu);
  if (key == "Ta") return ReadMatrix(item, imu.accelerometer_scale);
  if (key == "Tw") return ReadMatrix(item, imu.gyroscope_scale);
  if (key == "accelerometers")
    return ReadSensor(item, imu.accelerometer_scale, entry.warnings);
  if (key == "gyroscopes")
    return ReadSensor(item, imu.gyroscope_scale, entry.warnings);
  if (key == "rostopic") {
    RIGCAL_FORMATS_LET(topic, item.Text());
    entry.rostopic = topic;
  } else if (key == "position_m") {
    RIGCAL_FORMATS_LET(p, item.Numbers(1, 3));
    imu.position_m = {p[0], p[1], p[2]};
  } else if (key == "orientation_xyzw") {
    RIGCAL_FORMATS_LET(q, item.Numbers(1, 4));
    imu.orientation = {q[0], q[1], q[2], q[3]};
  } else if (!Has(ImuKeys(), key)) {
    return PassOver(item, ImuKeys(), entry.warnings);
  }
  return absl::OkStatus();
}

RigEntry ReadEntry(const YamlItem& named) {
  RigEntry entry;
  entry.key = named.key;
  entry.at = named.at;
  const auto items = named.Items();
  entry.fault = items.status();
  if (!items.ok()) return entry;
  for (const YamlItem& item : *items)
    entry.fault.Update(ReadImuKey(item, entry));
  return entry;
}

template <typename Table, typename Owner>
absl::Status ReadNumbers(const YamlItem& group, const Table& table,
                         Owner& owner) {
  RIGCAL_FORMATS_LET(items, group.Items());
  for (const YamlItem& item : items) {
    const auto entry =
        std::find_if(std::begin(table), std::end(table),
                     [&](const auto& known) { return item.key == known.key; });
    if (entry == std::end(table)) return UnknownKey(item, KeysOf(table));
    RIGCAL_FORMATS_LET(number, item.Number());
    owner.*entry->member = number;
  }
  return absl::OkStatus();
}

bool SaysCar(const YamlItem& item) {
  return absl::EqualsIgnoreCase(item.Text().value_or(""), "car");
}

absl::Status ReadVehicle(const YamlItem& item, RigConfig& config) {
  RIGCAL_FORMATS_LET(text, item.Text());
  if (!SaysCar(item))
    return BadInput(item.at, "vehicle is ", Quoted(text), ", expected car");
  config.vehicle = Vehicle::kCar;
  return absl::OkStatus();
}

// But for the vehicle, which is also a good name for an IMU.
Keys SettingKeys() {
  return {"estimate_gyro_misalignment", "tolerances", "drift_thresholds"};
}

absl::Status ReadSettings(const YamlItem& settings, RigConfig& config) {
  RIGCAL_FORMATS_LET(items, settings.Items());
  for (const YamlItem& item : items) {
    if (item.key == "estimate_gyro_misalignment") {
      RIGCAL_FORMATS_LET(estimate, item.Boolean());
      config.estimate_gyro_misalignment = estimate;
    } else if (item.key == "tolerances") {
      RIGCAL_FORMATS_TRY(
          ReadNumbers(item, kToleranceNumbers, config.tolerances));
    } else if (item.key == "drift_thresholds") {
      RIGCAL_FORMATS_TRY(
          ReadNumbers(item, kThresholdNumbers, config.drift_thresholds));
    } else if (item.key == kVehicleKey) {
      RIGCAL_FORMATS_TRY(ReadVehicle(item, config));
    } else {
      Keys known = SettingKeys();
      known.emplace_back(kVehicleKey);
      return UnknownKey(item, known);
    }
  }
  return absl::OkStatus();
}

// Settings anywhere else would pass for an absent IMU's entry, and be ignored.
absl::Status CheckNotSettings(const YamlItem& item) {
  if (Has(SettingKeys(), item.key)) {
    return BadInput(item.at, Quoted(item.key),
                    " belongs under a top-level \"rigcal\" key");
  }
  for (const std::string& key : SettingKeys()) {
    if (item.value.IsMap() && item.value[key]) {
      return BadInput(item.at, Quoted(item.key),
                      " holds settings; did you mean \"rigcal\"?");
    }
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::vector<RigEntry>> ReadRigYaml(const std::string& path,
                                                  RigConfig& config,
                                                  const WarningSink& warn) {
  RIGCAL_FORMATS_LET(document, LoadYamlFile(path));
  RIGCAL_FORMATS_LET(items, document.Items());
  if (items.empty()) Warn(warn, document.at, "the rig file is empty");
  std::vector<RigEntry> entries;
  RigEntry flat;
  for (const YamlItem& item : items) {
    if (item.key == kOwnKey) {
      RIGCAL_FORMATS_TRY(ReadSettings(item, config));
      continue;
    }
    // With any other value, it is an IMU's entry or another tool's key.
    if (item.key == kVehicleKey && SaysCar(item)) {
      config.vehicle = Vehicle::kCar;
      continue;
    }
    RIGCAL_FORMATS_TRY(CheckNotSettings(item));
    const bool of_imu = Has(ImuKeys(), item.key);
    if (!item.key.empty() && !of_imu &&
        (item.value.IsMap() || item.value.IsNull())) {
      entries.push_back(ReadEntry(item));
      continue;
    }
    RIGCAL_FORMATS_TRY(ReadImuKey(item, flat));
    if (of_imu && flat.at.empty()) flat.at = item.at;
  }
  for (const std::string& warning : std::exchange(flat.warnings, {}))
    Warn(warn, warning);
  if (flat.at.empty()) return entries;
  if (!entries.empty()) {
    return BadInput(flat.at, "this key stands beside ", Quoted(entries[0].key),
                    "; indent it under its IMU's name");
  }
  return std::vector<RigEntry>{flat};
}

}  // namespace rigcal::formats
