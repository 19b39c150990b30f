// What a solution says of blocks that it did not let change: the score test.
#ifndef RIGCAL_CORE_SOLVER_SCORES_H_
#define RIGCAL_CORE_SOLVER_SCORES_H_

#include <span>
#include <vector>

#include "rigcal/core/solver/window.h"

namespace rigcal {

// Leaving out this share of the information changes a standard deviation by
// half as much.
inline constexpr double kNegligibleShare = 0.03;

// The evidence that some blocks are off by d: `pull` has mean `information` d
// and covariance `information`.
struct Score {
  Eigen::VectorXd pull;
  Eigen::MatrixXd information;
};

// For each group of blocks, the newest stage's evidence that they have stepped,
// given all before it. It is independent from stage to stage, so the sum since
// an onset is the evidence for a step at that onset.
//
// Blocks that walk soon follow a step of the others as far as they can, and
// hide that part of it. So a step of a block that does not walk is scored as if
// they had followed already: `cost` is the stage's own.
//
// The blocks of each set in `together` have one entry, and take the same step.
// If there are any, a last score has a row for each set.
std::vector<Score> ScoreSteps(
    const Layout& layout, const Solution& solution, const Quadratic& cost,
    std::span<const std::vector<const Block*>> groups,
    std::span<const std::vector<const Block*>> together = {});

// What all data say of some held blocks, their priors included, when the free
// ones are at their best for each value and the other held ones stay.
Score ScoreHeld(const Layout& layout, const Solution& solution,
                std::span<const Block* const> held);

// How the free blocks' minimum moves when those held blocks do. Empty if that
// is under √least_chi2 standard deviations in every direction.
Eigen::VectorXd Response(const Layout& layout, const Solution& solution,
                         std::span<const Block* const> held,
                         const Eigen::VectorXd& change, double least_chi2 = 0);

// Jᵀ P J, where P is the covariance of the free blocks, for each group of
// `width` columns of J.
std::vector<Eigen::MatrixXd> Covariances(const Minimum& minimum, Dense jacobian,
                                         int width);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SOLVER_SCORES_H_
