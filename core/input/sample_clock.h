// Recovers the steady clock on which an IMU samples from stamps that jitter,
// come in bursts or have holes.
#ifndef RIGCAL_CORE_INPUT_SAMPLE_CLOCK_H_
#define RIGCAL_CORE_INPUT_SAMPLE_CLOCK_H_

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "rigcal/core/input/reading.h"

namespace rigcal {

// Where a sample lies on the steady clock.
struct Tick {
  double time_s = 0;
  // Ticks without a sample just before this one.
  int64_t missing = 0;
  // Whether the clock's phase was lost just before this one.
  bool broken = false;
};

// Fits a line, stamp against sample number, with a Kalman filter. Delays only
// make stamps later, so a lost sample is told from a delayed one by the lower
// envelope of the stamps that follow: only a loss raises it.
class SampleClock {
 public:
  // The ticks of the first `count` readings; the others are looked ahead at.
  // So is next_s, the time of the reading after them all. Empty while there are
  // too few to find the rate.
  std::vector<Tick> Retime(std::span<const TimedReading> readings, int count,
                           std::optional<double> next_s = {});

  // A step of the stamps was measured between two of them, so it is off by
  // their jitter.
  void NoteStep() { covariance_(0, 0) += 2 * jitter_s2_; }

  // Zero until it is known.
  double period_s() const { return line_[1]; }
  double jitter_s() const { return std::sqrt(jitter_s2_); }
  // The mean number of samples that arrive together: 1 without bursts.
  double burst_size() const { return 1 / std::max(1 - bunched_share_, 0.01); }
  bool bursty() const;
  // How much later the ticks are than the stamps would be without bursts.
  double delay_s() const { return bursty() ? -envelope_s_ : 0; }
  // Of a tick, less delay_s(), from the stamp that it stands for.
  double stddev_s() const;
  // How far the last call moved the ticks towards the stamps.
  double slew_s() const { return slew_s_; }
  // Whether the stamps are as even as if they were counted off.
  bool even() const { return jitter_s() <= 2e-3 * period_s(); }
  // Whether the stamps show a jump that is not a whole number of periods.
  bool precise() const;
  // How far the stamps jumped in the last call. If they are precise, lost
  // samples are ruled out: the sensor paused, or the stamps' clock stepped.
  double jump_s() const { return jump_s_; }

  // Whether both have been given the same stamps for as long as matters.
  bool InStepWith(const SampleClock& other) const {
    return period_s() > 0 && line_ == other.line_ &&
           next_tick_s_ == other.next_tick_s_;
  }

  void Serialize(Archive& archive);

 private:
  struct Numbering;
  bool Acquire(std::span<const TimedReading> readings);
  double FindJump(std::span<const TimedReading> readings,
                  std::optional<double> next_s) const;
  Numbering Number(std::span<const TimedReading> readings, int count) const;
  void Correct(const Numbering& numbering);

  // The time of the next tick, and the period.
  Eigen::Vector2d line_ = Eigen::Vector2d::Zero();
  Eigen::Matrix2d covariance_ = Eigen::Matrix2d::Zero();
  // The next tick as it is handed on, which follows the line without a jump.
  double next_tick_s_ = 0;
  double jitter_s2_ = 0;
  // The same of the stamps that the line is fitted to.
  double scatter_s2_ = 0;
  // Of the part of their delay that lasts, as a host's latency does, and so
  // does not average out within a call. The ticks must not follow it.
  double wander_s2_ = 0;
  double bunched_share_ = 0;
  // The stamps' lower envelope relative to the line, and its mean square error.
  double envelope_s_ = 0;
  double envelope_s2_ = 0;
  // The same error of the lowest stamp of one call alone.
  double lowest_s2_ = 0;
  double slew_s_ = 0;
  int corrections_ = 0;
  double jump_s_ = 0;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_SAMPLE_CLOCK_H_
