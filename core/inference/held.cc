#include "rigcal/core/inference/held.h"

#include <algorithm>

#include "absl/container/inlined_vector.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/math/symmetric.h"
#include "rigcal/core/model/priors.h"
#include "rigcal/core/solver/scores.h"

namespace rigcal {
namespace {

using Family = std::vector<const Block*>;

std::vector<Family> FamiliesOf(const Layout& layout,
                               const std::function<bool(const Key&)>& tested) {
  std::vector<Family> families;
  for (const Block& block : layout.blocks()) {
    if (!block.held || !tested(block.key)) continue;
    const std::string_view name = KindOf(block.key).family;
    const auto known =
        std::ranges::find_if(families, [&](const Family& family) {
          return !name.empty() && KindOf(family[0]->key).family == name;
        });
    (known == families.end() ? families.emplace_back() : *known)
        .push_back(&block);
  }
  return families;
}

Eigen::VectorXd EntriesOf(const Family& family, double UnknownKind::*field) {
  absl::InlinedVector<double, 32> entries;
  for (const Block* block : family)
    entries.insert(entries.end(), block->size(), KindOf(block->key).*field);
  return Eigen::Map<Eigen::VectorXd>(entries.data(), std::ssize(entries));
}

// pullᵀ (information + diagonal)⁻¹ pull.
double Chi2(const Score& score, const Eigen::VectorXd& diagonal) {
  const int count = score.pull.size(), padded = PadToLanes(count);
  Dense system = Zeros(padded, padded + kLanes);
  system.diagonal().setOnes();
  system.topLeftCorner(count, count) = score.information;
  system.diagonal().head(count) += diagonal;
  system.col(padded).head(count) = score.pull;
  return FactorInPlace(system) ? system.col(padded).squaredNorm() : 0;
}

// A scale that all gyros share may be off by far more than its prior allows,
// and than is linear. What α shows of the arms stays as it is.
void GuessSharedScale(const Layout& layout, const Solution& solution,
                      const Score& score, Explanation& explanation) {
  const double information = score.information(0, 0);
  const double prior = 1 / Square(explanation.keys[0].kind->prior);
  const double gain = explanation.size[0] =
      score.pull[0] / std::max(information - prior, information / 2);
  for (const Block& block : layout.blocks()) {
    if (KindOf(block.key).id == Unknown::kPosition)
      explanation.guesses.emplace_back(
          block.key, block.Of(solution.belief.point) / (1 + gain));
  }
}

// In place of one accelerometer's gain.
void BlameStatedScales(const RigConfig& config, const Layout& layout,
                       Explanation& explanation) {
  const Key wrong = KeyOf(Unknown::kAccelScale, explanation.keys[0].owner);
  const double gain = explanation.size[0];
  std::vector<double> sizes;
  explanation.keys.clear();
  const Layout audited = WithAudited(config, layout);
  for (const Block& block : audited.blocks()) {
    if (!block.held || KindOf(block.key).family != KindOf(wrong).family)
      continue;
    explanation.keys.push_back(block.key);
    sizes.insert(sizes.end(), block.size(), block.key == wrong ? gain : 0);
  }
  explanation.imu = -1;
  explanation.size =
      Eigen::Map<Eigen::VectorXd>(sizes.data(), std::ssize(sizes));
}

}  // namespace

HeldReview ReviewHeld(const RigConfig& config, const Layout& layout,
                      const Solution& solution, double dispersion,
                      const std::function<bool(const Key&)>& tested) {
  HeldReview review;
  for (const Family& family : FamiliesOf(layout, tested)) {
    Score score = ScoreHeld(layout, solution, family);
    const int count = score.pull.size();
    Eigen::VectorXd prior = EntriesOf(family, &Kind::prior);
    // A gain that has been wrong all along is a stated scale that is.
    const bool is_gain = KindOf(family[0]->key).sums_steps();
    if (is_gain) {
      score.information(0, 0) -= 1 / Square(prior[0]);
      prior[0] = KindOf(Unknown::kSharedGyroScale).prior;
      score.information(0, 0) =
          std::max(score.information(0, 0), 0.0) + 1 / Square(prior[0]);
    }
    score.pull /= dispersion;
    score.information /= dispersion;
    score.information.diagonal() +=
        (1 - 1 / dispersion) * prior.cwiseAbs2().cwiseInverse();
    const double chi2 = Chi2(score, Eigen::VectorXd::Zero(count));
    const double surprisal = Surprisal(chi2, count);
    const Trust trust = KindOf(family[0]->key).trust;
    const bool wary = trust != Trust::kFull;
    if (trust != Trust::kNone &&
        (wary ? surprisal == 0 : surprisal < kSignificant))
      continue;
    double chance = 1 / (1 + std::exp((trust == Trust::kNone ? 1
                                       : wary                ? 1.5
                                                             : 2) *
                                          kSignificant -
                                      surprisal));

    const Eigen::MatrixXd covariance = InverseOf(score.information);
    const Eigen::VectorXd size = covariance * score.pull;
    if (!size.allFinite()) continue;
    const auto doubt = [&](const Eigen::VectorXd& error) {
      Eigen::VectorXd response =
          Response(layout, solution, family, error, kNegligibleShare);
      if (response.size() > 0) review.doubts.push_back(std::move(response));
    };
    // An error too small to have shown is as likely as it is small against the
    // prior's. Below 1 %, that adds nothing that matters.
    const double unshown =
        std::min(std::sqrt(covariance.diagonal().maxCoeff()) / prior[0], 0.5);
    if (trust == Trust::kNone && unshown > std::exp(-kSignificant)) {
      chance = std::max(chance, unshown);
      const Eigen::MatrixXd root = RootOf(covariance);
      for (int i = 0; i < count; ++i) doubt(std::sqrt(chance) * root.col(i));
    }
    doubt(std::sqrt(chance) * size);
    if (surprisal < kSignificant) continue;
    const Eigen::VectorXd effect = Response(layout, solution, family, size);
    Explanation explanation{
        .cause = Cause::kHeldWrong,
        .imu = family.size() == 1 ? ImuOf(config, family[0]->key) : -1,
        .size = size,
        .covariance = covariance};
    for (const Block* block : family) explanation.keys.push_back(block->key);
    if (KindOf(family[0]->key).id == Unknown::kSharedGyroScale)
      GuessSharedScale(layout, solution, score, explanation);
    for (const Block& block : layout.blocks()) {
      if (!block.held)
        explanation.effects.emplace_back(block.key, block.Of(effect).norm());
    }
    if (is_gain) BlameStatedScales(config, layout, explanation);
    // What is left when errors of the size that can be feigned are allowed for.
    const Eigen::VectorXd feigned = EntriesOf(family, &UnknownKind::feigned);
    explanation.merit =
        Merit(chi2 - Chi2(score, feigned.cwiseAbs2().cwiseInverse()), count,
              2 * Window::kStride);
    // Evidence so rough that the block is not linear over its own error comes
    // from too little motion to be believed, unless the error is gross.
    const double linear = KindOf(family[0]->key).linear;
    if (count == 1 && linear > 0 &&
        std::sqrt(covariance(0, 0)) >
            std::max(6 * linear, std::abs(size[0]) / (2 * kSignificant)))
      continue;
    review.explanations.push_back(std::move(explanation));
  }
  return review;
}

}  // namespace rigcal
