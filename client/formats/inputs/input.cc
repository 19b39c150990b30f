#include "rigcal/client/formats/inputs/input.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <filesystem>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "rigcal/client/formats/inputs/flags.h"
#include "rigcal/client/formats/io/errors.h"

namespace rigcal::formats {
namespace {

namespace fs = std::filesystem;

struct Container {
  absl::string_view magic;
  const char* format;
  absl::Status (*scan)(const File&, Scan&);
};

constexpr Container kContainers[] = {
    {"#ROSBAG V", "ROS 1 bag", ScanRos1Bag},
    {"\x89MCAP", "MCAP", ScanMcap},
    {"SQLite format 3", "ROS 2 db3", ScanRos2Db3},
    {"ULog\x01\x12\x35", kPx4Format, ScanUlog},
    {"\xA3\x95", kArduPilotFormat, ScanDataFlash}};

bool IsFlightLog(const Container& container) {
  return container.scan == ScanUlog || container.scan == ScanDataFlash;
}

// What users may well hand over, and must convert first.
constexpr std::pair<absl::string_view, const char*> kRefused[] = {
    {"\x1F\x8B",
     "is compressed with gzip; unpack it, or pipe zcat into the input -"},
    {"\x28\xB5\x2F\xFD", "is compressed with zstd; unpack it with zstd -d"},
    {"\xFD"
     "7zXZ",
     "is compressed with xz; unpack it with unxz"},
    {"BZh9", "is compressed with bzip2; unpack it with bunzip2"},
    {"PK\x03\x04",
     "is a zip archive or a workbook; unpack it, or save the sheet as CSV"},
    {"\xD0\xCF\x11\xE0", "is an Excel workbook; save the sheet as CSV"},
    {"FMT, 128, 89",
     "is an ArduPilot log as text; give the .bin that it was made from"}};

// Null for what may be a CSV.
absl::StatusOr<const Container*> Recognize(const File& file) {
  if (file.is_pipe()) return nullptr;
  std::array<char, 64> bytes;
  RIGCAL_FORMATS_LET(count, file.Read(0, bytes));
  const absl::string_view head(bytes.data(), count);
  for (const Container& container : kContainers) {
    if (absl::StartsWith(head, container.magic)) return &container;
  }
  for (const auto& [magic, advice] : kRefused) {
    if (absl::StartsWith(head, magic))
      return BadInput(file.name(), " ", advice);
  }
  return nullptr;
}

// `model` has what all of the scan's IMUs share.
absl::StatusOr<Input> Collect(const Scan& scan, const InputImu& model,
                              const InputPath& path) {
  RIGCAL_FORMATS_TRY(scan.status());
  Input input;
  input.is_collection = true;
  input.speed_topics.assign(scan.speed_topics().begin(),
                            scan.speed_topics().end());
  for (const LoggedImu& logged : scan.imus()) {
    const std::string at =
        absl::StrCat(model.source.path, ": ", Quoted(logged.topic));
    if (logged.channel->size() == 0) {
      Warn(scan.warn(), at, " has no samples");
      continue;
    }
    if (logged.channel->lacks_stamps()) {
      Warn(scan.warn(), at,
           " has no stamps in its headers, so the less exact "
           "receive times are used");
    }
    InputImu imu = {model.source, model.gyro_to_si, model.accel_to_si, nullptr,
                    logged.channel};
    imu.source.name =
        path.named_by_user ? path.name + "/" + logged.name : logged.name;
    imu.source.topic = logged.topic;
    imu.source.rate_hz = logged.channel->rate_hz();
    input.imus.push_back(std::move(imu));
  }
  if (input.imus.empty()) {
    const std::vector<std::string> others(scan.other_topics().begin(),
                                          scan.other_topics().end());
    return BadInput(
        model.source.path, " holds no IMU samples",
        others.empty() ? "" : "; its topics, none a sensor_msgs/Imu, are ",
        Listed(others));
  }
  if (input.imus.size() == 1 && path.named_by_user)
    input.imus[0].source.name = path.name;
  return input;
}

// The files are the parts of one recording, in order. Returns the last one's
// container, or null if none is a bag.
absl::StatusOr<const Container*> ScanParts(
    const std::vector<std::string>& parts, Scan& scan) {
  const Container* last = nullptr;
  for (const std::string& part : parts) {
    RIGCAL_FORMATS_LET(file, File::Open(part));
    RIGCAL_FORMATS_LET(container, Recognize(*file));
    if (container == nullptr) {
      Warn(scan.warn(), part, " is not a bag, and is left out");
      continue;
    }
    last = container;
    if (scan.wanted() == Signal::kSpeed && IsFlightLog(*container)) {
      return BadInput(part, ": no speed is read from this format, ",
                      container->format, "; give a CSV or a ROS bag");
    }
    RIGCAL_FORMATS_TRY(container->scan(*file, scan));
  }
  return last;
}

absl::StatusOr<Input> OpenContainer(const std::vector<std::string>& parts,
                                    const InputPath& path,
                                    const InputOptions& options) {
  Scan scan(options.warn, options.on_open_progress);
  RIGCAL_FORMATS_LET(container, ScanParts(parts, scan));
  InputImu model;
  model.source.path = path.path;
  if (container != nullptr) {
    model.source.format = container->format;
    if (IsFlightLog(*container)) model.source.time_unit = "us";
  }
  return Collect(scan, model, path);
}

absl::StatusOr<Input> SpoolCsv(CsvReader& reader, const InputImu& model,
                               const InputPath& path,
                               const InputOptions& options) {
  // A reader gives a few hundred rows at a time.
  constexpr int kReadsPerReport = 64;
  Scan scan(options.warn, nullptr);
  std::vector<Channel*> channels;
  std::vector<TimedSample> rows;
  for (uint64_t reads = 1; reads == 1 || !rows.empty(); ++reads) {
    rows.clear();
    RIGCAL_FORMATS_TRY(reader.Read(rows));
    while (channels.size() < reader.imu_names().size()) {
      channels.push_back(scan.ChannelOf(reader.imu_names()[channels.size()]));
    }
    for (size_t i = 0; i < rows.size(); ++i) {
      Channel* channel = channels[reader.imu_of_sample()[i]];
      if (channel != nullptr) channel->Append(rows[i].sample);
    }
    if (options.on_open_progress && reads % kReadsPerReport == 0) {
      options.on_open_progress(reader.progress().value_or(0));
    }
  }
  RIGCAL_FORMATS_LET(input, Collect(scan, model, path));
  // With one IMU, it is a file like any other.
  if (input.imus.size() == 1) input.imus[0].source.name = path.name;
  return std::move(input);
}

absl::StatusOr<Input> OpenLive(std::unique_ptr<CsvReader> reader,
                               const InputImu& model,
                               const InputOptions& options) {
  RIGCAL_FORMATS_LET(range, RangeOf(options));
  Input input;
  input.is_collection = true;
  input.live = std::make_unique<LiveSource>(
      std::move(reader), model.source.path, range, options.warn);
  std::vector<std::string> topics;
  topics.reserve(options.topics.size());
  for (const std::string& text : options.topics)
    topics.push_back(SplitName(text).value);
  if (topics.empty()) {
    RIGCAL_FORMATS_LET(heard,
                       input.live->Discover(FewestImus(options.vehicle)));
    topics = heard;
  }
  for (const std::string& topic : topics) {
    InputImu imu = {model.source, model.gyro_to_si, model.accel_to_si, nullptr,
                    nullptr};
    imu.source.topic = topic;
    imu.source.name = NameOfTopic(topic);
    input.imus.push_back(std::move(imu));
  }
  return input;
}

absl::StatusOr<Input> OpenFile(const InputPath& path,
                               const InputOptions& options) {
  RIGCAL_FORMATS_LET(file, File::Open(path.path));
  RIGCAL_FORMATS_LET(container, Recognize(*file));
  if (container != nullptr) return OpenContainer({path.path}, path, options);
  RIGCAL_FORMATS_LET(csv, CsvOptionsFor(options, path.name));
  RIGCAL_FORMATS_LET(reader, CsvReader::Open(file, csv));
  const TableUnits& units = reader->units();
  InputImu imu;
  imu.source = {path.name,
                "",
                file->name(),
                "CSV",
                units.dates ? "date" : units.time.name,
                units.readings[0].name,
                units.readings[3].name,
                units.rate_hz};
  imu.gyro_to_si = units.readings[0].to_si;
  imu.accel_to_si = units.readings[3].to_si;
  if (reader->has_imu_column()) {
    return file->is_pipe() && options.inputs.size() == 1
               ? OpenLive(std::move(reader), imu, options)
               : SpoolCsv(*reader, imu, path, options);
  }
  imu.reader = std::move(reader);
  Input input;
  input.imus.push_back(std::move(imu));
  return input;
}

// With part 10 after part 9.
std::vector<fs::path> Entries(const fs::path& folder) {
  std::vector<fs::path> entries;
  std::error_code error;
  for (fs::directory_iterator it(folder, error), end; it != end;
       it.increment(error)) {
    if (!absl::StartsWith(it->path().filename().string(), "."))
      entries.push_back(it->path());
  }
  std::sort(entries.begin(), entries.end(),
            [](const fs::path& a, const fs::path& b) {
              return strverscmp(a.c_str(), b.c_str()) < 0;
            });
  return entries;
}

std::string ExtensionOf(const fs::path& path) {
  return absl::AsciiStrToLower(path.extension().string());
}

bool IsNamedAsBag(const fs::path& path) {
  const std::string extension = ExtensionOf(path);
  return extension == ".mcap" || extension == ".db3" || extension == ".bag" ||
         extension == ".zstd" || absl::EndsWith(path.string(), ".bag.active");
}

// A bag's metadata stands for its folder.
std::string Resolved(const fs::path& path) {
  std::error_code ignored;
  if (path.filename() != "metadata.yaml") return path;
  return fs::absolute(path, ignored).parent_path();
}

// A bag's parts, or EuRoC's imuN/data.csv, or else each CSV but the speed's.
absl::StatusOr<Input> OpenFolder(const InputPath& path,
                                 const InputOptions& options) {
  std::error_code ignored;
  const fs::path euroc = fs::path(path.path) / "mav0";
  const fs::path odometry = NameInputs({options.odometry})[0].path;
  std::vector<std::string> parts;
  std::vector<InputPath> sensors;
  std::vector<InputPath> tables;
  for (const fs::path& entry : Entries(
           fs::is_directory(euroc, ignored) ? euroc : fs::path(path.path))) {
    const std::string name = entry.filename().string();
    if (IsNamedAsBag(entry)) {
      parts.push_back(entry);
    } else if (absl::StartsWithIgnoreCase(name, "imu") &&
               fs::exists(entry / "data.csv", ignored)) {
      sensors.push_back({entry / "data.csv", name});
    } else if (ExtensionOf(entry) == ".csv" &&
               !fs::equivalent(entry, odometry, ignored)) {
      tables.push_back({entry, entry.stem()});
    }
  }
  if (!parts.empty()) return OpenContainer(parts, path, options);
  if (sensors.empty()) sensors = tables;
  if (sensors.empty()) {
    return BadInput(path.path,
                    " is a folder without a bag, imu0/data.csv or CSV files");
  }
  Input input;
  input.is_collection = true;
  for (InputPath& sensor : sensors) {
    if (path.named_by_user) {
      sensor.name =
          sensors.size() == 1 ? path.name : path.name + "/" + sensor.name;
    }
    RIGCAL_FORMATS_LET(opened, OpenFile(sensor, options));
    for (InputImu& imu : opened.imus) input.imus.push_back(std::move(imu));
  }
  return input;
}

}  // namespace

std::vector<InputPath> NameInputs(const std::vector<std::string>& inputs) {
  std::vector<InputPath> paths;
  std::error_code ignored;
  for (const std::string& input : inputs) {
    const Named named = SplitName(input);
    if (!named.name.empty() && !fs::exists(input, ignored)) {
      paths.push_back({named.value, named.name, true});
    } else {
      paths.push_back(
          {input, input == "-" ? "stdin" : fs::path(input).stem().string()});
    }
  }
  // Files of one name, such as imu0/data.csv and imu1/data.csv, differ in their
  // folders.
  const std::vector<InputPath> by_stem = paths;
  for (InputPath& path : paths) {
    const auto clashes = [&](const InputPath& other) {
      return other.name == path.name && other.path != path.path;
    };
    if (!path.named_by_user &&
        std::any_of(by_stem.begin(), by_stem.end(), clashes)) {
      path.name = fs::absolute(path.path, ignored)
                      .lexically_normal()
                      .parent_path()
                      .filename();
    }
  }
  return paths;
}

absl::StatusOr<Input> OpenInput(const InputPath& input,
                                const InputOptions& options) {
  std::error_code ignored;
  InputPath resolved = input;
  resolved.path = Resolved(input.path);
  return fs::is_directory(resolved.path, ignored)
             ? OpenFolder(resolved, options)
             : OpenFile(input, options);
}

bool IsPipe(const std::string& path) {
  std::error_code ignored;
  return path == "-" || fs::is_other(path, ignored);
}

absl::StatusOr<bool> ScanIfBag(const std::string& path, Scan& scan) {
  std::error_code ignored;
  std::vector<std::string> parts;
  if (const std::string folder = Resolved(path);
      fs::is_directory(folder, ignored)) {
    for (const fs::path& entry : Entries(folder)) {
      if (IsNamedAsBag(entry)) parts.push_back(entry);
    }
    if (parts.empty()) return BadInput(folder, " is a folder without a bag");
  } else {
    RIGCAL_FORMATS_LET(file, File::Open(path));
    RIGCAL_FORMATS_LET(container, Recognize(*file));
    if (container == nullptr) return false;
    parts.push_back(path);
  }
  RIGCAL_FORMATS_TRY(ScanParts(parts, scan).status());
  return true;
}

}  // namespace rigcal::formats
