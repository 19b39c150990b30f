#ifndef RIGCAL_CLIENT_FORMATS_MERGE_SLICE_SOURCE_H_
#define RIGCAL_CLIENT_FORMATS_MERGE_SLICE_SOURCE_H_

#include <limits>
#include <optional>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/recording.h"

namespace rigcal::formats {

// Short against the lag that a calibrator allows.
inline constexpr double kSliceS = 0.5;

// In seconds from a recording's first sample.
struct TimeRange {
  double start_s = -std::numeric_limits<double>::infinity();
  double end_s = std::numeric_limits<double>::infinity();
  bool Contains(double time_s) const {
    return time_s >= start_s && time_s < end_s;
  }
};

// What a Recording reads from.
class SliceSource {
 public:
  virtual ~SliceSource() = default;
  // Adds to `slice`, which has a list for each IMU. It may add nothing. False
  // if that was the last.
  virtual absl::StatusOr<bool> Read(Slice& slice) = 0;
  virtual std::optional<double> progress() const = 0;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_MERGE_SLICE_SOURCE_H_
