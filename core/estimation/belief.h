// Gaussian knowledge of the rig's state, and the square-root prior that holds
// what has left the window.
#ifndef RIGCAL_CORE_ESTIMATION_BELIEF_H_
#define RIGCAL_CORE_ESTIMATION_BELIEF_H_

#include <optional>
#include <vector>

#include "rigcal/core/estimation/model.h"
#include "rigcal/core/math/dense.h"

namespace rigcal {

// The cost ½ dᵀ information d - pullᵀ d of a change d of the state.
struct Quadratic {
  Dense information;
  Eigen::VectorXd pull;
  void Serialize(Archive& archive) { archive(information, pull); }
};

// The variance of one step of a random walk, for one entry of the state.
struct Walk {
  int index = 0;
  double variance = 0;
};

// What is needed to recover a marginalized knot from the state that follows.
struct Elimination {
  std::vector<Walk> walks;
  Dense rows;
  RigState point;
};

// A minimum, and the Cholesky factor R of the information there.
struct Minimum {
  Eigen::VectorXd change;
  Dense factor;
};

struct Belief {
  Layout layout;
  // The state that `cost` is a function of changes from.
  RigState point;
  Quadratic cost;

  // The same knowledge about another point.
  void MoveTo(const RigState& other);
  // Adds a cost that was linearized at `point`.
  void Add(const Quadratic& other);
  // Lets entries take a random step, and marginalizes their old values.
  Elimination Diffuse(std::vector<Walk> walks);
  // Goes on to the next knot, one second later.
  Elimination Advance(std::vector<Walk> walks);
  // Empty only if the numbers have broken down.
  std::optional<Minimum> Minimize() const;

  void Serialize(Archive& archive) { archive(layout, point, cost); }
};

// The most likely state before an Advance(), given the one after it.
RigState Recover(const Layout& layout, const Elimination& elimination,
                 const RigState& after);

// What the segments that have left the window say about the states still in it,
// kept as |R d - z|², which is positive definite by construction and half the
// size of the information matrix.
class SquareRootPrior {
 public:
  // Empty only if the numbers have broken down.
  static std::optional<SquareRootPrior> Of(const Belief& belief);
  Belief Expand(const Layout& layout) const;

  const RigState& point() const { return point_; }
  void Serialize(Archive& archive) { archive(point_, rows_); }

 private:
  RigState point_;
  // Each row of [R | z] from its diagonal on.
  std::vector<double> rows_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_BELIEF_H_
