// Solves one block for the rig's motion, with the calibration held fixed.
//
// Per coefficient, ω is the gyros' weighted mean. f and α come from one 6×6
// system, in which the gyros measure α and the accelerometers refine it. What
// is left over is the residual.
#ifndef RIGCAL_CORE_ESTIMATION_MOTION_FIT_H_
#define RIGCAL_CORE_ESTIMATION_MOTION_FIT_H_

#include <array>
#include <span>
#include <vector>

#include "rigcal/core/estimation/block.h"

namespace rigcal {

// One IMU's part in a fit.
struct FitMember {
  int imu = 0;
  // One over the standard deviation, after down-weighting.
  BandTable root_weight;
  // Times root_weight.
  Eigen::Matrix<double, kCoefficients, kChannels, Eigen::RowMajor> residual;
  // Its jerk, less the mean jerk in the fit's motion.
  Eigen::Matrix<double, kCoefficients, 3, Eigen::RowMajor> extra_jerk;
  // With G = mix[band], G r summed over the members is the motion that
  // whitened residuals r imply, in coordinates that are whitened too. Rows 0-5
  // take the accelerometer's residual; gyro_mix is a diagonal.
  std::array<Eigen::Matrix<double, 6, 3>, kBands> accel_mix;
  std::array<Vec3, kBands> gyro_mix;
  // Its share in the mean of the gyros.
  double gyro_share = 0;
  // The largest factor by which a band's variance was raised.
  double strain = 1;
  ResidualSums sums;
};

struct MotionFit {
  std::vector<FitMember> members;
  Motion motion;
};

// `variances` has a table for each IMU of the rig. Where an IMU's residuals in
// a band are too large for it, its variance there is raised to match them.
MotionFit FitMotion(const Block& block, const RigState& state,
                    std::span<const BandTable> variances);

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_MOTION_FIT_H_
