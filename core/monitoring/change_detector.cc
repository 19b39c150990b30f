#include "rigcal/core/monitoring/change_detector.h"

#include <Eigen/Cholesky>
#include <Eigen/LU>
#include <algorithm>

#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// With six degrees of freedom, chance exceeds this once in 2e7 tries.
constexpr double kDetectionChi2 = 45;
// For a slow shift, with three degrees of freedom: once in 1e7 tries.
constexpr double kShiftChi2 = 35;
constexpr double kTurnAllowanceChi2 = 8;
constexpr int kPeriodSegments = 12;
// The window holds a more recent change whole, and solves it better.
constexpr int kPeriodsOfTheWindow = 2;
// Chance has the most tries at recent onsets, and a real change that shows this
// soon goes on growing, so each period short of this many costs this much.
constexpr int kRecentPeriods = 6;
constexpr double kHandicapChi2 = 3;
// A shift's estimate is less sure than it seems, as its onset is a guess.
constexpr double kOnsetFactor = 1.15;
constexpr double kQuietChi2 = 22;
// No two segments can make a detection by themselves.
constexpr double kLargestSegmentChi2 = 21;
// Steps are assumed within these, which keeps blind directions at zero.
constexpr double kLargestStepM = 0.3;
constexpr double kLargestStepRad = 0.2;
// Forgetting this many times the estimated step covers the true one.
constexpr double kForgetFactor = 3;
// An IMU that was knocked may also have shifted this far where it is not seen.
constexpr double kHiddenShiftM = 0.05;
constexpr double kPartChi2 = 16;
// Model errors last for seconds, so scatter is judged on sums this long.
constexpr int kBatchSegments = 4;
constexpr double kScatterKeep = 0.99;
// A few seconds of motion fit any model, so scatter cannot show yet. It is
// assumed to double the covariance after this many, and to do more before.
constexpr double kSegmentsToProve = 12;
// In 1/m². Less than this is no motion.
constexpr double kLeastLivelyInformation = 10;

Mat6 Regularized(const Mat6& information) {
  Vec6 prior;
  prior << Vec3::Constant(1 / Square(kLargestStepM)),
      Vec3::Constant(1 / Square(kLargestStepRad));
  return information + Mat6(prior.asDiagonal());
}

Vec6 StepOf(const Score<6>& score) {
  const Eigen::LLT<Mat6> factor(Regularized(score.information));
  return factor.info() == Eigen::Success ? Vec6(factor.solve(score.pull))
                                         : Vec6::Zero();
}

Change ChangeOf(int imu, const Score<6>& sum, double span_s,
                const DriftThresholds& thresholds) {
  const Vec6 step = StepOf(sum);
  const Mat6 covariance =
      Eigen::LLT<Mat6>(Regularized(sum.information)).solve(Mat6::Identity());
  const Vec3 shift = step.head<3>(), turn = step.tail<3>();
  const double shift_chi2 =
      shift.dot(covariance.topLeftCorner<3, 3>().inverse() * shift);
  const double turn_chi2 =
      turn.dot(covariance.bottomRightCorner<3, 3>().inverse() * turn);
  // The sum's mean is twice its variance times the step.
  const bool shifted = shift_chi2 > kPartChi2 || shift_chi2 > turn_chi2;
  const bool knocked = turn.norm() > thresholds.orientation_rad ||
                       (shifted && shift.norm() > thresholds.position_m);
  Change change{.imu = imu, .age_s = span_s / 2};
  if (!shifted || turn_chi2 > kPartChi2 / 2)
    change.orientation_rad = kForgetFactor * turn.norm();
  if (shifted || knocked)
    change.position_m =
        kForgetFactor * shift.norm() + (knocked ? kHiddenShiftM : 0);
  return change;
}

}  // namespace

std::optional<Change> ChangeDetector::Update(
    std::span<const ImuScores> scores, const DriftThresholds& thresholds) {
  Change sudden, slow;
  double sudden_chi2 = 0, slow_chi2 = 0;
  for (int n = 0; n < std::ssize(scores); ++n) {
    if (!scores[n].took_part) continue;
    Imu& imu = imus_[n];
    const Dispersion scatter = DispersionOf(imu.scatter, imu.lively, 2);
    const Score<6> score = PoseScore(scores[n], imu);
    const double weight =
        1 / std::max({scatter.position, scatter.orientation,
                      score.pull.dot(StepOf(score)) / kLargestSegmentChi2});
    NoteScatter(score, imu);
    // Of a pair, whose scores mirror each other, the second is let go.
    if (n == 0 && scores.size() == 2) continue;
    for (size_t i = 0; i < kSpansS.size(); ++i) {
      Score<6>& sum = imu.sums[i];
      const double keep = 1 - 1 / kSpansS[i];
      sum.pull = keep * sum.pull + weight * score.pull;
      sum.information =
          keep * keep * sum.information + weight * score.information;
      const double chi2 = sum.pull.dot(StepOf(sum));
      if (chi2 > std::max(sudden_chi2, kDetectionChi2))
        sudden = ChangeOf(n, sum, kSpansS[i], thresholds);
      sudden_chi2 = std::max(sudden_chi2, chi2);
    }
    Change shift{.imu = n};
    if (const double chi2 = FindSlowShift(score, weight, imu, shift);
        chi2 > slow_chi2) {
      slow = shift;
      slow_chi2 = chi2;
    }
  }
  if (sudden_chi2 > 0) quiet_ = std::max(sudden_chi2, slow_chi2) < kQuietChi2;
  // Unless a shift alone explains the evidence, the IMU has turned too.
  const bool only_shifted =
      slow_chi2 > std::max(kShiftChi2, sudden_chi2 - kTurnAllowanceChi2);
  // A kept shift needs no second opinion, so it must be beyond model errors.
  if (only_shifted && imus_[slow.imu].lively > 3 * kSegmentsToProve &&
      slow.shift_m.value_or(Vec3::Zero()).norm() > 3 * thresholds.position_m)
    return slow;
  if (sudden_chi2 > kDetectionChi2) return sudden;
  return std::nullopt;
}

double ChangeDetector::FindSlowShift(const Score<6>& score, double weight,
                                     Imu& imu, Change& change) {
  if (imu.period_size++ == kPeriodSegments) {
    std::shift_right(imu.periods.begin(), imu.periods.end(), 1);
    imu.periods[0] = {};
    imu.period_size = 1;
  }
  imu.periods[0].pull += weight * score.pull.head<3>();
  imu.periods[0].information +=
      weight * score.information.topLeftCorner<3, 3>();
  Vec3 pull = Vec3::Zero();
  Mat3 information = Mat3::Identity() / Square(kLargestStepM);
  double largest_chi2 = 0;
  bool slow = false;
  for (int i = 0; i < std::ssize(imu.periods); ++i) {
    pull += imu.periods[i].pull;
    information += imu.periods[i].information;
    const Mat3 covariance = information.inverse();
    const double chi2 = pull.dot(covariance * pull) -
                        kHandicapChi2 * std::max(kRecentPeriods - i, 0);
    if (!(chi2 > largest_chi2)) continue;
    largest_chi2 = chi2;
    slow = i >= kPeriodsOfTheWindow;
    change.shift_m = covariance * pull;
    change.shift_stddev_m =
        kOnsetFactor * covariance.diagonal().cwiseAbs().cwiseSqrt();
  }
  return slow ? largest_chi2 : 0;
}

// Gravity makes a tilt look like a step of the bias, and within seconds the
// biases have followed. What a change goes on showing is what they have not.
Score<6> ChangeDetector::PoseScore(const ImuScores& scores, Imu& imu) {
  Mat6& hiding = imu.hiding_biases;
  if (hiding.isZero(0)) hiding = scores.hiding_biases;
  Eigen::Matrix<double, 12, 6> step;
  step << Mat6::Identity(), hiding;
  for (int sensor = 0; sensor < 2; ++sensor) {
    hiding.middleRows<3>(3 * sensor) +=
        scores.bias_gains[sensor] *
        (scores.hiding_biases - hiding).middleRows<3>(3 * sensor);
  }
  const Eigen::Matrix<double, 12, 6> weighted =
      scores.pose_and_biases.information.lazyProduct(step);
  return {step.transpose().lazyProduct(scores.pose_and_biases.pull),
          step.transpose().lazyProduct(weighted)};
}

void ChangeDetector::NoteScatter(const Score<6>& score, Imu& imu) {
  const double information = score.information.topLeftCorner<3, 3>().trace();
  imu.information_sum += information;
  imu.information_sum2 += Square(information);
  imu.lively = std::max(
      imu.lively, Square(imu.information_sum) /
                      (imu.information_sum2 + Square(kLeastLivelyInformation)));
  imu.batch.pull += score.pull;
  imu.batch.information += score.information;
  if (++imu.batch_size < kBatchSegments) return;
  imu.scatter.chi2 =
      kScatterKeep * imu.scatter.chi2 + imu.on_probation.back().chi2;
  imu.scatter.freedom =
      kScatterKeep * imu.scatter.freedom + imu.on_probation.back().freedom;
  std::shift_right(imu.on_probation.begin(), imu.on_probation.end(), 1);
  const Mat6 regularized = Regularized(imu.batch.information);
  for (int part = 0; part < 2; ++part) {
    const Mat3 inverse = regularized.block<3, 3>(3 * part, 3 * part).inverse();
    const Vec3 pull = imu.batch.pull.segment<3>(3 * part);
    const double freedom = std::max(
        (inverse * imu.batch.information.block<3, 3>(3 * part, 3 * part))
            .trace(),
        0.0);
    imu.on_probation[0].freedom[part] = freedom;
    imu.on_probation[0].chi2[part] =
        std::clamp(pull.dot(inverse * pull), 0.0, 15 * freedom);
  }
  imu.batch = {};
  imu.batch_size = 0;
}

void ChangeDetector::Clear() {
  for (Imu& imu : imus_) {
    imu.sums = {};
    imu.periods = {};
    imu.batch = {};
    imu.batch_size = 0;
    imu.on_probation = {};
    imu.hiding_biases.setZero();
  }
  quiet_ = false;
}

Dispersion ChangeDetector::dispersion(int imu) const {
  Scatter all = imus_[imu].scatter;
  for (const Scatter& batch : imus_[imu].on_probation) {
    all.chi2 += batch.chi2;
    all.freedom += batch.freedom;
  }
  return DispersionOf(all, imus_[imu].lively, 1);
}

Dispersion ChangeDetector::DispersionOf(const Scatter& scatter, double lively,
                                        double stddevs_off) {
  const auto factor = [&](int part) {
    const double freedom = scatter.freedom[part];
    // Less some standard deviations, so that chance seldom widens anything.
    return freedom < 1
               ? 1
               : std::max(1.0, scatter.chi2[part] / freedom -
                                   stddevs_off * std::sqrt(2 / freedom));
  };
  const double unproven = 1 + Square(kSegmentsToProve / (lively + 1));
  return {std::max(factor(0), unproven), std::max(factor(1), unproven)};
}

}  // namespace rigcal
