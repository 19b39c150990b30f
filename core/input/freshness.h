// Takes out the readings that a driver made up: repeats of the last one, zeros
// for one that it lacks or that lies in a dead band, and rates that wrapped.
#ifndef RIGCAL_CORE_INPUT_FRESHNESS_H_
#define RIGCAL_CORE_INPUT_FRESHNESS_H_

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "rigcal/core/input/reading.h"

namespace rigcal {

// For the gyro and the accelerometer.
struct StaleCounts {
  std::array<uint64_t, 2> repeats = {};
  std::array<uint64_t, 2> zeros = {};
  // Those of the gyro's zeros in which some axis still read something.
  uint64_t dead_band = 0;
  uint64_t wrapped = 0;

  void Serialize(Archive& archive) {
    archive(repeats, zeros, dead_band, wrapped);
  }
};

// The gyro's readings set the pace: a row without a fresh one is left out. Each
// row that stays has the accelerometer's latest fresh reading since the row
// before, or NaN. A quiet, coarse sensor repeats itself and reads zero by
// chance, and that is left alone.
class Freshness {
 public:
  // Appends the rows that stay to `fresh`, and returns how many do not. Where
  // few are stale, or the rows are `steady` and most are fresh, the stale ones
  // stay as missing samples, as their stamps are still the gyro's.
  int Sift(std::span<const TimedReading> readings, bool steady,
           std::vector<TimedReading>& fresh, StaleCounts& counts);

  void Serialize(Archive& archive) {
    archive(sensors_, zero_entries_, extremes_, wraps_, wrapped_s_, leaps_back_,
            force_);
  }

 private:
  using Triple = std::array<float, 3>;
  enum class Kind { kFresh, kRepeat, kZero };

  struct Sensor {
    Kind Classify(const float* value, double time_s);
    void Follow(const float* value, float size);
    // Whether the signal steps over several levels of quantization at a time.
    bool lively() const;

    Triple last = {NAN};
    Triple before = {};
    double last_s = 0;
    // The smallest step of any axis, and the last two and the usual of all
    // three.
    float level = INFINITY;
    float step = 0;
    float step_before = 0;
    float usual_step = 0;
    // Fading counts. Chance brings back the value before the last about as
    // often as the last, and a driver does not.
    float repeats = 0;
    float returns = 0;

    void Serialize(Archive& archive) {
      archive(last, before, last_s, level, step, step_before, usual_step,
              repeats, returns);
    }
  };

  bool InDeadBand(const float* rate);
  bool Wrapped(const float* rate, double time_s);

  std::array<Sensor, 2> sensors_;
  // For each axis of the gyro: how much more often it has jumped to zero than
  // come close to it, its largest value, and at which end it has wrapped.
  std::array<int, 3> zero_entries_ = {};
  Triple extremes_ = {};
  std::array<int, 3> wraps_ = {};
  double wrapped_s_ = 0;
  int leaps_back_ = 0;
  Triple force_ = {NAN};
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_FRESHNESS_H_
