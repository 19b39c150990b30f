#include "rigcal/core/inference/steps.h"

#include <algorithm>

#include "rigcal/core/math/statistics.h"
#include "rigcal/core/math/symmetric.h"

namespace rigcal {
namespace {

using enum Unknown;

// So many bins have one length, which puts onsets within an eighth of their
// age. The oldest is then hours old.
constexpr int kBinsOfALength = 4;
constexpr size_t kMostBins = 48;

// What can step. The pose's two blocks are summed together.
constexpr std::array kScored = {kPosition, kOrientation, kFlex,
                                kOffset,   kAccelBias,   kGyroBias};

// Where a part's pull lies in a bin's column; its information follows.
enum Part : int {
  kPosePart = 0,
  kFlexPart = kPosePart + 6 * 7,
  kOffsetPart = kFlexPart + 3 * 4,
  kAccelBiasPart = kOffsetPart + 1 * 2,
  kGyroBiasPart = kAccelBiasPart + 3 * 4,
  kPartsEnd = kGyroBiasPart + 3 * 4,
};

void Put(const Score& score, double weight, float* part) {
  const int size = score.pull.size();
  Eigen::Map<Eigen::MatrixXf> numbers(part, size, size + 1);
  numbers << score.pull.cast<float>(), score.information.cast<float>();
  numbers *= static_cast<float>(weight);
}

// One kind of step. Its part has `rows` rows, of which its own begin at `row`.
struct Step {
  Cause cause;
  Unknown first;
  Part part;
  int rows, row, size;
};

constexpr Step kSteps[] = {
    {Cause::kMoved, kPosition, kPosePart, 6, 0, 3},
    {Cause::kMoved, kOrientation, kPosePart, 6, 3, 3},
    {Cause::kMoved, kPosition, kPosePart, 6, 0, 6},
    {Cause::kStepped, kFlex, kFlexPart, 3, 0, 3},
    {Cause::kStepped, kOffset, kOffsetPart, 1, 0, 1},
    {Cause::kStepped, kAccelBias, kAccelBiasPart, 3, 0, 3},
    {Cause::kStepped, kGyroBias, kGyroBiasPart, 3, 0, 3}};

// Replaces `best` if the step fits these sums better.
void Try(const Step& step, const double* sums, double onset_s, double span_s,
         std::optional<Explanation>& best) {
  const UnknownKind& kind = KindOf(step.first);
  // What walks follows a step within seconds.
  if (kind.walks && span_s > 1) return;
  const double ridge = kind.walks ? 1 : 1 / Square(kLargestStep);
  const double* const pull = sums + step.part + step.row;
  const double* const information = pull + (step.row + 1) * step.rows;
  double chi2 = SmallChi2(pull, information, step.rows, step.size, ridge);
  // Far from beating chance, or being a rival to what does.
  if (chi2 < step.size + 3 * kSignificant) return;
  if (kind.feigned > 0)
    chi2 -= SmallChi2(pull, information, step.rows, step.size,
                      1 / Square(kind.feigned));
  Eigen::MatrixXd covariance =
      Eigen::Map<const Eigen::MatrixXd, 0, Eigen::OuterStride<>>(
          information, step.size, step.size, Eigen::OuterStride<>(step.rows));
  covariance.diagonal().array() += ridge;
  covariance = InverseOf(covariance);
  const double freedom = std::max(step.size - ridge * covariance.trace(), 1.0);
  const double merit = Merit(chi2, freedom, span_s);
  if (best && merit <= best->merit) return;
  best = {.cause = step.cause,
          .onset_s = onset_s,
          .size = covariance.lazyProduct(
              Eigen::Map<const Eigen::VectorXd>(pull, step.size)),
          .covariance = covariance,
          .merit = merit};
}

}  // namespace

std::vector<Key> StepScores::KeysOf(const std::string& imu_id) {
  std::vector<Key> keys;
  keys.reserve(std::size(kScored));
  for (const Unknown id : kScored) keys.push_back(KeyOf(id, imu_id));
  return keys;
}

Score StepScores::Of(Unknown first, int count) const {
  int row = 0, size = 0;
  const Unknown* id = kScored.data();
  for (; *id != first; ++id) row += KindOf(*id).size;
  for (; count > 0; --count) size += KindOf(*id++).size;
  return {score_.pull.segment(row, size),
          score_.information.block(row, row, size, size)};
}

void StepEvidence::Add(double centre_s, std::span<const StepScores> scores,
                       const Dispersion& dispersion) {
  if (bins_.empty() || bins_[0].first_s != centre_s) {
    ++seconds_;
    bins_.push_front({.first_s = centre_s, .sums = {}});
    for (size_t i = kBinsOfALength; i < bins_.size(); ++i) {
      if (bins_[i].seconds != bins_[i - kBinsOfALength].seconds) continue;
      bins_[i].sums += bins_[i - 1].sums;
      bins_[i].seconds *= 2;
      bins_.erase(bins_.begin() + static_cast<int>(--i));
    }
    if (bins_.size() > kMostBins) bins_.pop_back();
  }
  Eigen::MatrixXf& sums = bins_[0].sums;
  sums.setZero(kPartsEnd, std::ssize(scores));
  // Fewer segments than one event reaches into must not decide alone.
  static const double largest_chi2 =
      Threshold(6, 1) / (kSegmentsOfAnEvent - 0.5);
  for (int n = 0; n < std::ssize(scores); ++n) {
    if (scores[n].empty()) continue;
    const Score pose = scores[n].Of(kPosition, 2);
    const double chi2 = SmallChi2(pose.pull.data(), pose.information.data(), 6,
                                  6, 1 / Square(kLargestStep));
    const double weight =
        1 / std::max(dispersion.Proven(n, 1), chi2 / largest_chi2);
    Put(pose, weight, &sums(kPosePart, n));
    Put(scores[n].Of(kFlex), weight, &sums(kFlexPart, n));
    Put(scores[n].Of(kOffset), 1, &sums(kOffsetPart, n));
    Put(scores[n].Of(kAccelBias), 1, &sums(kAccelBiasPart, n));
    Put(scores[n].Of(kGyroBias), 1, &sums(kGyroBiasPart, n));
  }
}

void StepEvidence::Erase(double since_s) {
  for (Bin& bin : bins_) {
    if (bin.first_s >= since_s) bin.sums.setZero();
  }
}

std::vector<Explanation> StepEvidence::Explain(
    const RigConfig& config, const Dispersion& dispersion) const {
  std::vector<Explanation> explanations;
  const int count = std::ssize(config.imus);
  for (int n = 0; n < count; ++n) {
    std::array<std::optional<Explanation>, std::size(kSteps)> best;
    Eigen::Matrix<double, kPartsEnd, 1> sums = decltype(sums)::Zero();
    int span_s = 0;
    for (const Bin& bin : bins_) {
      // Long bins change little in a second.
      if (seconds_ % std::max(bin.seconds / kBinsOfALength, 1) != 0) break;
      sums += bin.sums.col(n).cast<double>();
      span_s += bin.seconds;
      const decltype(sums) believed =
          sums * (dispersion.Proven(n, 1) / dispersion.Proven(n, span_s));
      // No part of the pose has a larger χ² than the whole.
      const bool pose_fits =
          SmallChi2(&believed[kPosePart], &believed[kPosePart + 6], 6, 6,
                    1 / Square(kLargestStep)) < 3 + 3 * kSignificant;
      for (size_t i = 0; i < best.size(); ++i) {
        if (kSteps[i].part == kPosePart && pose_fits) continue;
        // Of a pair, whose scores mirror each other, the second is taken.
        if (n > 0 || count > 2 || KindOf(kSteps[i].first).walks)
          Try(kSteps[i], believed.data(), bin.first_s, span_s, best[i]);
      }
    }
    for (size_t i = 0; i < best.size(); ++i) {
      std::optional<Explanation>& step = best[i];
      if (!step) continue;
      step->imu = n;
      step->keys = {KeyOf(kSteps[i].first, config.imus[n].id)};
      if (kSteps[i].size > 3)
        step->keys.push_back(KeyOf(kOrientation, config.imus[n].id));
      explanations.push_back(*std::move(step));
    }
  }
  return explanations;
}

void StepEvidence::Bin::Serialize(Archive& archive) {
  archive(first_s, seconds, sums);
  archive.Require(sums.rows() == kPartsEnd && sums.cols() == archive.imus());
}

}  // namespace rigcal
