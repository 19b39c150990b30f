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

// One band's arm against that of all the bands below it.
struct Comparison {
  int band = 0;
  Vec3 arm_m;
  Mat3 below_covariance;
  // How far this band pulls the arm from where the slower ones put it.
  Vec3 pulled_m;
  double chi2 = 0;
};

template <typename Visit>
void ForEachBand(const std::array<Score<3>, kBands>& sums, int first,
                 const Visit& visit) {
  const auto covariance = [](const Score<3>& score) -> Mat3 {
    return (score.information + kLeastInformation * Mat3::Identity()).inverse();
  };
  Score<3> below;
  for (int band = 1; band < kBands; ++band) {
    const Score<3>& own = sums[band];
    if (band >= first) {
      const Mat3 own_covariance = covariance(own),
                 below_covariance = covariance(below);
      const Vec3 arm_m = below_covariance * below.pull;
      const Vec3 difference_m = own_covariance * own.pull - arm_m;
      const Vec3 weighted =
          (own_covariance + below_covariance).inverse() * difference_m;
      visit(Comparison{band, arm_m, below_covariance,
                       below_covariance * weighted,
                       weighted.dot(difference_m)});
    }
    below.pull += own.pull;
    below.information += own.information;
  }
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

Mat3 FlexTest::Doubt(int imu) const {
  Vec3 shown_m = Vec3::Zero();
  Vec3 unchecked_m = Vec3::Zero();
  ForEachBand(sums_[imu], kRigidBands - 1, [&](const Comparison& band) {
    const auto keep_larger = [](Vec3& kept, const Vec3& other) {
      if (other.norm() > kept.norm()) kept = other;
    };
    if (band.chi2 > kSuspiciousChi2) keep_larger(shown_m, band.pulled_m);
    if (band.band >= kRigidBands)
      keep_larger(unchecked_m, Unchecked(sums_[imu][band.band].information,
                                         band.below_covariance));
  });
  return (shown_m * shown_m.transpose() +
          unchecked_m * unchecked_m.transpose()) /
         4;
}

std::optional<BandDisagreement> FlexTest::FindFlex() const {
  BandDisagreement worst;
  // Of a pair, whose sums mirror each other, the second is taken.
  for (int n = sums_.size() == 2 ? 1 : 0; n < std::ssize(sums_); ++n) {
    bool found = false;
    ForEachBand(sums_[n], kRigidBands, [&](const Comparison& band) {
      if (found || band.chi2 <= kFlexChi2 ||
          band.pulled_m.norm() <=
              kHarmlessM + kHarmlessShare * band.arm_m.norm())
        return;
      found = true;
      if (band.chi2 > worst.chi2)
        worst = {n, band.band, band.pulled_m, band.chi2};
    });
  }
  if (worst.chi2 > 0) return worst;
  return std::nullopt;
}

}  // namespace rigcal
