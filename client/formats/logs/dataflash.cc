// An ArduPilot DataFlash log is a run of records, each two marker bytes, a type
// and a body whose layout an earlier FMT record gave.
#include <array>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "rigcal/client/formats/io/byte_stream.h"
#include "rigcal/client/formats/io/bytes.h"
#include "rigcal/client/formats/logs/autopilot.h"

namespace rigcal::formats {
namespace {

using Kind = Field::Kind;

constexpr absl::string_view kMarker = "\xA3\x95";
constexpr size_t kHeaderBytes = 3;
constexpr uint8_t kFormatType = 128;
constexpr size_t kFormatBytes = 89;
constexpr int kMostInstances = 9;

// The filtered samples, and the raw ones of each sensor.
enum Source { kImu, kGyro, kAccel, kSources };
constexpr std::array<absl::string_view, kSources> kSourceNames = {"IMU", "GYR",
                                                                  "ACC"};

std::optional<Field> FieldOfCode(char code) {
  struct Codes {
    absl::string_view codes;
    Kind kind;
    size_t size;
  };
  // Scaled integers and text only have to be stepped over.
  static constexpr Codes kTable[] = {
      {"b", Kind::kSigned, 1},  {"BM", Kind::kUnsigned, 1},
      {"h", Kind::kSigned, 2},  {"H", Kind::kUnsigned, 2},
      {"i", Kind::kSigned, 4},  {"I", Kind::kUnsigned, 4},
      {"q", Kind::kSigned, 8},  {"Q", Kind::kUnsigned, 8},
      {"f", Kind::kReal, 4},    {"d", Kind::kReal, 8},
      {"cCg", Kind::kOther, 2}, {"eELn", Kind::kOther, 4},
      {"N", Kind::kOther, 16},  {"Za", Kind::kOther, 64}};
  for (const Codes& entry : kTable) {
    if (absl::StrContains(entry.codes, code))
      return Field{entry.kind, entry.size};
  }
  return std::nullopt;
}

absl::string_view UpToNul(absl::string_view text) {
  return text.substr(0, text.find('\0'));
}

// How to read one type of record that holds samples.
struct SampleFormat {
  Source source = kImu;
  // Older logs have a type for each IMU, and newer ones a field.
  int instance = 0;
  Field instance_field;
  Field time;
  double us_per_tick = 1;
  std::array<Field, 6> readings;
};

std::optional<SampleFormat> FindSampleFormat(absl::string_view name,
                                             const RecordLayout& layout) {
  const auto source =
      std::find(kSourceNames.begin(), kSourceNames.end(), name.substr(0, 3));
  if (source == kSourceNames.end()) return std::nullopt;
  SampleFormat format;
  format.source = static_cast<Source>(source - kSourceNames.begin());
  format.instance = name.size() > 3 ? name[3] - '1' : 0;
  format.instance_field = layout["I"];
  for (const char* time : {"SampleUS", "TimeUS", "TimeMS"}) {
    format.time = layout[time];
    format.us_per_tick = absl::EndsWith(time, "MS") ? 1000 : 1;
    if (format.time.kind != Kind::kOther) break;
  }
  format.readings = {layout["GyrX"], layout["GyrY"], layout["GyrZ"],
                     layout["AccX"], layout["AccY"], layout["AccZ"]};
  for (int i = format.source == kAccel ? 3 : 0;
       i < (format.source == kGyro ? 3 : 6); ++i) {
    if (format.readings[i].kind != Kind::kReal) return std::nullopt;
  }
  return format;
}

class DataFlashScanner {
 public:
  DataFlashScanner(const File& file, Scan& scan) : file_(file), scan_(scan) {
    lengths_[kFormatType] = kFormatBytes;
  }

  void Run() {
    ByteStream stream(file_);
    uint64_t damaged = 0;
    // Where the last record ended.
    uint64_t end = 0;
    while (!stream.AtEnd()) {
      const absl::string_view record = WholeRecord(stream);
      if (record.empty()) {
        stream.Skip(1);
        continue;
      }
      if (stream.offset() != end) ++damaged;
      const uint8_t type = record[2];
      if (type == kFormatType) {
        ReadFormat(record.substr(kHeaderBytes));
      } else if (const std::optional<SampleFormat>& format = formats_[type]) {
        ReadSample(*format, record.substr(kHeaderBytes));
      }
      stream.Skip(record.size());
      end = stream.offset();
      scan_.ReportProgress(file_, end);
    }
    scan_.ReportDamage(file_, damaged, "stretches");
    if (end != file_.size()) scan_.ReportCut(file_, end);
    AddImus();
  }

 private:
  // Records have no checksum. One is believed if the next marker, the end of
  // the file or erased memory follows it.
  absl::string_view WholeRecord(ByteStream& stream) const {
    const absl::string_view header = stream.Peek(kHeaderBytes);
    if (header.size() < kHeaderBytes || !absl::StartsWith(header, kMarker))
      return {};
    const size_t length = lengths_[static_cast<uint8_t>(header[2])];
    const absl::string_view bytes = stream.Peek(length + kMarker.size());
    if (length < kHeaderBytes || bytes.size() < length) return {};
    const absl::string_view next = bytes.substr(length);
    const bool whole = absl::StartsWith(kMarker, next) || next == "\xFF\xFF";
    return whole ? bytes.substr(0, length) : "";
  }

  void ReadFormat(absl::string_view body) {
    Bytes bytes(body);
    const auto type = bytes.Get<uint8_t>();
    const auto length = bytes.Get<uint8_t>();
    const absl::string_view name = UpToNul(bytes.Take(4));
    const absl::string_view codes = UpToNul(bytes.Take(16));
    const std::vector<std::string> labels =
        absl::StrSplit(UpToNul(bytes.Take(64)), ',');
    if (type == kFormatType) return;
    lengths_[type] = length;
    RecordLayout layout;
    for (size_t i = 0; i < std::min(codes.size(), labels.size()); ++i) {
      const std::optional<Field> field = FieldOfCode(codes[i]);
      if (!field) break;
      layout.Add(labels[i], *field);
    }
    formats_[type] = FindSampleFormat(name, layout);
  }

  void ReadSample(const SampleFormat& format, absl::string_view body) {
    const double instance = format.instance_field.kind == Kind::kOther
                                ? format.instance
                                : format.instance_field.Read(body);
    const auto stamp_ns =
        MicrosecondsToNs(format.time.Read(body) * format.us_per_tick);
    if (!(instance >= 0 && instance < kMostInstances) || !stamp_ns) return;
    Sensor& sensor = sensors_[format.source][static_cast<int>(instance)];
    if (!sensor.channel) sensor.channel = scan_.NewChannel();
    const bool may_overflow = format.time.size == 4 && format.us_per_tick == 1;
    const auto value = [&](int i) { return format.readings[i].Read(body); };
    sensor.channel->Append(
        {may_overflow ? sensor.counter.Unwrap(*stamp_ns) : *stamp_ns,
         {value(0), value(1), value(2)},
         {value(3), value(4), value(5)}});
  }

  void AddImus() {
    std::vector<LoggedImu> filtered;
    std::vector<LoggedImu> raw;
    for (int i = 0; i < kMostInstances; ++i) {
      // Counted from 1, as ArduPilot's parameters are.
      const std::string name = absl::StrCat("imu", i + 1);
      if (const auto& imu = sensors_[kImu][i].channel) {
        filtered.push_back({absl::StrCat("IMU[", i, "]"), name, imu});
      }
      const auto& gyro = sensors_[kGyro][i].channel;
      const auto& accel = sensors_[kAccel][i].channel;
      if (gyro && accel) {
        raw.push_back(
            {absl::StrCat("GYR[", i, "]"), name, Pair(gyro, accel, scan_)});
      }
    }
    AddBest({filtered, raw}, scan_);
  }

  struct Sensor {
    std::shared_ptr<Channel> channel;
    CounterUnwrapper counter{1000};
  };

  const File& file_;
  Scan& scan_;
  // By type.
  std::array<uint8_t, 256> lengths_ = {};
  std::vector<std::optional<SampleFormat>> formats_{256};
  std::array<std::array<Sensor, kMostInstances>, kSources> sensors_;
};

}  // namespace

absl::Status ScanDataFlash(const File& file, Scan& scan) {
  DataFlashScanner(file, scan).Run();
  return absl::OkStatus();
}

}  // namespace rigcal::formats
