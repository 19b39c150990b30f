// Closed-form values for what the paper takes as given.
#ifndef RIGCAL_CORE_PAPER_GUESS_H_
#define RIGCAL_CORE_PAPER_GUESS_H_

#include <span>

#include "rigcal/core/paper/model.h"
#include "rigcal/core/paper/track.h"

namespace rigcal::paper {

struct TimeOffset {
  // base time = the IMU's time + value_s.
  double value_s = 0;
  double stddev_s = 0;
};

// Searches a little over ± 1 s for the offset at which the gyros agree.
TimeOffset GuessTimeOffset(const Track& base, const Track& imu);

// The rotation that best aligns the gyros, and the accelerometers where the
// gyros leave it open.
Mat3 GuessOrientation(std::span<const Vec6> base, std::span<const Vec6> imu);

// The lever arm by linear least squares, with constant biases.
Vec3 GuessPosition(std::span<const Vec6> base, std::span<const Vec6> imu,
                   std::span<const Vec3> angular_accelerations,
                   const Mat3& base_from_imu);

}  // namespace rigcal::paper

#endif  // RIGCAL_CORE_PAPER_GUESS_H_
