#include "rigcal/core/model/band_signal.h"

#include <Eigen/LU>
#include <algorithm>

#include "rigcal/core/solver/scores.h"

namespace rigcal {
namespace {

// Of one sensor (0 gyro, 1 accelerometer), as a mean over its axes.
double Weight(const FitMember& member, int band, int sensor) {
  return member.root_weight.block<1, 3>(band, 3 * sensor).squaredNorm() / 3;
}

double TotalWeight(const MotionFit& fit, int band, int sensor) {
  double total = 0;
  for (const FitMember& member : fit.members)
    total += Weight(member, band, sensor);
  return total;
}

Mat3 Power(const Spectrum& regressors, int band, int column) {
  Mat3 power = Mat3::Zero();
  for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k) {
    const Vec3 value = regressors.block<1, 3>(k, column);
    power += value * value.transpose();
  }
  return power;
}

}  // namespace

std::array<bool, kBands> TellingBands(const MotionFit& fit,
                                      const Spectrum& regressors) {
  // Band 0 holds the biases.
  std::array<bool, kBands> telling = {true};
  for (const auto& [column, sensor] :
       {std::pair(kRateColumn, 0), std::pair(kForceColumn, 1),
        std::pair(kAngularAccelColumn, 1)}) {
    // A signal at the level of the noise keeps it invertible.
    Mat3 below = Mat3::Identity();
    for (int band = 1; band < kBands; ++band) {
      const Mat3 own =
          TotalWeight(fit, band, sensor) * Power(regressors, band, column);
      telling[band] = telling[band] || below.inverse().cwiseProduct(own).sum() >
                                           kNegligibleShare;
      below += own;
    }
  }
  return telling;
}

Vec3 CentreOf(const RigState& state, const MotionFit& fit, int band) {
  Vec3 sum = Vec3::Zero();
  for (const FitMember& member : fit.members)
    sum += Weight(member, band, 1) * state[member.imu].ArmIn(band);
  return sum / TotalWeight(fit, band, 1);
}

std::vector<double> TurningShares(const RigState& state, const MotionFit& fit,
                                  const Spectrum& regressors, int band) {
  Mat3 lever_power = Mat3::Zero();
  for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k) {
    // A steady centripetal force has no jerk.
    const Mat3 lever = LeverMatrix(
        regressors.block<1, 3>(k, kAngularAccelColumn),
        band == 0 ? Mat3::Zero()
                  : UnpackSymmetric(&regressors(k, kRateSquareColumn)));
    lever_power += lever.transpose().lazyProduct(lever);
  }
  const double total = TotalWeight(fit, band, 1);
  const Vec3 centre_m = CentreOf(state, fit, band);
  std::vector<double> shares;
  shares.reserve(fit.members.size());
  for (const FitMember& member : fit.members) {
    const Vec3 arm_m = state[member.imu].ArmIn(band) - centre_m;
    const double signal = arm_m.dot(lever_power * arm_m);
    const double noise = 3 * BandSize(band) *
                         std::max(1 / Weight(member, band, 1) - 1 / total, 0.0);
    shares.push_back(signal > 0 ? signal / (signal + noise) : 0);
  }
  return shares;
}

}  // namespace rigcal
