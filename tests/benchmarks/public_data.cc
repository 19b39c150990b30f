#include "rigcal/tests/benchmarks/public_data.h"

#include <yaml-cpp/yaml.h>

#include <cstdio>

#include "rigcal/client/formats/rig_file.h"

namespace rigcal::bench {
namespace {

formats::InputOptions NumberedFiles(const std::string& stem, int count) {
  formats::InputOptions options;
  for (int i = 1; i <= count; ++i) {
    options.inputs.push_back(DataFile(stem + std::to_string(i) + ".csv"));
  }
  return options;
}

Source OneFile(const std::string& name, const std::string& relative) {
  Source source = {name, {}, {}};
  source.options.inputs = {DataFile(relative)};
  return source;
}

}  // namespace

Source MagpieSource(const std::string& run) {
  return {run,
          NumberedFiles("magpie2/" + run + "/imu", 5),
          {DataFile("magpie2/rig.yaml")}};
}

Source BoardSource() {
  return {"mimu4444", NumberedFiles("mimu4444/imu", 8), {}};
}

Source QuadrotorSource(const std::string& flight) {
  const std::string name = "quadrotor/" + flight;
  Source source = {name, NumberedFiles(name + "/IMU_", 4), {}};
  source.options.gyro_unit = {"deg/s"};
  return source;
}

std::vector<Source> RocketSources() {
  std::vector<Source> sources;
  for (const std::string name :
       {"rockets/piccard", "rockets/constanca", "rockets/drone_flight_2"}) {
    Source& source = sources.emplace_back(OneFile(name, name + ".csv"));
    source.options.gyro_unit = {"deg/s"};
    source.options.accel_unit = {"g"};
  }
  return sources;
}

std::vector<Source> LogSources() {
  std::vector<Source> sources;
  for (const std::string file :
       {"walk_three_imus_lz4.bag", "walk_three_imus_zstd.mcap",
        "ardupilot_three_imus.bin"}) {
    sources.push_back(OneFile(file, "formats/" + file));
  }
  return sources;
}

// JSON is YAML too.
Estimate LoadReference(const std::string& folder) {
  Estimate reference;
  const YAML::Node file = YAML::LoadFile(DataFile(folder + "/reference.json"));
  for (const YAML::Node& node : file["imus"]) {
    const auto number = [&](const char* field, const char* axis) {
      return node[field][axis].as<double>();
    };
    ImuEstimate& imu = reference.imus.emplace_back();
    imu.position_m = {number("position_m", "x"), number("position_m", "y"),
                      number("position_m", "z")};
    imu.orientation = {number("orientation", "x"), number("orientation", "y"),
                       number("orientation", "z"), number("orientation", "w")};
  }
  return reference;
}

Loaded Load(const Source& source) {
  formats::Recording recording = Must(formats::Recording::Open(source.options));
  Loaded loaded = {
      source.name,
      Must(formats::LoadRigConfig(source.rig_files, recording.imus())),
      {}};
  for (formats::Slice slice; Must(recording.Read(slice));) {
    loaded.slices.push_back(slice);
  }
  return loaded;
}

Replay Calibrate(const Bench& bench, const Loaded& loaded) {
  Calibrator calibrator = Must(Calibrator::Create(loaded.config));
  Replay replay;
  const auto note = [&](const std::vector<Update>& updates, double elapsed_s) {
    for (const Update& update : updates) {
      for (const Event& event : update.events) {
        if (IsAlarm(event)) replay.alarms.emplace_back(elapsed_s, event.imu_id);
        if (!bench.options().verbose) continue;
        std::printf("%8.2f s  %s %s %s: %s\n", elapsed_s,
                    Name(event.type).data(), event.code.c_str(),
                    event.imu_id.c_str(), event.message.c_str());
      }
    }
  };
  for (const formats::Slice& slice : loaded.slices) {
    for (int i = 0; i < std::ssize(slice.samples); ++i) {
      calibrator.AddSamples(i, slice.samples[i]).IgnoreError();
    }
    note(calibrator.Process(), slice.elapsed_s);
  }
  note(calibrator.Flush(), loaded.slices.back().elapsed_s);
  replay.estimate = calibrator.estimate();
  return replay;
}

}  // namespace rigcal::bench
