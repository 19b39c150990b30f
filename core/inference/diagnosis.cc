#include "rigcal/core/inference/diagnosis.h"

#include <Eigen/LU>
#include <algorithm>

#include "rigcal/core/inference/explanation.h"
#include "rigcal/core/inference/lag_search.h"
#include "rigcal/core/inference/misfit.h"
#include "rigcal/core/input/thresholds.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// In frames: 0.16 s.
constexpr int kLongestDelay = 5;

// The cost by which one model must beat another: a fifth of the residual.
double Margin(const Moments& moments) {
  return kIndependentPerSecond * moments.span_s * std::log(5.0);
}

bool FitsFarBetter(const RotationCost::Result& rival,
                   const BestRotation& proper, const Moments& moments) {
  return rival.cost < proper.fit.cost - Margin(moments) &&
         rival.force_unexplained < kMostUnexplained;
}

std::optional<Alignment> FindWrongForce(const Moments& moments,
                                        const BestRotation& proper) {
  const double mean = moments.Mean(kOtherForce).squaredNorm(),
               own_mean = moments.Mean(kForceColumn).squaredNorm();
  const double ratio = std::sqrt((mean + moments.Power(kOtherForce)) /
                                 (own_mean + moments.Power(kForceColumn)));
  if (!(std::max(ratio, 1 / ratio) > kSmallestWrongFactor) || ratio == 0)
    return std::nullopt;
  Moments scaled = moments;
  scaled.mean.segment<3>(kOtherForce) /= ratio;
  scaled.covariance.middleRows<3>(kOtherForce) /= ratio;
  scaled.covariance.middleCols<3>(kOtherForce) /= ratio;
  const RotationCost::Result fit = Search(RotationCost(scaled, 1, 1)).fit;
  // Vibration adds to the force, but not to its mean.
  const double of_means = std::sqrt(mean / own_mean);
  const double means_apart = std::max(of_means, 1 / of_means);
  if (!(means_apart > kSmallestWrongFactor) ||
      fit.cost > proper.fit.cost - kSignificant)
    return std::nullopt;
  // Unless it clips or is rectified, but then the rest does not fit either.
  if (means_apart < 2 && fit.force_unexplained > kMostUnexplained / 3 &&
      moments.Power(kForceColumn) > Square(kClearForceMS2))
    return std::nullopt;
  return Alignment{.verdict = Verdict::kForceScaled, .rate_ratio = ratio};
}

// `to_accel` takes the gyro's axes to the accelerometer's.
AxesFault Describe(const Mat3& to_accel) {
  AxesFault axes;
  const double sign = to_accel.determinant();
  axes.turn_rad = sign > 0 ? Log(to_accel).norm() : 0;
  for (int row = 0; row < 3; ++row) {
    int column = 0;
    const double largest = to_accel.row(row).cwiseAbs().maxCoeff(&column);
    if (largest < std::cos(2 * kWidestStddevRad))
      return {.turn_rad = axes.turn_rad};
    axes.of_gyro[row] = to_accel(row, column) > 0 ? column + 1 : -column - 1;
  }
  return axes;
}

std::optional<Alignment> FindWrongAxes(const Moments& moments,
                                       const BestRotation& proper,
                                       const Mat3& rig_from_imu) {
  // Each sensor by a rotation or mirror image of its own.
  BestRotation apart = Search(RotationCost(moments, 0, 1));
  // Poor motion lets a mirror image fit a little better, but no more than that.
  if (proper.fit.force_unexplained < kMostUnexplained / 6 &&
      proper.fit.rate_unexplained <
          apart.fit.rate_unexplained + Square(kWidestStddevRad) &&
      proper.fit.mean_left_m_s2 < kGravityMS2 / 4)
    return std::nullopt;
  // The search for both may have missed it, where the gyros say little.
  if (!FitsFarBetter(
          apart.fit,
          {apart.rotation, RotationCost(moments, 1, 1)(apart.rotation)},
          moments) &&
      apart.fit.force_unexplained < kMostUnexplained / 10)
    return std::nullopt;
  double force_sign = 1;
  if (const BestRotation mirrored = Search(RotationCost(moments, 0, -1));
      mirrored.fit.cost < apart.fit.cost - Margin(moments) / 2) {
    apart = mirrored;
    force_sign = -1;
  }
  // Where the motion is too poor to tell more, the simplest fault is named.
  std::optional<Alignment> simplest;
  double least_cost = apart.fit.cost + Margin(moments) / 2;
  for (const auto& [rate, force] :
       {std::pair(-1, -1), std::pair(1, -1), std::pair(-1, 1)}) {
    const RotationCost::Result fit =
        Search(RotationCost(moments, rate, force)).fit;
    if (fit.cost >= least_cost || !FitsFarBetter(fit, proper, moments))
      continue;
    least_cost = fit.cost;
    simplest = {.verdict = Verdict::kMirrored,
                .axes = Describe(rate * force * Mat3::Identity())};
    simplest->axes.mirrored = {rate < 0, force < 0};
  }
  if (simplest || !FitsFarBetter(apart.fit, proper, moments)) return simplest;

  const Singular rates = Singular::Of(moments.Between(kRateColumn, kOtherRate));
  const bool gyro_mirrored =
      moments.Between(kRateColumn, kOtherRate).determinant() < 0 &&
      rates.values[2] > 2 * (moments.RatePower() - rates.values.sum());
  const Mat3 to_accel = force_sign * apart.rotation.transpose() *
                        rates.Orthogonal(gyro_mirrored ? -1 : 1);
  Alignment alignment{
      .verdict = gyro_mirrored || force_sign < 0 ? Verdict::kMirrored
                                                 : Verdict::kAxesDiffer,
      .axes = Describe(rig_from_imu.transpose() * to_accel * rig_from_imu)};
  alignment.axes.mirrored = {gyro_mirrored, force_sign < 0};
  // Less is a misalignment, which the window solves.
  if (alignment.verdict == Verdict::kAxesDiffer &&
      alignment.axes.turn_rad < 2 * kWidestStddevRad)
    return std::nullopt;
  return alignment;
}

// Whether the lever arm fits far better, and better than `least_cost`, with the
// gyros' axes in another order or sense.
bool FitsOtherAxes(const Moments& moments, const BestRotation& proper,
                   double least_cost) {
  if (proper.fit.force_unexplained < Square(kWidestStddevRad)) return false;
  std::array<int, 3> order = {0, 1, 2};
  do {
    for (int signs = 0; signs < 8; ++signs) {
      Mat3 axes = Mat3::Zero();
      for (int i = 0; i < 3; ++i)
        axes(i, order[i]) = (signs >> i) % 2 == 0 ? 1 : -1;
      const RotationCost::Result fit =
          RotationCost(moments, 1, 1, 1, axes)(proper.rotation);
      if (fit.cost < least_cost - kSignificant &&
          FitsFarBetter(fit, proper, moments))
        return true;
    }
  } while (std::ranges::next_permutation(order).found);
  return false;
}

}  // namespace

double FindDelayS(const Frames& reference, const Frames& other,
                  const BestRotation& proper) {
  const auto left = [&](int delay) {
    const Moments moments = MomentsOf(reference, other, delay);
    return RotationCost(moments, 1, 1)(proper.rotation).force_unexplained;
  };
  // Half a frame's delay leaves more than this of any motion worth solving.
  if (proper.fit.force_unexplained < Square(kWidestStddevRad) / 4) return 0;
  double before = left(-1), at = proper.fit.force_unexplained, after = left(1);
  const int way = after < before ? 1 : -1;
  if (way < 0) std::swap(before, after);
  int delay = 0;
  for (; after < at; after = left(way * (delay + 1))) {
    if (++delay > kLongestDelay) return 0;
    before = std::exchange(at, after);
  }
  const double curvature = (before + after) / 2 - at;
  const double beside = (before - after) / (4 * curvature);
  return delay > 0 && at - curvature * Square(beside) <
                          proper.fit.force_unexplained / 2
             ? way * (delay + beside) * kFrameSpacingS
             : 0;
}

std::optional<Alignment> FindFaultOfOne(const Moments& moments,
                                        const BestRotation& proper,
                                        const Mat3& rig_from_imu) {
  if (std::optional<Alignment> wrong = FindWrongForce(moments, proper))
    return wrong;
  if (proper.fit.cost < RotationCost(moments, 1, 1).Least() + Margin(moments))
    return std::nullopt;
  return FindWrongAxes(moments, proper, rig_from_imu);
}

bool IsShaken(const Moments& moments, double rate_unexplained) {
  const RotationCost::Result fit = Search(RotationCost(moments, 0, 1)).fit;
  rate_unexplained = std::max(rate_unexplained, fit.rate_unexplained);
  const double force_left =
      std::min(fit.force_unexplained,
               Search(RotationCost(moments, 0, -1)).fit.force_unexplained) *
      (moments.Power(kForceColumn) + moments.Power(kOtherForce)) / 2;
  const double rate_left =
      rate_unexplained *
      std::max(moments.Power(kRateColumn), moments.Power(kOtherRate));
  return force_left >
         std::max(Square(kClearForceMS2), Square(kFastestSwayM) * rate_left);
}

void CheckCentripetalForce(const Moments& moments, const BestRotation& proper,
                           Alignment& alignment) {
  double least_cost = INFINITY;
  for (const auto& [gain, verdict] :
       {std::pair(-1.0, Verdict::kBothMirrored),
        std::pair(kRadPerDeg, Verdict::kBothInDegrees)}) {
    // In deg/s, the rig must still be turning.
    if (gain > 0 &&
        moments.Power(kRateColumn) * Square(gain) < Square(kClearRateRadS))
      continue;
    const RotationCost::Result fit =
        Search(RotationCost(moments, 1, 1, gain)).fit;
    if (fit.cost < least_cost && FitsFarBetter(fit, proper, moments))
      alignment.verdict = verdict;
    least_cost = std::min(least_cost, fit.cost);
  }
  if (!IsFaultOfBoth(alignment.verdict) &&
      FitsOtherAxes(moments, proper, least_cost))
    alignment.verdict = Verdict::kBothTurned;
  alignment.centripetal_confirmed =
      least_cost > proper.fit.cost + Margin(moments);
}

}  // namespace rigcal
