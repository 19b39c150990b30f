#include "rigcal/core/simulation/specs.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <numbers>
#include <optional>
#include <vector>

#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"

namespace rigcal::simulation {
namespace {

using Text = std::string_view;

constexpr double kRadPerDegree = std::numbers::pi / 180;

struct MotionName {
  Text name;
  MotionKind kind;
};
constexpr MotionName kMotions[] = {
    {"handheld", MotionKind::kHandHeld}, {"car", MotionKind::kCar},
    {"flat-car", MotionKind::kFlatCar},  {"drone", MotionKind::kDrone},
    {"parked", MotionKind::kParked},     {"town", MotionKind::kTown},
    {"highway", MotionKind::kHighway},   {"ferry", MotionKind::kFerry}};

struct SensorName {
  Text name;
  Sensor kind;
};
constexpr SensorName kSensors[] = {{"gyro", Sensor::kGyro},
                                   {"accel", Sensor::kAccelerometer},
                                   {"both", Sensor::kBoth}};

struct FaultName {
  Text name;
  FaultKind kind;
  // Every key that it takes besides "imu", with its default.
  Text keys;
  Text summary;
};
using enum FaultKind;
constexpr FaultName kFaults[] = {
    {"jitter", kJitter, "ms=1,at=0,until=end", "stamps scatter"},
    {"bursts", kBursts, "samples=4,at=0,until=end",
     "stamped a few at a time, on arrival"},
    {"clock-step", kClockStep, "s=0.05,at=30,every=never,until=end",
     "the clock jumps"},
    {"clock-reset", kClockReset, "at=30", "the clock goes back to zero"},
    {"skew", kSkew, "ppm=200,at=0,until=end", "the clock runs fast"},
    {"clock-wander", kClockWander, "ms=1,period=300", "the offset wanders"},
    {"epoch", kEpoch, "s=1234.5678", "the clock starts from this reading"},
    {"late-start", kLateStart, "at=30", "no samples at first"},
    {"dropout", kDropout, "at=30,until=end", "no samples"},
    {"sample-loss", kSampleLoss, "percent=1,at=0,until=end",
     "single samples go missing"},
    {"wrong-rate", kWrongRate, "factor=1.25", "true rate over stated rate"},
    {"accel-in-g", kAccelerometerInG, "at=0,until=end", "wrong unit"},
    {"gyro-in-deg", kGyroInDegrees, "at=0,until=end", "wrong unit"},
    {"gravity-removed", kGravityRemoved, "at=0,until=end",
     "reads zero at rest"},
    {"left-handed", kLeftHanded, "axis=z,at=0,until=end",
     "one axis is reversed"},
    {"stuck-axis", kStuckAxis, "sensor=gyro,axis=x,at=0,until=end",
     "one axis repeats a value"},
    {"clipping", kClipping, "sensor=gyro,limit=1.5,at=0,until=end",
     "saturates, in rad/s or m/s^2"},
    {"hinge", kHinge, "swing=5,direction=random,at=0,until=end",
     "not rigid: swings, in degrees RMS"},
    {"different-run", kDifferentRun, "at=0,until=end",
     "follows another motion"},
    {"outliers", kOutliers, "percent=0.5,at=0,until=end", "spikes"},
    {"noise", kNoise, "factor=10,at=0,until=end", "noisier than stated"},
    {"bias-wander", kBiasWander, "factor=5,at=0,until=end",
     "biases walk faster than stated"},
    {"vibration", kVibration, "rms=1,hz=27,at=0,until=end",
     "narrow-band shaking, in m/s^2"},
    {"broadband", kBroadband, "rms=1,hz=40,at=0,until=end",
     "broadband shaking, in m/s^2"},
    {"flex", kFlex, "rms=0.5,hz=12,mm=1000,at=0,until=end",
     "the vehicle rocks (rad/s^2) and the IMU sways as if higher"},
    {"scale", kScale, "percent=1", "scale and non-orthogonality errors"},
    {"accel-delay", kAccelDelay, "ms=5", "the accelerometer lags the gyro"},
    {"low-pass", kLowPass, "sensor=both,hz=5,order=1,noise=white",
     "the sensor's own filter; noise=filtered passes its noise through too"},
    {"quantized", kQuantized, "bits=16,at=0,until=end",
     "readings are rounded, for 2000 deg/s and 16 g"},
    {"knock", kKnock, "deg=1,mm=0,direction=random,at=60",
     "the mount moves at once"},
    {"creep", kCreep, "deg=1,mm=0,direction=random,at=0,until=end",
     "the mount moves this much each hour"},
    {"gain", kGain, "sensor=gyro,factor=2,at=0,until=end",
     "a wrong range; -1 negates the sensor"},
    {"mirrored-axis", kMirroredAxis, "sensor=gyro,axis=z,at=0,until=end",
     "one axis of one sensor is reversed"},
    {"sensor-turned", kSensorTurned,
     "sensor=accel,axis=z,deg=90,at=0,until=end",
     "one sensor is turned against the other"},
    {"columns-swapped", kColumnsSwapped, "at=0,until=end",
     "gyro and accelerometer change places"},
    {"held", kHeld, "sensor=accel,hz=12.5,at=0,until=end",
     "readings are repeated between fresh ones"},
    {"either-fires", kEitherFires, "hz=40,at=0,until=end",
     "a row for each gyro reading, at half the rate, and each accelerometer's"},
    {"freezes", kFreezes, "ms=200,every=3,at=0,until=end",
     "both sensors freeze for a moment"},
    {"zeros", kZeros, "sensor=gyro,percent=15,at=0,until=end",
     "zeros for missing readings"},
    {"wrapping", kWrapping, "limit=1.5,at=0,until=end",
     "the gyro wraps around, in rad/s"},
    {"dead-band", kDeadBand, "limit=0.02,at=0,until=end",
     "small rates read zero, in rad/s"},
    {"repeated-stamps", kRepeatedStamps, "samples=2,at=0,until=end",
     "several samples have one stamp"},
    {"backward-stamps", kBackwardStamps, "percent=1,at=0,until=end",
     "single stamps step back"},
    {"counted-stamps", kCountedStamps, "percent=5,at=0,until=end",
     "stamps are counted from a wrong rate"},
    {"holes", kHoles, "ms=50,every=0.3,at=0,until=end",
     "short holes at a steady pace"},
    {"thinned", kThinned, "samples=2,at=0,until=end",
     "the rate drops to one sample in so many"},
    {"accel-lag", kAccelLag, "ms=50,at=0,until=end",
     "the driver passes on old accelerometer readings"},
    {"warm-up", kWarmUp, "deg-s=3,period=60,at=0,until=end",
     "the biases settle elsewhere, by 0.1 g for 3 deg/s"},
    {"load", kLoad, "pitch=-0.5,roll=0,at=0,until=end",
     "a road car's body sits nose down and to the right, in degrees"},
    {"skid", kSkid, "deg=10,at=60,every=never,until=end",
     "a road car's tail slides out for 3 s"},
    {"speed-stuck", kSpeedStuck, "at=60,until=end",
     "the speed repeats a value"},
    {"speed-unit", kSpeedUnit, "factor=3.6,at=0,until=end",
     "the speed is in a wrong unit"},
    {"speed-absent", kSpeedAbsent, "at=60,until=end", "no speed readings"},
};

struct NumberKey {
  Text name;
  double Fault::*field;
  double to_si;
};
constexpr NumberKey kNumberKeys[] = {
    {"at", &Fault::start_s, 1},
    {"until", &Fault::end_s, 1},
    {"every", &Fault::period_s, 1},
    {"period", &Fault::period_s, 1},
    {"hz", &Fault::frequency_hz, 1},
    {"mm", &Fault::shift_m, 1e-3},
    {"deg", &Fault::turn_rad, kRadPerDegree},
    {"pitch", &Fault::turn_rad, kRadPerDegree},
    {"roll", &Fault::size, kRadPerDegree},
    {"s", &Fault::size, 1},
    {"ms", &Fault::size, 1e-3},
    {"ppm", &Fault::size, 1e-6},
    {"percent", &Fault::size, 1e-2},
    {"swing", &Fault::size, kRadPerDegree},
    {"deg-s", &Fault::size, kRadPerDegree},
    {"samples", &Fault::size, 1},
    {"bits", &Fault::size, 1},
    {"factor", &Fault::size, 1},
    {"limit", &Fault::size, 1},
    {"rms", &Fault::size, 1},
};

// The pieces between any of the separators, without the empty ones.
std::vector<Text> Split(Text text, Text separators) {
  std::vector<Text> pieces;
  while (!text.empty()) {
    const size_t end = std::min(text.find_first_of(separators), text.size());
    if (end > 0) pieces.push_back(text.substr(0, end));
    text.remove_prefix(std::min(end + 1, text.size()));
  }
  return pieces;
}

// What stands before and after the first separator.
std::pair<Text, Text> Cut(Text text, char separator) {
  const size_t at = text.find(separator);
  if (at == Text::npos) return {text, {}};
  return {text.substr(0, at), text.substr(at + 1)};
}

std::optional<double> ToNumber(Text text) {
  if (text.starts_with('+')) text.remove_prefix(1);
  double value = 0;
  const char* const end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, value);
  if (error != std::errc() || stop != end || !std::isfinite(value)) return {};
  return value;
}

absl::Status Unexpected(Text what, Text found, Text expected) {
  constexpr size_t kMaxQuotedBytes = 60;
  return absl::InvalidArgumentError(absl::StrFormat(
      "%s is \"%s\", expected %s", std::string(what),
      absl::CHexEscape(std::string(found.substr(0, kMaxQuotedBytes))),
      std::string(expected)));
}

template <typename Entry, size_t kSize>
const Entry* Find(const Entry (&table)[kSize], Text name) {
  for (const Entry& entry : table) {
    if (entry.name == name) return &entry;
  }
  return nullptr;
}

template <typename Table>
std::string Names(const Table& table) {
  return absl::StrJoin(table, ", ", [](std::string* out, const auto& entry) {
    out->append(entry.name);
  });
}

absl::Status SetImu(Text name, std::span<const ImuModel> imus, Fault& fault) {
  std::string names;
  for (int i = 0; i < std::ssize(imus); ++i) {
    names += imus[i].id + ", ";
    if (imus[i].id != name) continue;
    fault.imu = i;
    return absl::OkStatus();
  }
  if (name != "all") return Unexpected("imu", name, names + "or all");
  fault.imu = kAllImus;
  return absl::OkStatus();
}

absl::Status SetSensor(Text name, Fault& fault) {
  const bool takes_both = fault.kind == kLowPass || fault.kind == kHeld;
  const SensorName* sensor = Find(kSensors, name);
  if (sensor == nullptr || (sensor->kind == Sensor::kBoth && !takes_both)) {
    return Unexpected("sensor", name,
                      takes_both ? "gyro, accel or both" : "gyro or accel");
  }
  fault.sensor = sensor->kind;
  return absl::OkStatus();
}

absl::Status SetKey(Text key, Text value, Fault& fault) {
  const size_t axis = value.size() == 1 ? Text("xyz").find(value) : Text::npos;
  if (const NumberKey* number = Find(kNumberKeys, key)) {
    const bool endless = (key == "until" && value == "end") ||
                         (key == "every" && value == "never");
    const std::optional<double> parsed = endless ? kForever : ToNumber(value);
    if (!parsed) return Unexpected(key, value, "a number");
    fault.*number->field = *parsed * number->to_si;
  } else if (key == "sensor") {
    return SetSensor(value, fault);
  } else if (key == "order") {
    if (value != "1" && value != "2") return Unexpected(key, value, "1 or 2");
    fault.order = value == "1" ? 1 : 2;
  } else if (key == "noise") {
    if (value != "white" && value != "filtered") {
      return Unexpected(key, value, "white or filtered");
    }
    fault.filters_noise = value == "filtered";
  } else if (key == "axis") {
    if (axis == Text::npos) return Unexpected(key, value, "x, y or z");
    fault.axis = static_cast<int>(axis);
  } else {
    if (axis == Text::npos && value != "random") {
      return Unexpected(key, value, "x, y, z or random");
    }
    constexpr Vector3 kAxes[] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}};
    fault.direction = axis == Text::npos ? Vector3{} : kAxes[axis];
  }
  return absl::OkStatus();
}

template <typename Table, typename Kind>
std::string NameOf(const Table& table, Kind kind) {
  for (const auto& entry : table) {
    if (entry.kind == kind) return std::string(entry.name);
  }
  return "unknown";
}

std::string DescribeFault(const Fault& fault, std::span<const ImuModel> imus) {
  std::string text = NameOf(kFaults, fault.kind);
  const Text keys = Find(kFaults, text)->keys;
  const size_t name_size = text.size();
  if (!IsOfVehicle(fault.kind))
    text += ",imu=" + (fault.imu == kAllImus ? "all" : imus[fault.imu].id);
  for (const Text setting : Split(keys, ",")) {
    const Text name = Cut(setting, '=').first;
    if (name == "sensor") text += ",sensor=" + NameOf(kSensors, fault.sensor);
    if (name == "order") absl::StrAppendFormat(&text, ",order=%d", fault.order);
    if (name == "noise" && fault.filters_noise) text += ",noise=filtered";
    const NumberKey* key = Find(kNumberKeys, name);
    if (key == nullptr || fault.*key->field == kForever) continue;
    absl::StrAppendFormat(&text, ",%s=%g", std::string(key->name),
                          fault.*key->field / key->to_si);
  }
  text[name_size] = ':';
  return text;
}

}  // namespace

absl::StatusOr<Motion> ParseMotion(std::string_view spec) {
  std::vector<Text> parts = Split(spec, ", ");
  Motion motion = {.legs = {}};
  motion.repeat = parts.size() > 1 && parts.back() == "repeat";
  if (motion.repeat) parts.pop_back();
  if (parts.empty()) parts.emplace_back();
  for (const Text& part : parts) {
    const auto [name, seconds] = Cut(part, ':');
    const MotionName* known = Find(kMotions, name);
    if (known == nullptr) {
      return Unexpected("the motion", name, "one of " + Names(kMotions));
    }
    const bool endless =
        seconds.empty() && &part == &parts.back() && !motion.repeat;
    const double duration_s =
        endless ? kForever : ToNumber(seconds).value_or(0);
    if (duration_s < 1) {
      return Unexpected("a leg", part, "a name and seconds, such as car:300");
    }
    motion.legs.push_back({known->kind, duration_s});
  }
  return motion;
}

absl::StatusOr<Fault> ParseFault(std::string_view spec,
                                 std::span<const ImuModel> imus) {
  const auto [name, settings] = Cut(spec, ':');
  const FaultName* known = Find(kFaults, name);
  if (known == nullptr) {
    return Unexpected("the fault", name, "one of " + Names(kFaults));
  }
  Fault fault = {.kind = known->kind, .imu = imus.size() == 1 ? 0 : 1};
  absl::Status status;
  std::vector<std::string> keys;
  if (!IsOfVehicle(fault.kind)) keys.emplace_back("imu");
  for (const Text setting : Split(known->keys, ",")) {
    const auto [key, value] = Cut(setting, '=');
    keys.emplace_back(key);
    status.Update(SetKey(key, value, fault));
  }
  // Whoever asks for a shift alone does not want the default turn.
  if (settings.find("mm=") != Text::npos) fault.turn_rad = 0;
  for (const Text setting : Split(settings, ",")) {
    const auto [key, value] = Cut(setting, '=');
    if (std::find(keys.begin(), keys.end(), key) == keys.end()) {
      return Unexpected("a key of " + std::string(name), key,
                        "one of " + absl::StrJoin(keys, ", "));
    }
    status.Update(key == "imu" ? SetImu(value, imus, fault)
                               : SetKey(key, value, fault));
  }
  if (!status.ok()) return status;
  return fault;
}

absl::StatusOr<Incident> ParseIncident(std::string_view spec,
                                       std::span<const ImuModel> imus) {
  const auto [name, settings] = Cut(spec, ':');
  if (name != "knock" && name != "swap")
    return Unexpected("the incident", name, "knock or swap");
  Incident incident;
  std::vector<std::string> keys = {"before", "imu"};
  if (name == "knock") {
    keys.insert(keys.end(), {"deg", "mm", "direction"});
  } else {
    incident.kind = Incident::Kind::kSwap;
  }
  std::string as_fault = "knock:";
  for (const Text setting : Split(settings, ",")) {
    const auto [key, value] = Cut(setting, '=');
    if (std::find(keys.begin(), keys.end(), key) == keys.end()) {
      return Unexpected("a key of " + std::string(name), key,
                        "one of " + absl::StrJoin(keys, ", "));
    }
    if (key != "before") {
      as_fault.append(setting).append(",");
    } else if (!absl::SimpleAtoi(std::string(value), &incident.before_trip)) {
      return Unexpected(key, value, "a trip's number");
    }
  }
  const absl::StatusOr<Fault> knock = ParseFault(as_fault, imus);
  if (!knock.ok()) return knock.status();
  if (knock->imu == kAllImus) return Unexpected("imu", "all", "one IMU");
  incident.imu = knock->imu;
  incident.shift_m = knock->shift_m;
  incident.turn_rad = knock->turn_rad;
  incident.direction = knock->direction;
  return incident;
}

std::string Describe(const Scenario& scenario) {
  std::string text = absl::StrFormat("%g s:", scenario.duration_s);
  if (scenario.motion.poses.empty()) {
    for (const Leg& leg : scenario.motion.legs) {
      text += " " + NameOf(kMotions, leg.kind);
      if (leg.duration_s == kForever) continue;
      absl::StrAppendFormat(&text, ":%g", leg.duration_s);
    }
    text += scenario.motion.repeat ? " repeat\n" : "\n";
  } else {
    absl::StrAppendFormat(&text, " %d poses\n", scenario.motion.poses.size());
  }
  for (const ImuModel& imu : scenario.imus) {
    const auto [x, y, z] = imu.position_m;
    absl::StrAppendFormat(&text,
                          "%s at (%.3f, %.3f, %.3f) m, %g Hz, offset %g s\n",
                          imu.id, x, y, z, imu.rate_hz, imu.time_offset_s);
  }
  for (const Fault& fault : scenario.faults) {
    text += DescribeFault(fault, scenario.imus) + "\n";
  }
  return text;
}

std::string MotionHelp() {
  return Names(kMotions) +
         "; or a schedule in seconds, such as parked:600,car:300,repeat";
}

std::string FaultHelp() {
  std::string help =
      "A fault is KIND or KIND:KEY=VALUE,... One of an IMU takes imu=NAME or "
      "imu=all\n(default: the second IMU, or the only one). Times are seconds "
      "from the start.\nKinds and their defaults:\n";
  for (const FaultName& fault : kFaults) {
    absl::StrAppendFormat(&help, "  %s:%s\n      %s\n", std::string(fault.name),
                          std::string(fault.keys), std::string(fault.summary));
  }
  return help;
}

}  // namespace rigcal::simulation
