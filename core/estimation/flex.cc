#include "rigcal/core/estimation/flex.h"

#include <Eigen/LU>

#include "rigcal/core/estimation/noise.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

constexpr double kKeep = 1 - 1.0 / 600;
// With three degrees of freedom, and room for the errors of other parameters.
constexpr double kFlexChi2 = 50;
constexpr double kSuspiciousChi2 = 14;
// Sensors' filters alone make bands differ by some per cent of the arm.
constexpr double kHarmlessM = 0.005;
constexpr double kHarmlessShare = 0.02;
// Keeps directions that a band does not see from disagreeing.
constexpr double kLeastInformation = 1e-2;

// A band with this many times the information of those below cannot be checked
// by them.
constexpr double kDominance = 10;

// The disagreement that the slower bands could not yet show, along the
// direction in which a band dominates them most.
Vec3 Unchecked(const Mat3& information, const Mat3& below_covariance) {
  const Mat3 dominance = below_covariance * information;
  if (dominance.trace() < kDominance) return Vec3::Zero();
  Vec3 direction = dominance.diagonal();
  for (int i = 0; i < 4; ++i) direction = (dominance * direction).normalized();
  if (direction.dot(dominance * direction) < kDominance) return Vec3::Zero();
  return 2 * direction /
         std::sqrt(direction.dot(below_covariance.inverse() * direction));
}

}  // namespace

void FlexTest::Add(const RigState& state, const MotionFit& fit,
                   const Spectrum& regressors) {
  // Band 0 belongs to the biases.
  for (int band = 1; band < kBands; ++band) {
    std::array<Mat3, kCoefficients> levers;
    for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k) {
      levers[k] =
          LeverMatrix(regressors.block<1, 3>(k, kAngularAccelColumn),
                      UnpackSymmetric(&regressors(k, kRateSquareColumn)));
    }
    for (const FitMember& member : fit.members) {
      const Vec3 root_weight = member.root_weight.block<1, 3>(band, 3);
      const Mat3 unabsorbed =
          Mat3::Identity() - member.accel_mix[band].transpose().lazyProduct(
                                 member.accel_mix[band]);
      Score<3> score;
      for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k) {
        const Mat3 jacobian = root_weight.asDiagonal() * levers[k];
        score.information += jacobian.transpose() * (unabsorbed * jacobian);
        score.pull += jacobian.transpose() *
                      member.residual.block<1, 3>(k, 3).transpose();
      }

      Score<3>& sum = sums_[member.imu][band];
      sum.pull = kKeep * sum.pull + score.pull +
                 score.information * state[member.imu].position_m;
      sum.information = kKeep * sum.information + score.information;
    }
  }
}

BandDisagreement FlexTest::Disagreement(int imu) const {
  BandDisagreement worst{.imu = imu};
  Score<3> below;
  const auto covariance = [](const Score<3>& score) -> Mat3 {
    return (score.information + kLeastInformation * Mat3::Identity()).inverse();
  };
  for (int band = 1; band < kBands; ++band) {
    const Score<3>& own = sums_[imu][band];
    if (band >= kRigidBands) {
      const Mat3 own_covariance = covariance(own),
                 below_covariance = covariance(below);
      const Vec3 arm_m = below_covariance * below.pull;
      const Vec3 difference_m = own_covariance * own.pull - arm_m;
      const Vec3 weighted =
          (own_covariance + below_covariance).inverse() * difference_m;
      const double chi2 = weighted.dot(difference_m);
      // How far this band pulls the arm from where the slower ones put it.
      const Vec3 pulled_m = below_covariance * weighted;
      if (chi2 > worst.chi2 &&
          pulled_m.norm() > kHarmlessM + kHarmlessShare * arm_m.norm()) {
        worst = {imu, band, pulled_m, chi2};
        if (chi2 > kFlexChi2) break;
      }
      if (const Vec3 doubt_m = Unchecked(own.information, below_covariance);
          worst.chi2 <= kSuspiciousChi2 &&
          doubt_m.norm() >
              (worst.chi2 < kSuspiciousChi2 ? 0 : worst.difference_m.norm())) {
        worst = {imu, band, doubt_m, kSuspiciousChi2};
      }
    }
    below.pull += own.pull;
    below.information += own.information;
  }
  return worst;
}

std::optional<BandDisagreement> FlexTest::FindFlex() const {
  BandDisagreement worst;
  // Of a pair, whose sums mirror each other, the second is taken.
  for (int n = sums_.size() == 2 ? 1 : 0; n < std::ssize(sums_); ++n) {
    const BandDisagreement own = Disagreement(n);
    if (own.chi2 > worst.chi2) worst = own;
  }
  if (worst.chi2 > kFlexChi2) return worst;
  return std::nullopt;
}

Mat3 CovarianceOf(const BandDisagreement& disagreement) {
  if (disagreement.chi2 < kSuspiciousChi2) return Mat3::Zero();
  return disagreement.difference_m * disagreement.difference_m.transpose() / 4;
}

}  // namespace rigcal
