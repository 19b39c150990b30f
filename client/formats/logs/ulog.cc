// A PX4 ULog is a run of messages, each a length, a type letter and a body.
// Format messages describe the topics, to which later ones subscribe by number.
#include <array>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "rigcal/client/formats/io/byte_stream.h"
#include "rigcal/client/formats/io/bytes.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/logs/autopilot.h"

namespace rigcal::formats {
namespace {

using Kind = Field::Kind;

constexpr size_t kFileHeaderBytes = 16;
constexpr size_t kHeaderBytes = 3;
constexpr absl::string_view kSyncMarker = "\x2F\x73\x13\x20\x25\x0C\xBB\x12";
constexpr int kMostInstances = 10;

enum Topic {
  kGyro,
  kAccel,
  kGyroFifo,
  kAccelFifo,
  kIntegrated,
  kCombined,
  kTopics
};
constexpr std::array<absl::string_view, kTopics> kTopicNames = {
    "sensor_gyro",       "sensor_accel", "sensor_gyro_fifo",
    "sensor_accel_fifo", "vehicle_imu",  "sensor_combined"};

Topic TopicNamed(absl::string_view name) {
  return static_cast<Topic>(
      std::find(kTopicNames.begin(), kTopicNames.end(), name) -
      kTopicNames.begin());
}

// From "float" or "int16_t[32]". Nothing for a nested type, which no IMU's
// topic has before its readings.
std::optional<Field> FieldOfType(absl::string_view type) {
  static constexpr std::pair<absl::string_view, Field> kTypes[] = {
      {"int8_t", {Kind::kSigned, 1}},  {"uint8_t", {Kind::kUnsigned, 1}},
      {"int16_t", {Kind::kSigned, 2}}, {"uint16_t", {Kind::kUnsigned, 2}},
      {"int32_t", {Kind::kSigned, 4}}, {"uint32_t", {Kind::kUnsigned, 4}},
      {"int64_t", {Kind::kSigned, 8}}, {"uint64_t", {Kind::kUnsigned, 8}},
      {"float", {Kind::kReal, 4}},     {"double", {Kind::kReal, 8}},
      {"bool", {Kind::kUnsigned, 1}},  {"char", {Kind::kOther, 1}}};
  const std::vector<absl::string_view> parts =
      absl::StrSplit(type, absl::ByAnyChar("[]"));
  uint32_t count = 1;
  if (parts.size() > 1 && !absl::SimpleAtoi(parts[1], &count))
    return std::nullopt;
  for (auto [name, field] : kTypes) {
    field.count = count;
    if (name == parts[0]) return field;
  }
  return std::nullopt;
}

// The fields of all the topics above. Each has some of them.
struct Format {
  Format() = default;
  explicit Format(const RecordLayout& layout)
      : time(layout["timestamp_sample"].size > 0 ? layout["timestamp_sample"]
                                                 : layout["timestamp"]),
        device(layout["device_id"]),
        axes{layout["x"], layout["y"], layout["z"]},
        step(layout["dt"]),
        scale(layout["scale"]),
        samples(layout["samples"]),
        turn(layout["delta_angle"]),
        turn_step(layout["delta_angle_dt"]),
        velocity(layout["delta_velocity"]),
        velocity_step(layout["delta_velocity_dt"]),
        gyro(layout["gyro_rad"]),
        accel(layout["accelerometer_m_s2"]) {}

  Field time, device;
  std::array<Field, 3> axes;
  Field step, scale, samples;
  Field turn, turn_step, velocity, velocity_step;
  Field gyro, accel;
};

Vector3 ReadVector(const Field& field, absl::string_view body,
                   double factor = 1) {
  return {factor * field.Read(body, 0), factor * field.Read(body, 1),
          factor * field.Read(body, 2)};
}

struct Sensor {
  std::shared_ptr<Channel> channel;
  double device = 0;

  void Append(double time_us, const Vector3& gyro, const Vector3& accel) const {
    if (const auto stamp_ns = MicrosecondsToNs(time_us)) {
      channel->Append({*stamp_ns, gyro, accel});
    }
  }
};

void ReadSamples(Topic topic, const Format& format, absl::string_view body,
                 Sensor& sensor) {
  const double time_us = format.time.Read(body);
  sensor.device = format.device.Read(body);
  if (topic == kCombined) {
    sensor.Append(time_us, ReadVector(format.gyro, body),
                  ReadVector(format.accel, body));
  } else if (topic == kIntegrated) {
    // Means over the interval that ends at the stamp.
    const double step_us = format.turn_step.Read(body);
    sensor.Append(time_us - step_us / 2,
                  ReadVector(format.turn, body, 1e6 / step_us),
                  ReadVector(format.velocity, body,
                             1e6 / format.velocity_step.Read(body)));
  } else {
    // A FIFO's stamp is that of its last sample.
    const bool fifo = topic == kGyroFifo || topic == kAccelFifo;
    const double count = fifo ? format.samples.Read(body) : 1;
    const double scale = fifo ? format.scale.Read(body) : 1;
    const double step_us = fifo ? format.step.Read(body) : 0;
    for (size_t i = 0;
         i < count && i < std::min(format.axes[0].count, body.size()); ++i) {
      const auto value = [&](int axis) {
        return scale * format.axes[axis].Read(body, i);
      };
      const Vector3 reading = {value(0), value(1), value(2)};
      sensor.Append(time_us - (count - 1 - i) * step_us, reading, reading);
    }
  }
}

class UlogScanner {
 public:
  UlogScanner(const File& file, Scan& scan) : file_(file), scan_(scan) {}

  absl::Status Run() {
    ByteStream stream(file_);
    stream.Skip(kFileHeaderBytes);
    uint64_t damaged = 0;
    while (!stream.AtEnd() && stream.offset() < end_) {
      const uint64_t offset = stream.offset();
      scan_.ReportProgress(file_, offset);
      Bytes header(stream.Read(kHeaderBytes).value_or(""));
      const auto length = header.Get<uint16_t>();
      const char type = header.Get<char>();
      const auto body =
          absl::ascii_isupper(type) ? stream.Read(length) : std::nullopt;
      if (body && stream.offset() <= end_) {
        RIGCAL_FORMATS_TRY(ReadMessage(type, *body));
      } else if (SkipToSyncMarker(stream)) {
        ++damaged;
      } else {
        scan_.ReportCut(file_, offset);
        break;
      }
    }
    scan_.ReportDamage(file_, damaged, "stretches");
    AddBest({Paired(kGyro, kAccel), Paired(kGyroFifo, kAccelFifo),
             Whole(kIntegrated), Whole(kCombined)},
            scan_);
    return absl::OkStatus();
  }

 private:
  static bool SkipToSyncMarker(ByteStream& stream) {
    while (stream.Peek(kSyncMarker.size()) != kSyncMarker) {
      if (!stream.Skip(1)) return false;
    }
    return stream.Skip(kSyncMarker.size());
  }

  absl::Status ReadMessage(char type, absl::string_view body) {
    Bytes bytes(body);
    if (type == 'B') return ReadFlags(bytes);
    if (type == 'F') ReadFormat(body);
    if (type == 'A') {
      const auto instance = bytes.Get<uint8_t>();
      const auto id = bytes.Get<uint16_t>();
      const Topic topic = TopicNamed(bytes.rest());
      subscriptions_.erase(id);
      if (topic != kTopics && instance < kMostInstances) {
        subscriptions_[id] = {topic, instance};
      }
    }
    if (type == 'D') {
      const auto found = subscriptions_.find(bytes.Get<uint16_t>());
      if (found == subscriptions_.end()) return absl::OkStatus();
      const auto [topic, instance] = found->second;
      Sensor& sensor = sensors_[topic][instance];
      if (!sensor.channel) sensor.channel = scan_.NewChannel();
      ReadSamples(topic, formats_[topic], bytes.rest(), sensor);
    }
    return absl::OkStatus();
  }

  absl::Status ReadFlags(Bytes bytes) {
    bytes.Take(sizeof(uint64_t));  // Those that a reader may ignore.
    const auto flags = bytes.Get<uint64_t>();
    if (flags > 1) {
      return BadInput(file_.name(),
                      " uses a later ULog format than rigcal reads; "
                      "convert it with ulog2csv");
    }
    // What follows there is a crash dump.
    if (const auto appended = bytes.Get<uint64_t>();
        flags == 1 && appended > 0) {
      end_ = appended;
    }
    return absl::OkStatus();
  }

  // "name:type field;type field;"
  void ReadFormat(absl::string_view text) {
    using Halves = std::pair<absl::string_view, absl::string_view>;
    const Halves named = absl::StrSplit(text, ':');
    const Topic topic = TopicNamed(named.first);
    if (topic == kTopics) return;
    RecordLayout layout;
    for (const absl::string_view entry : absl::StrSplit(named.second, ';')) {
      const Halves typed = absl::StrSplit(entry, ' ');
      const std::optional<Field> field = FieldOfType(typed.first);
      if (!field) break;
      const std::string name(typed.second);
      layout.Add(name, *field);
    }
    formats_[topic] = Format(layout);
  }

  static LoggedImu Named(Topic topic, int instance,
                         std::shared_ptr<Channel> channel) {
    return {absl::StrCat(kTopicNames[topic], "[", instance, "]"),
            absl::StrCat("imu", instance), std::move(channel)};
  }

  std::vector<LoggedImu> Whole(Topic topic) const {
    std::vector<LoggedImu> imus;
    for (int i = 0; i < kMostInstances; ++i) {
      const Sensor& sensor = sensors_[topic][i];
      if (sensor.channel) imus.push_back(Named(topic, i, sensor.channel));
    }
    return imus;
  }

  // A gyro goes with the accelerometer of the same device, or else with that of
  // the same instance, as where the two are separate chips.
  std::vector<LoggedImu> Paired(Topic gyro_topic, Topic accel_topic) {
    const auto& gyros = sensors_[gyro_topic];
    const auto& accels = sensors_[accel_topic];
    const auto partner = [](const Sensor& sensor, const auto& others) {
      return std::find_if(others.begin(), others.end(),
                          [&](const Sensor& other) {
                            return other.channel && sensor.device != 0 &&
                                   other.device == sensor.device;
                          });
    };
    std::vector<LoggedImu> imus;
    for (int i = 0; i < kMostInstances; ++i) {
      auto accel = partner(gyros[i], accels);
      if (accel == accels.end() || accels[i].device == gyros[i].device) {
        accel = accels.begin() + i;
        if (accel->device != gyros[i].device &&
            partner(*accel, gyros) != gyros.end())
          continue;
      }
      if (!gyros[i].channel || !accel->channel) continue;
      imus.push_back(
          Named(gyro_topic, i, Pair(gyros[i].channel, accel->channel, scan_)));
    }
    return imus;
  }

  const File& file_;
  Scan& scan_;
  uint64_t end_ = UINT64_MAX;
  std::array<Format, kTopics> formats_;
  std::map<uint16_t, std::pair<Topic, int>> subscriptions_;
  std::array<std::array<Sensor, kMostInstances>, kTopics> sensors_;
};

}  // namespace

absl::Status ScanUlog(const File& file, Scan& scan) {
  return UlogScanner(file, scan).Run();
}

}  // namespace rigcal::formats
