// Bridges short holes in evenly spaced readings, for each sensor by itself.
#ifndef RIGCAL_CORE_INPUT_HOLES_H_
#define RIGCAL_CORE_INPUT_HOLES_H_

#include <array>
#include <cstdint>
#include <vector>

#include "rigcal/core/input/reading.h"

namespace rigcal {

// A lone hole is cheaper to leave out than to guess. Where holes come often,
// nothing would be left, so longer ones are bridged, and the faster bands,
// which that blurs, are given up.
class HoleFiller {
 public:
  // Whether a reading that comes after `missing` absent ones can join the run.
  bool Bridges(const TimedReading& reading, int64_t missing, double period_s);
  // NaN in a sensor's first channel marks it as lacking.
  void Add(const TimedReading& reading, int64_t missing);
  // Appends the readings that are complete by now, or all that can be.
  void Drain(bool run_ends, std::vector<TimedReading>& run);
  // Call it once a second.
  void Age();
  // Leaves room for just so many more readings.
  void Reserve(size_t count);

  // The share by which the bridges weaken a signal of this frequency.
  double BlurAt(double frequency_hz) const;
  size_t memory_bytes() const;

  void Serialize(Archive& archive);

 private:
  // Of one sensor. Returns up to where it is complete.
  int Fill(int first_channel, bool run_ends, std::vector<TimedReading>& filled);

  // As they came. Those before `done_` have been drained.
  std::vector<TimedReading> readings_;
  int done_ = 0;
  // Readings since the last that had an accelerometer's.
  int64_t without_force_ = 0;
  // Fading sums: of the holes too long to be bridged when they are rare; for
  // each sensor, of the fifth powers of the holes' lengths; and of seconds.
  double long_holes_ = 0;
  std::array<double, 2> blur_s5_ = {};
  double seconds_ = 0;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_HOLES_H_
