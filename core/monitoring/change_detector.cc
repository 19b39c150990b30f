#include "rigcal/core/monitoring/change_detector.h"

#include <Eigen/Cholesky>
#include <Eigen/LU>
#include <algorithm>

#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

using Vec6 = Eigen::Matrix<double, 6, 1>;
using Mat6 = Eigen::Matrix<double, 6, 6>;

// With six degrees of freedom, chance exceeds this once in 2e8 tries.
constexpr double kDetectionChi2 = 50;
constexpr double kQuietChi2 = 25;
// No two segments can make a detection by themselves.
constexpr double kLargestSegmentChi2 = 23;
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
// assumed to double the covariance after this many segments that each fix the
// position to 5 cm, and to do more before.
constexpr double kSegmentsToProve = 12;
constexpr double kLivelyInformation = 1000;
constexpr double kLeastLively = 0.03;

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
  Change change{.imu = imu,
                .orientation_rad = kForgetFactor * turn.norm(),
                .age_s = span_s / 2};
  if (shifted || knocked)
    change.position_m =
        kForgetFactor * shift.norm() + (knocked ? kHiddenShiftM : 0);
  return change;
}

}  // namespace

std::optional<Change> ChangeDetector::Update(
    std::span<const ImuScores> scores, const DriftThresholds& thresholds) {
  std::optional<Change> change;
  double largest_chi2 = 0;
  for (int n = 0; n < std::ssize(scores); ++n) {
    if (!scores[n].took_part) continue;
    Imu& imu = imus_[n];
    const Dispersion scatter = dispersion(n);
    Score<6> score = scores[n].pose;
    const double excess = std::max(scatter.position, scatter.orientation);
    const double weight = 1 / std::max(excess, score.pull.dot(StepOf(score)) /
                                                   kLargestSegmentChi2);
    NoteScatter(score, imu);
    for (size_t i = 0; i < kSpansS.size(); ++i) {
      Score<6>& sum = imu.sums[i];
      const double keep = 1 - 1 / kSpansS[i];
      sum.pull = keep * sum.pull + weight * score.pull;
      sum.information =
          keep * keep * sum.information + weight * score.information;
      const double chi2 = sum.pull.dot(StepOf(sum));
      // Of a pair, whose scores mirror each other, the second is let go.
      if (chi2 < (scores.size() == 2 && change ? 0.5 : 1) * largest_chi2)
        continue;
      largest_chi2 = std::max(largest_chi2, chi2);
      if (chi2 > kDetectionChi2)
        change = ChangeOf(n, sum, kSpansS[i], thresholds);
    }
  }
  if (largest_chi2 > 0) quiet_ = largest_chi2 < kQuietChi2;
  return change;
}

void ChangeDetector::NoteScatter(const Score<6>& score, Imu& imu) {
  const double information = score.information.topLeftCorner<3, 3>().trace();
  imu.lively +=
      std::clamp(Square(information / kLivelyInformation), kLeastLively, 1.0);
  imu.batch.pull += score.pull;
  imu.batch.information += score.information;
  if (++imu.batch_size < kBatchSegments) return;
  imu.scatter.chi2 = kScatterKeep * imu.scatter.chi2 + imu.on_probation.chi2;
  imu.scatter.freedom =
      kScatterKeep * imu.scatter.freedom + imu.on_probation.freedom;
  const Mat6 regularized = Regularized(imu.batch.information);
  for (int part = 0; part < 2; ++part) {
    const Mat3 inverse = regularized.block<3, 3>(3 * part, 3 * part).inverse();
    const Vec3 pull = imu.batch.pull.segment<3>(3 * part);
    const double freedom = std::max(
        (inverse * imu.batch.information.block<3, 3>(3 * part, 3 * part))
            .trace(),
        0.0);
    imu.on_probation.freedom[part] = freedom;
    imu.on_probation.chi2[part] =
        std::clamp(pull.dot(inverse * pull), 0.0, 15 * freedom);
  }
  imu.batch = {};
  imu.batch_size = 0;
}

void ChangeDetector::Clear() {
  for (Imu& imu : imus_)
    imu = {.sums = {},
           .batch = {},
           .on_probation = {},
           .scatter = imu.scatter,
           .lively = imu.lively};
  quiet_ = false;
}

Dispersion ChangeDetector::dispersion(int imu) const {
  const Scatter& scatter = imus_[imu].scatter;
  const auto factor = [&](int part) {
    const double freedom = scatter.freedom[part];
    // Less one standard deviation, so that chance seldom widens anything.
    return freedom < 1 ? 1
                       : std::max(1.0, scatter.chi2[part] / freedom -
                                           std::sqrt(2 / freedom));
  };
  const double unproven =
      1 + Square(kSegmentsToProve / (imus_[imu].lively + 1));
  return {std::max(factor(0), unproven), std::max(factor(1), unproven)};
}

}  // namespace rigcal
