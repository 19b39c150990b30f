// The last seconds of one IMU's screened samples.
#ifndef RIGCAL_CORE_INPUT_HISTORY_H_
#define RIGCAL_CORE_INPUT_HISTORY_H_

#include <deque>
#include <span>
#include <vector>

#include "rigcal/core/input/reading.h"

namespace rigcal {

// Evenly spaced readings, in local time.
struct Stretch {
  double start_s = 0;
  double period_s = 0;
  // Whether it goes on from the one before without a gap.
  bool continues = false;
  std::vector<Reading> values;

  double end_s() const {
    return start_s + period_s * static_cast<double>(values.size() - 1);
  }
  void Serialize(Archive& archive) {
    archive(start_s, period_s, continues, values);
  }
};

using History = std::deque<Stretch>;

// Thins fast streams to between 128 and 256 Hz, so that later stages cost the
// same at any rate. The filter keeps the estimator's band to 1e-4 and has
// fourth-order nulls at every frequency that would alias into it.
class Decimator {
 public:
  void SetPeriod(double period_s);

  // One of this many readings is kept.
  int factor() const { return factor_; }
  // Readings needed on each side of one that is kept.
  int reach() const { return static_cast<int>(taps_.size() / 2); }
  Reading At(const TimedReading* centre) const;

 private:
  int factor_ = 1;
  std::vector<double> taps_ = {1};
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_HISTORY_H_
