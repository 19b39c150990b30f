#include "rigcal/core/inference/alignment.h"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <Eigen/SVD>
#include <algorithm>

#include "rigcal/core/inference/lag_search.h"
#include "rigcal/core/input/track.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

constexpr int kFrames = static_cast<int>(kHistoryS) * kFramesPerSecond;
// Shares of the variance left unexplained.
constexpr double kMostUnexplained = 0.3;
constexpr double kUnrelatedShare = 0.45;
// A failure to match is blamed on the IMU only after this much clear motion.
constexpr double kClearSpanS = 7;
// Forces that vary by less than this may be noise, which matches nothing.
constexpr double kClearForceMS2 = 0.2;
// Scale and misalignment are not known yet, and leave this share of the signal.
constexpr double kModelError = 0.02;
// Biases move the mean force by this much.
constexpr double kMeanForceErrorMS2 = 0.5;
// The window's solver converges from this far, with room to spare.
constexpr double kWidestStddevRad = 0.07;
// Beyond this ratio, two gyros are not in one unit.
constexpr double kLargestRateRatio = 1.5;

// The reference's ω, f, ωωᵀ and α, as in a frame, then the other IMU's ω and f.
constexpr int kOtherRate = 16;
constexpr int kOtherForce = 19;
constexpr int kSignals = 24;
constexpr int kLeverSignals = 9;

struct Moments {
  Eigen::Matrix<double, 1, kSignals> mean = decltype(mean)::Zero();
  Eigen::Matrix<double, kSignals, kSignals, Eigen::RowMajor> covariance =
      decltype(covariance)::Zero();
  double span_s = 0;

  Mat3 Between(int a, int b) const { return covariance.block<3, 3>(a, b); }
  double Power(int a) const { return Between(a, a).trace(); }
  Vec3 Mean(int a) const { return mean.segment<3>(a); }
};

Moments MomentsOf(const Frames& reference, const Frames& other) {
  Dense rows = Zeros(kFrames, kSignals);
  int count = 0;
  for (int j = 0; j < kFrames; ++j) {
    if (!reference.valid[j] || !other.valid[j]) continue;
    rows.block<1, kJerkColumn>(count, 0) =
        reference.values.block<1, kJerkColumn>(j, 0);
    rows.block<1, kChannels>(count++, kOtherRate) =
        other.values.block<1, kChannels>(j, 0);
  }
  Moments moments;
  if (count == 0) return moments;
  moments.span_s = count * kFrameSpacingS;
  moments.mean = rows.topRows(count).colwise().mean();
  rows.topRows(count).rowwise() -= moments.mean;
  MultiplyTransposed(rows.data(), kSignals, rows.data(), kSignals, count,
                     moments.covariance.data());
  moments.covariance /= count;
  return moments;
}

// The likelihood of a rotation, with the noise levels and the lever arm at
// their best for it. A sign of -1 mirrors that sensor. `centripetal_gain`
// scales ωωᵀ against α.
class RotationCost {
 public:
  RotationCost(const Moments& moments, double rate_sign, double force_sign,
               double centripetal_gain = 1)
      : m_(moments), rate_sign_(rate_sign), force_sign_(force_sign) {
    for (int i = 0; i < kLeverSignals; ++i) {
      std::array<double, kLeverSignals> unit = {};
      unit[i] = 1;
      levers_[i] = LeverMatrix({unit[6], unit[7], unit[8]},
                               centripetal_gain * UnpackSymmetric(unit.data()));
      mean_lever_ += m_.mean[kRateSquareColumn + i] * levers_[i];
    }
    Mat3 normal = Mat3::Zero();
    for (int i = 0; i < kLeverSignals; ++i) {
      Mat3 mixed = Mat3::Zero();
      for (int j = 0; j < kLeverSignals; ++j)
        mixed += m_.covariance(kRateSquareColumn + i, kRateSquareColumn + j) *
                 levers_[j];
      normal += levers_[i].transpose() * mixed;
    }
    // Keeps directions that the motion hardly excites near zero.
    inverse_normal_ = (normal + (Square(kModelError) * normal.trace() + 1e-9) *
                                    Mat3::Identity())
                          .inverse();
  }

  struct Result {
    double cost = 0;
    Vec3 lever_m;
    double force_unexplained = 0;
  };

  Result operator()(const Mat3& rotation) const {
    const Mat3 force_map = force_sign_ * rotation;
    Vec3 pull = Vec3::Zero();
    for (int i = 0; i < kLeverSignals; ++i) {
      const auto with = m_.covariance.row(kRateSquareColumn + i);
      pull += levers_[i].transpose() *
              (force_map * with.segment<3>(kOtherForce).transpose() -
               with.segment<3>(kForceColumn).transpose());
    }
    const Vec3 lever_m = inverse_normal_ * pull;
    const double rate_power =
        std::sqrt(m_.Power(kRateColumn) * m_.Power(kOtherRate)) + 1e-12;
    const double force_power =
        m_.Power(kForceColumn) + m_.Power(kOtherForce) + 1e-12;
    const double rate_left =
        2 -
        2 * rate_sign_ *
            rotation.cwiseProduct(m_.Between(kRateColumn, kOtherRate)).sum() /
            rate_power;
    const double force_left =
        2 *
        (force_power -
         2 * force_map.cwiseProduct(m_.Between(kForceColumn, kOtherForce))
                 .sum() -
         lever_m.dot(pull)) /
        force_power;
    const Vec3 mean_left = force_map * m_.Mean(kOtherForce) -
                           m_.Mean(kForceColumn) - mean_lever_ * lever_m;
    const auto log_left = [](double share) {
      return std::log(std::max(share, 0.0) + Square(kModelError));
    };
    return {Count() * (log_left(rate_left) + log_left(force_left)) +
                mean_left.squaredNorm() / Square(kMeanForceErrorMS2),
            lever_m, force_left};
  }

  double Count() const { return kIndependentPerSecond * m_.span_s; }

  // The gyros' own best rotation, and the axes that they turn about, main
  // first.
  std::pair<Mat3, Mat3> Kabsch() const {
    const Eigen::JacobiSVD<Mat3> svd(
        rate_sign_ * m_.Between(kRateColumn, kOtherRate),
        Eigen::ComputeFullU | Eigen::ComputeFullV);
    Mat3 u = svd.matrixU();
    u.col(2) *= (u * svd.matrixV().transpose()).determinant();
    return {u * svd.matrixV().transpose(), u};
  }

 private:
  const Moments& m_;
  double rate_sign_;
  double force_sign_;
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

BestRotation Search(const RotationCost& cost) {
  constexpr int kTurns = 24;
  const double turn_rad = 2 * std::numbers::pi / kTurns;
  const auto [start, axes] = cost.Kabsch();
  BestRotation best{start, cost(start)};
  const auto attempt = [&](const Mat3& rotation) {
    const RotationCost::Result fit = cost(rotation);
    if (fit.cost < best.fit.cost) best = {rotation, fit};
    return fit.cost;
  };
  for (int turn = 1; turn < kTurns; ++turn)
    attempt(Exp(turn * turn_rad * axes.col(0)) * start);
  for (int halvings = 1; halvings <= 6; ++halvings) {
    for (int axis = 0; axis < 3; ++axis) {
      const Mat3 step = Exp(std::ldexp(turn_rad, -halvings) * axes.col(axis));
      const Mat3 centre = best.rotation;
      attempt(step * centre);
      attempt(step.transpose() * centre);
    }
  }
  const auto rise = [&](double angle, const Vec3& axis) {
    return cost(Exp(angle * axis) * best.rotation).cost - best.fit.cost;
  };
  for (int axis = 0; axis < 3; ++axis) {
    best.determined &= rise(kWidestStddevRad, axes.col(axis)) +
                           rise(-kWidestStddevRad, axes.col(axis)) >
                       2;
  }
  return best;
}

// The cost by which one model must beat another: a fifth of the residual.
double Margin(const Moments& moments) {
  return kIndependentPerSecond * moments.span_s * std::log(5.0);
}

bool FitsFarBetter(const RotationCost::Result& rival,
                   const BestRotation& proper, const Moments& moments) {
  return rival.cost < proper.fit.cost - Margin(moments) &&
         rival.force_unexplained < kMostUnexplained;
}

// Whether mirroring the gyro, the accelerometer or both fits far better.
bool IsMirrored(const Moments& moments, const BestRotation& proper) {
  // A gyro alone can be mirrored about any plane.
  const Eigen::JacobiSVD<Mat3> svd(moments.Between(kRateColumn, kOtherRate));
  const double power =
      std::sqrt(moments.Power(kRateColumn) * moments.Power(kOtherRate));
  const double unexplained = power - svd.singularValues().sum();
  if (moments.Between(kRateColumn, kOtherRate).determinant() < 0 &&
      svd.singularValues()[2] > 10 * unexplained + 1e-3 * power)
    return true;
  return std::ranges::any_of(
      std::array{std::pair(1, -1), std::pair(-1, 1), std::pair(-1, -1)},
      [&](auto signs) {
        const RotationCost cost(moments, signs.first, signs.second);
        return FitsFarBetter(Search(cost).fit, proper, moments);
      });
}

// A fault that both IMUs share leaves them in agreement, and where the rig
// hardly tilts, gravity does not show it either. The centripetal force does.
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
  alignment.centripetal_confirmed =
      least_cost > proper.fit.cost + Margin(moments) / 2;
}

}  // namespace

Aligner::Aligner(const History& reference, const SensorMap& map, double end_s)
    : first_s_(end_s - kHistoryS),
      reference_(FramesOf(reference, map, -INFINITY)) {}

Frames Aligner::FramesOf(const History& history, const SensorMap& map,
                         double since_s) const {
  Frames frames = FormFrames(history, map, first_s_, kFrames);
  for (int j = 0; j < kFrames && first_s_ + j * kFrameSpacingS < since_s; ++j)
    frames.valid[j] = 0;
  return Smoothed(frames);
}

Alignment Aligner::Align(const History& history, SensorMap map, double since_s,
                         bool orientation_known) const {
  Frames frames = FramesOf(history, map, since_s);
  const std::optional<Lag> lag = FindLag(reference_, frames);
  if (!lag) return {};
  if (lag->distinct) {
    map.offset_s += lag->shift_s;
    frames = FramesOf(history, map, since_s + lag->shift_s);
  }
  const Moments moments = MomentsOf(reference_, frames);
  const bool clear =
      std::max(moments.Power(kRateColumn), moments.Power(kOtherRate)) >
          Square(kClearRateRadS) &&
      moments.span_s > kClearSpanS;
  const auto failure = [&](Verdict verdict) {
    return Alignment{.verdict = clear ? verdict : Verdict::kNeedsMotion};
  };
  if (lag->unexplained > kMostUnexplained)
    return failure(lag->unexplained > kUnrelatedShare ? Verdict::kUnrelated
                                                      : Verdict::kNotRigid);
  if (!lag->distinct || !(moments.Power(kRateColumn) > 0)) return {};

  Alignment alignment{.shift_s = lag->shift_s,
                      .rate_ratio = std::sqrt(moments.Power(kOtherRate) /
                                              moments.Power(kRateColumn))};
  const RotationCost cost(moments, 1, 1);
  const BestRotation best = Search(cost);
  if (std::max(alignment.rate_ratio, 1 / alignment.rate_ratio) >
      kLargestRateRatio) {
    if (lag->unexplained > 0.1 * kMostUnexplained)
      return failure(Verdict::kUnrelated);
    alignment.verdict = Verdict::kScaled;
    return alignment;
  }
  if (IsMirrored(moments, best)) return {.verdict = Verdict::kMirrored};
  CheckCentripetalForce(moments, best, alignment);
  if (IsFaultOfBoth(alignment.verdict)) return alignment;
  if (best.fit.force_unexplained > 2 * kMostUnexplained) {
    const bool forces_clear =
        std::max(moments.Power(kForceColumn), moments.Power(kOtherForce)) >
        Square(kClearForceMS2);
    return forces_clear ? failure(Verdict::kUnrelated) : Alignment();
  }

  const RotationCost::Result unturned = cost(Mat3::Identity());
  alignment.keeps_orientation =
      orientation_known &&
      (best.determined ? Log(best.rotation).norm() < kWidestStddevRad
                       : unturned.cost < best.fit.cost + cost.Count());
  if (!best.determined && !alignment.keeps_orientation) return {};
  alignment.verdict = Verdict::kAligned;
  if (best.determined) alignment.rotation = best.rotation;
  alignment.lever_m = best.determined ? best.fit.lever_m : unturned.lever_m;
  alignment.rate_excess =
      alignment.rotation * moments.Mean(kOtherRate) - moments.Mean(kRateColumn);
  return alignment;
}

}  // namespace rigcal
