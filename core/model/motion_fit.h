// Solves one block for the rig's motion, with the calibration held fixed.
//
// Per coefficient, ω is the gyros' weighted mean. f and α come from one 6×6
// system, in which the gyros measure α and the accelerometers refine it. What
// is left over is the residual.
#ifndef RIGCAL_CORE_MODEL_MOTION_FIT_H_
#define RIGCAL_CORE_MODEL_MOTION_FIT_H_

#include <array>
#include <span>
#include <vector>

#include "rigcal/core/model/spectra.h"

namespace rigcal {

// A number for each band and channel: the gyro's, then the accelerometer's
// three, along the rig's axes.
using BandTable = Eigen::Matrix<double, kBands, kChannels, Eigen::RowMajor>;
using MotionRow = Eigen::Matrix<double, 1, kSpectrumColumns>;

// The rig's motion as all IMUs together see it, in a spectrum's columns. The
// derivatives of f are those at the IMUs' centre.
struct Motion {
  Eigen::Matrix<float, kCoefficients, kSpectrumColumns, Eigen::RowMajor>
      coefficients = decltype(coefficients)::Zero();
  // The variance of a coefficient's error.
  Eigen::Matrix<float, kBands, kSpectrumColumns, Eigen::RowMajor> noise =
      decltype(noise)::Zero();
  // Below 1 where an outlier or a burst of noise lowered the weights.
  std::array<float, kBands> trust = {};
  void Serialize(Archive& archive) { archive(coefficients, noise, trust); }
};

// One IMU's squared residuals, and the degrees of freedom that they have. The
// ratio estimates the square of the noise density.
struct ResidualSums {
  bool empty() const { return freedom.isZero(0); }
  Eigen::Matrix<float, kBands, kChannels, Eigen::RowMajor> power =
      decltype(power)::Zero();
  Eigen::Matrix<float, kBands, kChannels, Eigen::RowMajor> freedom =
      decltype(freedom)::Zero();
  void Serialize(Archive& archive) { archive(power, freedom); }
};

// One IMU's part in a fit.
struct FitMember {
  int imu = 0;
  // One over the standard deviation, after down-weighting.
  BandTable root_weight;
  // Times root_weight.
  Eigen::Matrix<double, kCoefficients, kChannels, Eigen::RowMajor> residual;
  // The first and third derivative of its force, less those at the centre.
  // Unlike the second, they do not follow the noise in its residual.
  Eigen::Matrix<double, kCoefficients, 6, Eigen::RowMajor> extra_derivatives;
  // With G = mix[band], G r summed over the members is the motion that
  // whitened residuals r imply, in coordinates that are whitened too. Rows 0-5
  // take the accelerometer's residual; gyro_mix is a diagonal.
  std::array<Eigen::Matrix<double, 6, 3>, kBands> accel_mix;
  std::array<Vec3, kBands> gyro_mix;
  // Its share in the mean of the gyros.
  double gyro_share = 0;
  ResidualSums sums;
};

struct MotionFit {
  std::vector<FitMember> members;
  // For each band, one over the variance of the gyros' α, after down-weighting.
  std::array<Vec3, kBands> angular_weight;
  Motion motion;
};

// `variances` has a table for each IMU of the rig. They are raised by
// Inflation(), for each IMU, sensor and band. Empty if the numbers overflow.
std::optional<MotionFit> FitMotion(const Spectra& spectra,
                                   const RigState& state,
                                   std::span<const BandTable> variances);

}  // namespace rigcal

#endif  // RIGCAL_CORE_MODEL_MOTION_FIT_H_
