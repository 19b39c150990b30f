// What the online method decided about each second of a recording.
#ifndef RIGCAL_CORE_BATCH_RECORD_H_
#define RIGCAL_CORE_BATCH_RECORD_H_

#include <optional>
#include <span>
#include <vector>

#include "rigcal/core/pipeline/pipeline.h"

namespace rigcal::batch {

// One stage of the window, as it was when it was last in it.
struct RecordedSecond {
  double centre_s = 0;
  // For each IMU.
  std::vector<bool> usable;
  std::vector<BandTable> variances;
  std::vector<double> distrust;
  // Of each block that walks, the standard deviation of its step into here.
  std::vector<std::pair<Key, double>> walks;
  std::vector<Jump> jumps;
  // One of Record::layouts, and values in it.
  int layout = 0;
  Eigen::VectorXd values;
  // For each IMU, how many of its stretches there were a second earlier.
  std::vector<int> stretches_before;

  // The update that this second brought, if any, and for each IMU its clock as
  // the window then had it, if it had joined.
  std::optional<int> update;
  std::vector<std::optional<Eigen::Vector2d>> offsets_and_skews;
};

struct Record {
  // For each IMU, the samples near a second; none if it is not usable then.
  std::vector<History> HistoriesAt(int second, const RigState& state) const;

  RigConfig config;
  int anchor = 0;
  // Each that the window has had, in order.
  std::vector<Layout> layouts;
  // From the window's first stage on. Empty if the IMUs were never aligned.
  std::vector<RecordedSecond> seconds;
  // For each IMU, all its screened samples.
  std::vector<History> histories;
  std::vector<Update> updates;
  std::optional<Estimate> accepted;
};

// Runs the online method, and takes notes.
class Recorder {
 public:
  explicit Recorder(const RigConfig& config);

  void Add(std::span<const std::vector<ImuSample>> samples);
  // Works through the next second. False if the samples do not complete one.
  bool Step(bool flush);
  Record Finish() &&;

  const Pipeline& pipeline() const { return pipeline_; }
  int seconds() const { return std::ssize(record_.seconds); }

 private:
  void NoteHistories();
  void NoteWindow(const NoiseModel& noise, const std::vector<double>& distrust);

  Pipeline pipeline_;
  Record record_;
  // The first second of the trip, and the jumps there that showed only later.
  int trip_start_ = 0;
  std::vector<std::pair<int, Jump>> adopted_;
  // For each second, a digest of its last fit, which tells when it is refitted.
  std::vector<float> fits_;
};

}  // namespace rigcal::batch

#endif  // RIGCAL_CORE_BATCH_RECORD_H_
