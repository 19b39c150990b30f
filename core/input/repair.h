// Mends what is too small to be worth a gap, in evenly spaced readings.
#ifndef RIGCAL_CORE_INPUT_REPAIR_H_
#define RIGCAL_CORE_INPUT_REPAIR_H_

#include <span>

#include "rigcal/core/input/reading.h"

namespace rigcal {

// The polynomial through the given readings, at time_s.
Reading Interpolate(std::span<const TimedReading> nodes, double time_s);

// Replaces single wild values, which would otherwise spoil two seconds of data.
class SpikeFilter {
 public:
  // Readings needed on each side of one that is examined.
  static constexpr int kReach = 3;

  // Examines readings[begin, end), which must leave kReach on each side.
  void Apply(std::span<TimedReading> readings, int begin, int end);

  void Serialize(Archive& archive) { archive(roughness_, examined_); }

 private:
  // The mean distance of a value from what its neighbours predict.
  Reading roughness_ = {};
  int examined_ = 0;
};

// Stamps may jitter because they are wrong, or because the samples really were
// taken unevenly. In the second case the signal bends wherever the stamps do,
// and the values are interpolated to their ticks.
class UnevenSampling {
 public:
  // Gives `ticked` its values from `readings`, which begin with the same
  // samples. IMUs with the same stamps must be treated alike, so a `leader`
  // decides if there is one.
  void MoveToTicks(std::span<const TimedReading> readings, double period_s,
                   const UnevenSampling* leader,
                   std::span<TimedReading> ticked);

  void Serialize(Archive& archive) {
    archive(agreement_, weight_, scatter_, count_, before_);
  }

 private:
  bool believed() const;
  void Observe(std::span<const TimedReading> readings, double period_s);

  // The regression of the signal's bends on those that the stamps predict.
  double agreement_ = 0;
  double weight_ = 0;
  double scatter_ = 0;
  double count_ = 0;
  // The last reading of the previous call.
  TimedReading before_ = {.value = {NAN}};
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_REPAIR_H_
