// How well a rotation and a lever arm take one IMU's readings to another's.
#ifndef RIGCAL_CORE_INFERENCE_ROTATION_FIT_H_
#define RIGCAL_CORE_INFERENCE_ROTATION_FIT_H_

#include <array>
#include <utility>

#include "rigcal/core/spectrum/frames.h"

namespace rigcal {

// The window's solver converges from this far, with room to spare.
inline constexpr double kWidestStddevRad = 0.07;

// The reference's ω, f, ωωᵀ and α, as in a frame, then the other IMU's ω and f.
inline constexpr int kOtherRate = 16;
inline constexpr int kOtherForce = 19;
inline constexpr int kSignals = 24;
inline constexpr int kLeverSignals = 9;

struct Moments {
  Eigen::Matrix<double, 1, kSignals> mean = decltype(mean)::Zero();
  Eigen::Matrix<double, kSignals, kSignals, Eigen::RowMajor> covariance =
      decltype(covariance)::Zero();
  double span_s = 0;
  // The part of it that in effect holds the reference's turning.
  double lively_s = 0;

  Mat3 Between(int a, int b) const { return covariance.block<3, 3>(a, b); }
  double Power(int a) const { return Between(a, a).trace(); }
  // Of both gyros.
  double RatePower() const {
    return std::sqrt(Power(kRateColumn) * Power(kOtherRate)) + 1e-12;
  }
  Vec3 Mean(int a) const { return mean.segment<3>(a); }
};

// The other IMU's force is taken from `delay` frames later.
Moments MomentsOf(const Frames& reference, const Frames& other, int delay = 0);

// The likelihood of a rotation, with the noise levels and the lever arm at
// their best for it. A sign of -1 mirrors that sensor, and a gyro's of 0 lets
// it fit by a rotation of its own. `centripetal_gain` scales ωωᵀ against α, and
// `gyro_axes` takes the reference's gyro to its accelerometer's axes.
class RotationCost {
 public:
  RotationCost(const Moments& moments, double rate_sign, double force_sign,
               double centripetal_gain = 1,
               const Mat3& gyro_axes = Mat3::Identity());

  struct Result {
    double cost = 0;
    Vec3 lever_m;
    double force_unexplained = 0;
    double rate_unexplained = 0;
    double mean_left_m_s2 = 0;
  };
  Result operator()(const Mat3& rotation) const;

  // Of independent residuals, and the cost of a perfect fit.
  double Count() const;
  double Least() const;
  // The best rotation of the gyros alone, or else of the forces, and the axes
  // that they vary along, main first.
  std::pair<Mat3, Mat3> Kabsch() const;

 private:
  const Moments& m_;
  double rate_sign_;
  double force_sign_;
  // What the gyros' own best rotation or mirror image leaves.
  double least_rate_left_ = 0;
  std::array<Mat3, kLeverSignals> levers_;
  Mat3 mean_lever_ = Mat3::Zero();
  Mat3 inverse_normal_;
};

struct BestRotation {
  Mat3 rotation;
  RotationCost::Result fit;
  // Whether turning it by kWidestStddevRad about any axis fits worse.
  bool determined = true;
};

BestRotation Search(const RotationCost& cost);

// A matrix as U diag(values) Vᵀ, largest first.
struct Singular {
  static Singular Of(const Mat3& matrix);
  // The nearest orthogonal matrix whose determinant is `sign`.
  Mat3 Orthogonal(double sign) const;
  Mat3 u, v;
  Vec3 values;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_ROTATION_FIT_H_
