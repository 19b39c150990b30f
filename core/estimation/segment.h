// One second of the window: a two-second block of all IMUs' samples, with the
// knot that holds at its centre.
#ifndef RIGCAL_CORE_ESTIMATION_SEGMENT_H_
#define RIGCAL_CORE_ESTIMATION_SEGMENT_H_

#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

#include "rigcal/core/estimation/model.h"
#include "rigcal/core/spectrum/spectrum.h"

namespace rigcal {

// A number for each band and channel: the gyro's, then the accelerometer's
// three, along the rig's axes.
using BandTable = Eigen::Matrix<double, kBands, kChannels, Eigen::RowMajor>;
using MotionRow = Eigen::Matrix<double, 1, kFrameColumns>;

// Coefficient 0 of the motion, as a Jacobian last used it.
struct HeldMean {
  MotionRow value = MotionRow::Zero();
  bool set = false;
  void Serialize(Archive& archive) { archive(value, set); }
};

// The rig's ω, f, ωωᵀ, α and jerk as all IMUs together see them.
struct Motion {
  Eigen::Matrix<float, kCoefficients, kFrameColumns, Eigen::RowMajor>
      coefficients = decltype(coefficients)::Zero();
  // The variance of a coefficient's error.
  Eigen::Matrix<float, kBands, kFrameColumns, Eigen::RowMajor> noise =
      decltype(noise)::Zero();
  // Below 1 where an outlier or a burst of noise lowered the weights.
  std::array<float, kBands> trust = {};
  void Serialize(Archive& archive) { archive(coefficients, noise, trust); }
};

// One IMU's squared residuals, and the degrees of freedom that they have. The
// ratio estimates the square of the noise density.
struct ResidualSums {
  Eigen::Matrix<float, kBands, kChannels, Eigen::RowMajor> power =
      decltype(power)::Zero();
  Eigen::Matrix<float, kBands, kChannels, Eigen::RowMajor> freedom =
      decltype(freedom)::Zero();
  void Serialize(Archive& archive) { archive(power, freedom); }
};

// Variances of the step into a knot, beyond those of the random walks.
struct Jolt {
  double accel_bias = 0;
  double gyro_bias = 0;
  double offset_s2 = 0;
  void Serialize(Archive& archive) {
    archive(accel_bias, gyro_bias, offset_s2);
  }
};

struct SegmentImu {
  // Whether its samples may be used.
  bool usable = false;
  Knot knot;
  Jolt jolt;
  // The known part of the offset's step into this knot.
  double clock_shift_s = 0;
  // Zero if it took no part.
  ResidualSums residuals;
  void Serialize(Archive& archive) {
    archive(usable, knot, jolt, clock_shift_s, residuals);
  }
};

struct Segment {
  double centre_s = 0;
  std::vector<SegmentImu> imus;
  // Absent unless two IMUs took part.
  std::optional<Motion> motion;
  HeldMean held_mean;
  void Serialize(Archive& archive) {
    archive(centre_s, imus, motion, held_mean);
  }
};

using Segments = std::deque<Segment>;

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_SEGMENT_H_
