// Gaussian knowledge of a layout's blocks, in information form: a direction of
// which the data say nothing has exactly its prior.
#ifndef RIGCAL_CORE_SOLVER_BELIEF_H_
#define RIGCAL_CORE_SOLVER_BELIEF_H_

#include <optional>
#include <utility>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "rigcal/core/math/dense.h"
#include "rigcal/core/solver/blocks.h"

namespace rigcal {

// The cost ½ dᵀ information d - pullᵀ d of a change d.
struct Quadratic {
  static Quadratic Zero(int size);
  void Add(const Quadratic& other);
  // The part about the blocks of `to`. Those that it lacks are taken as known.
  Quadratic Rearranged(const Layout& from, const Layout& to) const;

  Dense information;
  Eigen::VectorXd pull;
};

// A direction, as columns and their weights.
using Direction = absl::InlinedVector<std::pair<int, double>, 2>;

// What is needed to tell, later, how far a Diffuse() really stepped.
struct Elimination {
  // The change that most likely led to the values `after`.
  Eigen::VectorXd Step(const Layout& layout,
                       const Eigen::VectorXd& after) const;

  std::vector<Direction> steps;
  Dense rows;
  Eigen::VectorXd point;
};

// A minimum over the free blocks.
struct Minimum {
  Eigen::VectorXd change;
  // [R | W | z], where RᵀR is the free blocks' information, and RᵀW and Rᵀz are
  // their information across to the held blocks and their pull.
  Dense factor;
};

struct Belief {
  // Each block at zero, with its kind's prior.
  static Belief Prior(const Layout& layout);

  // The same knowledge, as a cost of changes from `other`.
  void MoveTo(const Layout& layout, const Eigen::VectorXd& other);
  // Adds the knowledge that a sum of values is zero, give or take 1.
  void Constrain(const Direction& sum);
  // Takes an independent step of standard deviation 1 along each direction, and
  // marginalizes the values from before it.
  Elimination Diffuse(std::vector<Direction> steps);
  // From now on, the first column stands for its sum with the second.
  void Sum(int column, int addend);

  // Blocks that are new get their priors. Of those that go, free ones are
  // marginalized.
  void Rearrange(const Layout& from, const Layout& to);
  // Empty only if the numbers have broken down.
  std::optional<Minimum> Minimize(const Layout& layout) const;

  Eigen::VectorXd point;
  Quadratic cost;
};

// A belief at rest, in half the memory.
struct PackedBelief {
  static PackedBelief Of(const Belief& belief);
  Belief Unpacked() const;

  Eigen::VectorXd point;
  Eigen::VectorXd pull;
  // See PackUpper().
  Eigen::VectorXd upper;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_SOLVER_BELIEF_H_
