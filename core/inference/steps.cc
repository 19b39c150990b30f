#include "rigcal/core/inference/steps.h"

#include <algorithm>

#include "rigcal/core/math/prefetch.h"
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
constexpr std::array kScored = {kPosition,  kOrientation, kFlex,
                                kOffset,    kAccelBias,   kGyroBias,
                                kAccelGain, kGyroGain,    kAccelOffset};
// No drivers change all sensors at once by less. Smaller steps would only keep
// a shift along the arm from being reported.
constexpr double kSmallestSharedGain = 0.05;

// Where a part's pull lies in a bin's column; its information follows.
enum Part : int {
  kPosePart = 0,
  kFlexPart = kPosePart + 6 * 7,
  kOffsetPart = kFlexPart + 3 * 4,
  kAccelBiasPart = kOffsetPart + 1 * 2,
  kGyroBiasPart = kAccelBiasPart + 3 * 4,
  kAccelGainPart = kGyroBiasPart + 3 * 4,
  kGyroGainPart = kAccelGainPart + 1 * 2,
  kDelayPart = kGyroGainPart + 1 * 2,
  kPartsEnd = kDelayPart + 1 * 2,
};

void Put(const Score& score, float* part) {
  const int size = score.pull.size();
  Eigen::Map<Eigen::MatrixXf> numbers(part, size, size + 1);
  numbers << score.pull.cast<float>(), score.information.cast<float>();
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
    {Cause::kStepped, kGyroBias, kGyroBiasPart, 3, 0, 3},
    {Cause::kSensorChanged, kAccelGain, kAccelGainPart, 1, 0, 1},
    {Cause::kSensorChanged, kGyroGain, kGyroGainPart, 1, 0, 1},
    {Cause::kSensorChanged, kAccelOffset, kDelayPart, 1, 0, 1}};

double RidgeOf(const UnknownKind& kind) {
  return kind.walks || kind.sums_steps() ? 1 : 1 / Square(kLargestStep);
}

// Replaces `best` if the step fits these sums better.
void Try(const Step& step, const double* sums, double onset_s, double span_s,
         std::optional<Explanation>& best) {
  const UnknownKind& kind = KindOf(step.first);
  const double ridge = RidgeOf(kind);
  const double* const pull = sums + step.part + step.row;
  const double* const information = pull + (step.row + 1) * step.rows;
  double chi2 = step.size == 1
                    ? Square(*pull) / (std::abs(*information) + ridge)
                    : SmallChi2(pull, information, step.rows, step.size, ridge);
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
  // Counted from the end, which the scores of all IMUs together have too.
  const auto* const id = std::ranges::find(kScored, first);
  int row = score_.pull.size(), size = 0;
  for (const auto* later = id; later != kScored.end(); ++later) {
    row -= KindOf(*later).size;
    if (later - id < count) size += KindOf(*later).size;
  }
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
  const int count = std::ssize(scores) - 1;
  // One limit for all, so that the explanations keep their order.
  double excess = 1;
  for (int n = 0; n <= count; ++n) {
    if (scores[n].empty()) continue;
    const Score sensors = scores[n].Of(kAccelGain, kSensorSteps.size());
    for (int i = 0; i < std::ssize(kSensorSteps); ++i) {
      const double pull = sensors.pull[i],
                   information = sensors.information(i, i);
      excess = std::max(excess, Square(pull) / largest_chi2 /
                                    (std::abs(information) +
                                     RidgeOf(KindOf(kSensorSteps[i]))));
      sums.block<2, 1>(kAccelGainPart + 2 * i, n) << static_cast<float>(pull),
          static_cast<float>(information);
    }
    if (n == count) continue;
    const Score pose = scores[n].Of(kPosition, 2);
    excess =
        std::max(excess, SmallChi2(pose.pull.data(), pose.information.data(), 6,
                                   6, 1 / Square(kLargestStep)) /
                             largest_chi2);
    Put(pose, &sums(kPosePart, n));
    Put(scores[n].Of(kFlex), &sums(kFlexPart, n));
    Put(scores[n].Of(kOffset), &sums(kOffsetPart, n));
    Put(scores[n].Of(kAccelBias), &sums(kAccelBiasPart, n));
    Put(scores[n].Of(kGyroBias), &sums(kGyroBiasPart, n));
  }
  for (int n = 0; n <= count; ++n) {
    const auto weight = static_cast<float>(
        1 / std::max(dispersion.Proven(n % count, 1), excess));
    sums.col(n).head<kOffsetPart>() *= weight;
    sums.col(n).tail<kPartsEnd - kAccelGainPart>() *= weight;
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
  // Long bins change little in a second.
  const auto is_due = [this](const Bin& bin) {
    return seconds_ % std::max(bin.seconds / kBinsOfALength, 1) == 0;
  };
  for (const Bin& bin : bins_) {
    if (!is_due(bin)) break;
    Prefetch(bin.sums.data(), bin.sums.size());
  }
  for (int n = 0; n <= count; ++n) {
    std::array<std::optional<Explanation>, std::size(kSteps)> best;
    Eigen::Matrix<double, kPartsEnd, 1> sums = decltype(sums)::Zero();
    decltype(sums) believed = sums;
    int span_s = 0;
    const double proven = dispersion.Proven(n % count, 1);
    for (const Bin& bin : bins_) {
      if (!is_due(bin)) break;
      span_s += bin.seconds;
      const double factor = proven / dispersion.Proven(n % count, span_s);
      // What walks follows a step within seconds, so only the newest tests it.
      const float* const added = &bin.sums(0, n);
      for (const auto& [first, end] :
           {std::pair<int, int>(kPosePart, n == count   ? kPosePart
                                           : span_s > 1 ? kOffsetPart
                                                        : kAccelGainPart),
            std::pair<int, int>(kAccelGainPart, kPartsEnd)}) {
        for (int i = first; i < end; ++i)
          believed[i] = factor * (sums[i] += added[i]);
      }
      // No part of the pose has a larger χ² than the whole.
      const bool pose_fits =
          n == count ||
          SmallChi2(&believed[kPosePart], &believed[kPosePart + 6], 6, 6,
                    1 / Square(kLargestStep)) < 3 + 3 * kSignificant;
      for (size_t i = 0; i < best.size(); ++i) {
        const Part part = kSteps[i].part;
        if ((part == kPosePart && pose_fits) ||
            (span_s > 1 && part >= kOffsetPart && part < kAccelGainPart))
          continue;
        // Of a pair, whose scores mirror each other, the second is taken.
        if (kSteps[i].cause == Cause::kSensorChanged ||
            (n < count &&
             (n > 0 || count > 2 || KindOf(kSteps[i].first).walks)))
          Try(kSteps[i], believed.data(), bin.first_s, span_s, best[i]);
      }
    }
    for (size_t i = 0; i < best.size(); ++i) {
      std::optional<Explanation>& step = best[i];
      if (!step) continue;
      if (n == count) {
        for (const ImuConfig& imu : config.imus)
          step->keys.push_back(KeyOf(kSteps[i].first, imu.id));
        // A knock is likelier than a change of all gyros that is no range's.
        if (kSteps[i].first == kGyroGain &&
            std::abs(step->size[0]) < kSignificant * kSmallestSharedGain)
          step->merit -= kSignificant / 2;
        if (kSteps[i].first == kAccelOffset ||
            std::abs(step->size[0]) > kSmallestSharedGain)
          explanations.push_back(*std::move(step));
        continue;
      }
      step->imu = n;
      step->keys = {KeyOf(kSteps[i].first, config.imus[n].id)};
      if (kSteps[i].size > 3)
        step->keys.push_back(KeyOf(kOrientation, config.imus[n].id));
      explanations.push_back(*std::move(step));
    }
  }
  // A gain that all share shows in nothing but the arms, and one that took long
  // to show may be any error that follows the motion. Both matter only in that
  // they must not be taken for a move.
  if (std::ranges::none_of(explanations, [](const Explanation& step) {
        return step.cause == Cause::kMoved && step.merit > -kSignificant;
      })) {
    std::erase_if(explanations, [&](const Explanation& step) {
      return KindOf(step.keys[0]).sums_steps() &&
             (step.imu < 0 ||
              bins_[0].first_s - step.onset_s > kRememberedSegments);
    });
  }
  return explanations;
}

void StepEvidence::Bin::Serialize(Archive& archive) {
  archive(first_s, seconds, sums);
  archive.Require(sums.rows() == kPartsEnd &&
                  sums.cols() == archive.imus() + 1);
}

}  // namespace rigcal
