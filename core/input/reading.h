// A sample's values on their way through the signal path.
#ifndef RIGCAL_CORE_INPUT_READING_H_
#define RIGCAL_CORE_INPUT_READING_H_

#include <array>
#include <cstdint>

#include "rigcal/core/input/thresholds.h"
#include "rigcal/core/math/rotation.h"
#include "rigcal/core/saving/archive.h"

namespace rigcal {

// Gyro x, y, z, then accelerometer x, y, z. A float resolves a millionth of g,
// far below any sensor's noise. NaN in the first marks a missing sample.
inline constexpr int kChannels = 6;
using Reading = std::array<float, kChannels>;

inline Vec3 GyroOf(const Reading& r) { return {r[0], r[1], r[2]}; }
inline Vec3 AccelOf(const Reading& r) { return {r[3], r[4], r[5]}; }

// Whether a number that was restored can be a time, as stamps can express one,
// or the time between two samples.
inline bool IsTime(double time_s) {
  return std::abs(time_s) * 1e9 < static_cast<double>(INT64_MAX);
}
inline bool IsPeriod(double period_s) {
  return IsTime(period_s) && 2 * period_s * kHighestRateHz > 1;
}

// A reading in its IMU's local time: its stamps, in seconds since the rig's
// start, with the steps of its clock taken out.
struct TimedReading {
  double time_s = 0;
  Reading value = {};
  void Serialize(Archive& archive) {
    archive(time_s, value);
    archive.Require(IsTime(time_s));
  }
};

// Stamps may be anything, so their arithmetic wraps instead of overflowing.
inline int64_t WrappingSum(int64_t a, int64_t b) {
  return static_cast<int64_t>(static_cast<uint64_t>(a) +
                              static_cast<uint64_t>(b));
}
inline int64_t WrappingDifference(int64_t a, int64_t b) {
  return static_cast<int64_t>(static_cast<uint64_t>(a) -
                              static_cast<uint64_t>(b));
}
inline double SecondsBetween(int64_t from_ns, int64_t to_ns) {
  return static_cast<double>(WrappingDifference(to_ns, from_ns)) / 1e9;
}
inline int64_t Nanoseconds(double seconds) {
  return std::llround(std::clamp(seconds * 1e9, -9e18, 9e18));
}

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_READING_H_
