#ifndef RIGCAL_CLIENT_FORMATS_MERGE_TRACK_H_
#define RIGCAL_CLIENT_FORMATS_MERGE_TRACK_H_

#include <memory>
#include <optional>
#include <vector>

#include "absl/status/status.h"
#include "rigcal/client/formats/io/sample_reader.h"

namespace rigcal::formats {

// Stamps further apart than this are a dropout or a clock's step. Less than
// that leaves the order well within the lag that a calibrator allows.
inline constexpr double kJumpS = 2;
// When all IMUs skip more than this, their clocks were set.
inline constexpr double kLongestPauseS = 3600;

inline double TimeOf(const TimedSample& sample) {
  return sample.order_ns * kSPerNs;
}

// One IMU's samples, one by one, with a view of those to come.
class Track {
 public:
  explicit Track(std::unique_ptr<SampleReader> reader)
      : reader_(std::move(reader)) {}

  // Valid until the next call. Null at the end, or after an error.
  const TimedSample* Peek(size_t ahead = 0) {
    if (next_ + ahead >= buffer_.size() && !Fill(ahead)) return nullptr;
    return &buffer_[next_ + ahead];
  }
  void Pop() { ++next_; }

  // Whether one of the next few samples is near `time_s`, so that those before
  // it only have wild stamps.
  bool ReturnsTo(double time_s);
  // The time of the first sample that is not wild.
  std::optional<double> FirstTime();

  // Goes on from here by itself. Nothing for a pipe.
  std::optional<Track> Fork() const;
  const absl::Status& status() const { return status_; }
  std::optional<double> progress() const { return reader_->progress(); }

 private:
  bool Fill(size_t ahead);

  std::unique_ptr<SampleReader> reader_;
  std::vector<TimedSample> buffer_;
  size_t next_ = 0;
  bool ended_ = false;
  absl::Status status_;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_MERGE_TRACK_H_
