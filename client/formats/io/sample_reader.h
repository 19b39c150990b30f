#ifndef RIGCAL_CLIENT_FORMATS_IO_SAMPLE_READER_H_
#define RIGCAL_CLIENT_FORMATS_IO_SAMPLE_READER_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "rigcal/core/sample.h"

namespace rigcal::formats {

inline constexpr double kSPerNs = 1e-9;
inline constexpr int64_t kNsPerS = 1000000000;

// Exact for near stamps, and free of overflow for wild ones.
inline double SecondsBetween(int64_t from_ns, int64_t to_ns) {
  int64_t step_ns = 0;
  if (__builtin_sub_overflow(to_ns, from_ns, &step_ns)) {
    return to_ns * kSPerNs - from_ns * kSPerNs;
  }
  return step_ns * kSPerNs;
}

struct TimedSample {
  ImuSample sample;
  // The best hint of when it was taken: its stamp, or a bag's receive time.
  int64_t order_ns = 0;
};

// One IMU's samples, in the order in which they are stored.
class SampleReader {
 public:
  virtual ~SampleReader() = default;
  // Appends some samples; none only at the end.
  virtual absl::Status Read(std::vector<TimedSample>& samples) = 0;
  // A silent reader that goes on from here by itself. Null for a pipe.
  virtual std::unique_ptr<SampleReader> Fork() const = 0;
  virtual std::optional<double> progress() const = 0;
};

// Makes a 32-bit counter that overflows go on rising.
class CounterUnwrapper {
 public:
  explicit CounterUnwrapper(int64_t tick_ns) : period_ns_(tick_ns << 32) {}

  int64_t Unwrap(int64_t stamp_ns) {
    // A clock that stays above the top has more bits, so if it falls to the
    // bottom later, it has started again.
    const bool above = stamp_ns >= period_ns_;
    if (std::exchange(above_, above) && above) last_ns_ = period_ns_ / 2;
    if (stamp_ns < 0 || stamp_ns >= period_ns_) return stamp_ns;
    // Only a fall from the very top to the very bottom is an overflow. Any
    // other is a clock's step, which the calibrator must see.
    const int64_t nearly_all_ns = period_ns_ - period_ns_ / 64;
    if (last_ns_ - stamp_ns > nearly_all_ns) {
      carried_ns_ += period_ns_;
    } else if (stamp_ns - last_ns_ > nearly_all_ns && carried_ns_ != 0) {
      carried_ns_ -= period_ns_;
    }
    last_ns_ = stamp_ns;
    return static_cast<int64_t>(carried_ns_ + stamp_ns);
  }

 private:
  int64_t period_ns_;
  int64_t last_ns_ = 0;
  bool above_ = false;
  uint64_t carried_ns_ = 0;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_IO_SAMPLE_READER_H_
