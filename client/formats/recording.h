// The one entry point to users' recordings, whatever their format.
#ifndef RIGCAL_CLIENT_FORMATS_RECORDING_H_
#define RIGCAL_CLIENT_FORMATS_RECORDING_H_

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/input_options.h"
#include "rigcal/core/sample.h"

namespace rigcal::formats {

// Where an IMU's samples come from, and how they are read.
struct ImuSource {
  std::string name;
  // What its container calls it. Empty for a file of one IMU.
  std::string topic;
  std::string path;
  // "CSV", "ROS 1 bag", "MCAP", "ROS 2 db3", "ArduPilot log" or "PX4 ULog".
  std::string format;
  // As stored. Samples are handed out in SI units.
  std::string time_unit = "ns";
  std::string gyro_unit = "rad/s";
  std::string accel_unit = "m/s2";
  // Roughly, from the first samples; 0 if there are too few.
  double rate_hz = 0;
};

// What all IMUs measured during about half a second.
struct Slice {
  // By IMU, in the order of Recording::imus(). A silent IMU's is empty.
  std::vector<std::vector<ImuSample>> samples;
  // From --odometry: those that are stamped up to the base's last sample.
  std::vector<SpeedSample> speeds;
  // Seconds of recording from the first slice's start to this one's end,
  // whatever the clocks did meanwhile: the pace of a replay.
  double elapsed_s = 0;
};

// Several inputs as one stream, in the order in which the samples were taken
// and in constant memory. Duplicate, backward and non-finite samples are handed
// on as they are.
//
//   Slice slice;
//   for (;;) {
//     absl::StatusOr<bool> more = recording.Read(slice);
//     if (!more.ok() || !*more) break;
//     calibrator.AddSpeeds(slice.speeds);
//     for (i...) calibrator.AddSamples(i, slice.samples[i]);
//     calibrator.Process();
//   }
//
// Errors name the file, the line, the cause and the remedy. INVALID_ARGUMENT
// means that an option is malformed, and nothing else. CANCELLED means that a
// signal interrupted the wait for a pipe.
class Recording {
 public:
  // Also refuses what cannot be calibrated: see CheckUsable().
  static absl::StatusOr<Recording> Open(const InputOptions& options);
  // Opens whatever holds an IMU.
  static absl::StatusOr<Recording> OpenAny(const InputOptions& options);

  Recording(Recording&&) noexcept;
  Recording& operator=(Recording&&) noexcept;
  ~Recording();

  // The base first.
  const std::vector<ImuSource>& imus() const;
  // FAILED_PRECONDITION if the IMUs are too few, too many or logged too slowly.
  absl::Status CheckUsable(Vehicle vehicle = Vehicle::kNone) const;
  // Warns of each bag that holds a speed, unless --odometry gives one.
  void SuggestOdometry() const;

  // Replaces `slice` with the next, which holds at least one sample. False at
  // the end. From a pipe with an IMU column, it returns what has arrived.
  absl::StatusOr<bool> Read(Slice& slice);
  // The share that has been read, from 0 to 1. Unknown for a pipe.
  std::optional<double> progress() const;

 private:
  struct State;
  explicit Recording(std::unique_ptr<State> state);
  std::unique_ptr<State> state_;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_RECORDING_H_
