// From one INPUT to its IMUs, by what the file or folder holds.
#ifndef RIGCAL_CLIENT_FORMATS_INPUTS_INPUT_H_
#define RIGCAL_CLIENT_FORMATS_INPUTS_INPUT_H_

#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/logs/scan.h"
#include "rigcal/client/formats/merge/live_source.h"
#include "rigcal/client/formats/recording.h"

namespace rigcal::formats {

inline constexpr char kArduPilotFormat[] = "ArduPilot log";
inline constexpr char kPx4Format[] = "PX4 ULog";

struct InputImu {
  ImuSource source;
  // What its readings have been multiplied by.
  double gyro_to_si = 1;
  double accel_to_si = 1;
  // One of these, unless it comes from a live source.
  std::unique_ptr<SampleReader> reader;
  std::shared_ptr<Channel> channel;
};

struct Input {
  std::vector<InputImu> imus;
  // A bag, a log, a folder or a CSV with an IMU column: --topic picks from it.
  bool is_collection = false;
  std::unique_ptr<LiveSource> live;
  // Those of a bag that --odometry could read.
  std::vector<std::string> speed_topics;
};

struct InputPath {
  std::string path;
  // Of its IMU if it has one. Flags may address it by this.
  std::string name;
  bool named_by_user = false;
};

// Splits NAME=FILE, and names the others after their files.
std::vector<InputPath> NameInputs(const std::vector<std::string>& inputs);

absl::StatusOr<Input> OpenInput(const InputPath& input,
                                const InputOptions& options);

// Without opening it, which could wait for a writer.
bool IsPipe(const std::string& path);

// Scans a bag or log, or a folder with its parts. False for what may be a CSV.
absl::StatusOr<bool> ScanIfBag(const std::string& path, Scan& scan);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_INPUTS_INPUT_H_
