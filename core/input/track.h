// One IMU's way from queued samples to a clean history.
#ifndef RIGCAL_CORE_INPUT_TRACK_H_
#define RIGCAL_CORE_INPUT_TRACK_H_

#include <cstdint>
#include <vector>

#include "rigcal/core/input/clipping.h"
#include "rigcal/core/input/freshness.h"
#include "rigcal/core/input/history.h"
#include "rigcal/core/input/holes.h"
#include "rigcal/core/input/repair.h"
#include "rigcal/core/input/sample_clock.h"
#include "rigcal/core/input/timeline.h"
#include "rigcal/core/rig_config.h"

namespace rigcal {

// The history is complete up to this long before the last completed second: the
// clock and the filters look ahead.
inline constexpr double kTrackDelayS = 0.4;
// Covers the window, and the search for a time offset with 5 s to compare.
inline constexpr double kHistoryS = 15;

struct TrackCounts {
  uint64_t samples = 0;
  uint64_t non_finite = 0;
  uint64_t gaps = 0;
  uint64_t clipped = 0;
  // Ticks without a row, in gaps of under a second.
  uint64_t lost = 0;
  StaleCounts stale;
  void Serialize(Archive& archive) {
    archive(samples, non_finite, gaps, clipped, lost, stale);
  }
};

class Track {
 public:
  Track() = default;
  explicit Track(const ImuConfig& config, const TrackCounts& counts = {})
      : clipping_(config.gyroscope_range_rad_s,
                  config.accelerometer_range_m_s2),
        counts_(counts) {}

  // Takes the readings up to the local time now_s. A `leader` has just taken
  // the very same stamps.
  void Append(const Delivery& delivery, double now_s,
              const Track* leader = nullptr);

  const History& history() const { return history_; }
  const SampleClock& clock() const { return clock_; }
  const TrackCounts& counts() const { return counts_; }
  double rate_hz() const {
    return clock_.period_s() > 0 ? 1 / clock_.period_s() : slow_rate_hz_;
  }
  const HoleFiller& holes() const { return holes_; }
  // Of the last Append(): whether the signal shows that time passed where the
  // stamps jumped, and the longest gap for which it does not.
  bool time_passed() const { return time_passed_; }
  double gap_s() const { return gap_s_; }
  size_t memory_bytes() const;

  void Serialize(Archive& archive);

 private:
  void Extend(const TimedReading& reading, const Tick& tick);
  void Emit(bool run_ends);

  Freshness freshness_;
  SampleClock clock_;
  UnevenSampling uneven_;
  ClippingDetector clipping_;
  HoleFiller holes_;
  SpikeFilter spikes_;
  Decimator decimator_;
  TrackCounts counts_;
  // For streams too slow for the clock.
  double slow_rate_hz_ = 0;
  double gap_s_ = 0;
  bool time_passed_ = false;
  // The end of the last gap that it has shown that of.
  double passed_s_ = -INFINITY;
  // Rows that were lately taken out, and may yet turn up as gaps.
  int64_t taken_out_ = 0;

  // Waiting for the clock's look-ahead.
  std::vector<TimedReading> pending_;
  std::vector<double> steps_s_;
  // The end of the present run of evenly spaced readings. Those before
  // `examined_` have passed the spike filter; `next_kept_` is the next to go to
  // the history; `missing_` have been absent since the last.
  std::vector<TimedReading> run_;
  int examined_ = 0;
  int next_kept_ = 0;
  int64_t missing_ = 0;
  bool run_continues_ = false;

  History history_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_TRACK_H_
