#include "rigcal/core/inference/alignment.h"

#include <Eigen/LU>
#include <algorithm>

#include "rigcal/core/inference/diagnosis.h"
#include "rigcal/core/inference/segment.h"
#include "rigcal/core/input/track.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

constexpr int kFrames = static_cast<int>(kHistoryS) * kFramesPerSecond;
// Of the variance, left unexplained.
constexpr double kUnrelatedShare = 0.45;
// A failure to match is blamed on the IMU only after this much clear motion.
constexpr double kClearSpanS = 7;
// Beyond this ratio, two gyros are not in one unit.
constexpr double kLargestRateRatio = 1.5;
// Of a sensor's own oscillator against its nominal rate: the least that the
// window cannot follow by itself, and the steps in which it is searched for.
constexpr double kSmallestSkew = 0.002;
constexpr double kSkewStep = 0.025;

// By how much the other IMU's time is behind at frame `pivot`, and by how much
// more each second. Zero unless that explains half of the gyros' difference.
Eigen::Vector2d FitSkew(const Frames& reference, const Frames& other,
                        double pivot) {
  const Moments moments = MomentsOf(reference, other);
  const Mat3 cross = moments.Between(kRateColumn, kOtherRate);
  const Singular svd = Singular::Of(cross);
  const Mat3 map =
      svd.u * svd.v.transpose() *
      std::sqrt(moments.Power(kRateColumn) / moments.Power(kOtherRate));
  Mat3 sums = Mat3::Zero();
  for (int j = 0; j < kFrames; ++j) {
    if (!reference.valid[j] || !other.valid[j]) continue;
    const Vec3 slope = reference.At(j, kAngularAccelColumn) -
                       moments.Mean(kAngularAccelColumn);
    Mat3 rows;
    rows << slope, slope * (j - pivot) * kFrameSpacingS,
        map * (other.At(j, kRateColumn) - moments.Mean(kOtherRate)) -
            reference.At(j, kRateColumn) + moments.Mean(kRateColumn);
    sums += rows.transpose() * rows;
  }
  const Eigen::Vector2d pull = sums.block<2, 1>(0, 2);
  const Eigen::Vector2d fit = sums.topLeftCorner<2, 2>().inverse() * pull;
  const double by_shift = Square(pull[0]) / sums(0, 0);
  const bool explains = 2 * (fit.dot(pull) - by_shift) > sums(2, 2) - by_shift;
  return explains && std::abs(fit[1]) > kSmallestSkew &&
                 std::abs(fit[1]) < kBeyondChance * kSkewStep
             ? fit
             : Eigen::Vector2d::Zero();
}

}  // namespace

// An IMU's frames, with its clock brought as near the reference's as it can be.
struct Aligner::Timed {
  SensorMap map;
  Frames frames;
  std::optional<Lag> lag;
};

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

Aligner::Timed Aligner::Time(const History& history, SensorMap map,
                             double since_s) const {
  const double start_s = map.offset_s;
  const auto form = [&] {
    return FramesOf(history, map, since_s + map.offset_s - start_s);
  };
  Frames frames = form();
  std::optional<Lag> lag = FindLag(reference_, frames);
  for (int round = 0; lag && lag->unexplained < kUnrelatedShare; ++round) {
    map.offset_s += lag->shift_s;
    frames = form();
    if (round > kConfirmations || lag->unexplained < kSmallestSkew / 4) break;
    const Eigen::Vector2d fit = FitSkew(
        reference_, frames, (map.epoch_s - first_s_) * kFramesPerSecond);
    if (fit.isZero(0)) break;
    map.offset_s += fit[0];
    map.skew += fit[1];
    frames = form();
    lag = FindLag(reference_, frames);
  }
  return {map, std::move(frames), lag};
}

Alignment Aligner::Align(const History& history, const SensorMap& map,
                         double since_s, bool orientation_known,
                         bool scale_known) const {
  SensorMap start = map;
  start.epoch_s = first_s_ + kHistoryS + kTrackDelayS - kSegmentDelayS;
  start.offset_s += map.skew * (start.epoch_s - map.epoch_s);
  Timed timed = Time(history, start, since_s);
  if (!timed.lag) return {};
  Moments moments = MomentsOf(reference_, timed.frames);
  const bool clear =
      std::max(moments.Power(kRateColumn), moments.Power(kOtherRate)) >
          Square(kClearRateRadS) &&
      moments.span_s > kClearSpanS;
  for (const int steps : {1, -1, 2, -2}) {
    if (!clear || timed.lag->unexplained < kMostUnexplained) break;
    SensorMap skewed = start;
    skewed.skew += steps * kSkewStep;
    Timed other = Time(history, skewed, since_s);
    if (!other.lag || other.lag->unexplained > 0.1 * kMostUnexplained) continue;
    timed = std::move(other);
    moments = MomentsOf(reference_, timed.frames);
  }
  const Lag lag = timed.lag.value_or(Lag());
  const auto failure = [&](Verdict verdict) {
    return Alignment{.verdict = clear ? verdict : Verdict::kNeedsMotion};
  };
  if ((lag.unexplained > kMostUnexplained || !lag.distinct) &&
      moments.span_s > kClearSpanS && IsShaken(moments, lag.unexplained))
    return {.verdict = Verdict::kShaken};
  if (lag.unexplained > kMostUnexplained)
    return failure(lag.unexplained > kUnrelatedShare ? Verdict::kUnrelated
                                                     : Verdict::kNotRigid);
  if (!lag.distinct || !(moments.Power(kRateColumn) > 0)) return {};

  Alignment alignment{.shift_s = timed.map.offset_s - start.offset_s,
                      .skew = timed.map.skew - start.skew,
                      .rate_ratio = std::sqrt(moments.Power(kOtherRate) /
                                              moments.Power(kRateColumn))};
  const bool gyros_agree = lag.unexplained < 0.1 * kMostUnexplained;
  if (std::max(alignment.rate_ratio, 1 / alignment.rate_ratio) >
      (scale_known && gyros_agree ? kSmallestWrongFactor : kLargestRateRatio)) {
    if (!gyros_agree) return failure(Verdict::kUnrelated);
    alignment.verdict = Verdict::kScaled;
    return alignment;
  }
  BestRotation best = Search(RotationCost(moments, 1, 1));
  alignment.delay_s = FindDelayS(reference_, timed.frames, best);
  if (alignment.delay_s != 0) {
    timed.map.accel_offset_s -= alignment.delay_s;
    moments = MomentsOf(
        reference_, FramesOf(history, timed.map, since_s + alignment.shift_s));
    best = Search(RotationCost(moments, 1, 1));
  }
  // One jolt fits many faults.
  const bool telling = moments.lively_s > 0.5;
  if (std::optional<Alignment> fault =
          FindFaultOfOne(moments, best, Singular::Of(map.accel).Orthogonal(1)))
    // Axes need turning to be told, and gyros that agree.
    return fault->verdict == Verdict::kForceScaled ||
                   (gyros_agree && telling &&
                    moments.Power(kRateColumn) > Square(kClearRateRadS))
               ? *fault
               : Alignment();
  CheckCentripetalForce(moments, best, alignment);
  if (IsFaultOfBoth(alignment.verdict))
    return telling ? alignment : Alignment();
  if (best.fit.force_unexplained > 2 * kMostUnexplained) {
    const bool forces_clear =
        std::max(moments.Power(kForceColumn), moments.Power(kOtherForce)) >
        Square(kClearForceMS2);
    if (!forces_clear || !clear) return {};
    // Gyros that agree are on one body, so the forces are swamped by vibration.
    if (!gyros_agree)
      return failure(IsShaken(moments, lag.unexplained) ? Verdict::kShaken
                                                        : Verdict::kUnrelated);
    best.fit.lever_m.setZero();
  }

  const RotationCost cost(moments, 1, 1);
  const RotationCost::Result unturned = cost(Mat3::Identity());
  alignment.keeps_orientation =
      orientation_known &&
      (best.determined ? Log(best.rotation).norm() < kWidestStddevRad
                       : unturned.cost < best.fit.cost + cost.Count());
  if (!best.determined && !alignment.keeps_orientation) return {};
  alignment.verdict = Verdict::kAligned;
  alignment.close = best.fit.force_unexplained < kMostUnexplained / 2;
  if (best.determined) alignment.rotation = best.rotation;
  alignment.lever_m = best.determined ? best.fit.lever_m : unturned.lever_m;
  alignment.rate_excess =
      alignment.rotation * moments.Mean(kOtherRate) - moments.Mean(kRateColumn);
  return alignment;
}

}  // namespace rigcal
