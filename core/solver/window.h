// A sliding window over blocks that change from second to second.
//
// Each second is a stage. A new stage is linearized once and folded into a
// running elimination of the window's block-tridiagonal system; that is all the
// work of a usual second. When the estimate has moved, or the past is revised,
// all stages are linearized again. They are marginalized kStride at a time, so
// the window holds between one and two strides.
#ifndef RIGCAL_CORE_SOLVER_WINDOW_H_
#define RIGCAL_CORE_SOLVER_WINDOW_H_

#include <deque>
#include <functional>
#include <optional>
#include <vector>

#include "rigcal/core/solver/belief.h"

namespace rigcal {

// A step of a block beyond its random walk. With a mean of zero, it forgets.
struct Jump {
  // Keys of one size that take the very same step. Absent ones are skipped.
  std::vector<Key> keys;
  Eigen::VectorXd mean;
  // The covariance is root rootᵀ.
  Eigen::MatrixXd root;
};

// An isotropic jump of one block.
Jump JumpOf(Key key, double stddev, const Eigen::VectorXd& mean = {});

// The standard deviation of each column's step from one stage's values to the
// next one's.
using Walks = std::function<Eigen::VectorXd(const Eigen::VectorXd& from,
                                            const Eigen::VectorXd& to)>;

// The newest stage's solution.
struct Solution {
  // With the stage's own cost, and about the values at which that was taken.
  Belief belief;
  Minimum minimum;
};

// Stages are named by their age: 0 is the newest. Revisions take effect with
// the next Solve(), and unsolved() counts the stages that wait for it.
class Window {
 public:
  static constexpr int kStride = 6;

  struct Stage {
    Eigen::VectorXd values;
    // On the way into this stage.
    std::vector<Jump> jumps;
  };
  // The cost of a stage's measurements about its values, or null.
  using Costs = std::function<const Quadratic*(int age)>;

  Window() = default;
  // With `stages` stages after the prior, all at its point.
  Window(Layout layout, const Belief& prior, int stages);

  // Appends a stage at the predicted values, and slides.
  void Open(std::vector<Jump> jumps);
  // Takes one Gauss-Newton step, shortened so that no rotation exceeds half a
  // radian. Only the newest stage is linearized, unless the window has been
  // revised or Reopen()ed. Empty, with nothing changed, if the numbers break
  // down.
  std::optional<Solution> Solve(const Walks& walks, const Costs& costs);
  // How many stages, from the newest, the next Solve() linearizes.
  int unsolved() const { return unsolved_; }

  // Has all stages linearized again, at the newest estimate.
  void Reopen();
  // Lets a block jump on the way into a stage, or into the oldest. The jump of
  // a rate leaves the newest value of what grows by it as it is.
  void Add(Jump jump, int age);
  // Starts the search for a block from this value, in every stage.
  void Guess(const Key& key, const Eigen::VectorXd& value);
  // Forgets what came before the window, by a standard deviation for each
  // column, but not along the given directions, which must be orthogonal.
  void Forget(const Eigen::VectorXd& stddevs,
              const std::vector<Direction>& kept);
  // Adds to the prior: see Belief::Constrain().
  void Constrain(const Direction& sum);
  // Lets a block stand for its sum with `change`, which has been held at zero
  // and has acted just as the block does. Remove `change` next.
  void Absorb(const Key& key, const Key& change);
  // Marginalizes all stages.
  void Close();
  // Adds, removes, holds and frees blocks.
  void Rearrange(Layout layout);

  const Layout& layout() const { return layout_; }
  int size() const { return std::ssize(stages_); }
  const Eigen::VectorXd& values(int age = 0) const {
    return stages_.empty() ? prior_.point : stages_.rbegin()[age].values;
  }
  const Stage& stage(int age) const { return stages_.rbegin()[age]; }
  // Whether the next Open() marginalizes, and where those stages were
  // linearized.
  bool full() const { return size() == 2 * kStride; }
  const Eigen::VectorXd& linearized_at() const { return linearized_at_; }
  // All that is known, as of the last Solve().
  Belief belief() const { return head_.Unpacked(); }

  // For a type that lists fields, such as an Archive.
  template <typename Visitor>
  void Serialize(Visitor& visit) {
    visit(layout_, stages_, unsolved_, prior_, next_prior_, head_,
          linearized_at_);
    visit.Require(SizesAgree());
  }

 private:
  bool SizesAgree() const;
  // The known part of the step into a stage, from the given values.
  Eigen::VectorXd Drift(const Eigen::VectorXd& values) const;
  Eigen::VectorXd MeanOf(const std::vector<Jump>& jumps) const;
  Elimination Enter(const Stage& stage, const Walks& walks,
                    Belief& belief) const;
  Eigen::VectorXd Shortened(const Eigen::VectorXd& change) const;

  Layout layout_;
  // Oldest first.
  std::deque<Stage> stages_;
  int unsolved_ = 0;
  // Before the window, before its second half, and after its last solved stage.
  PackedBelief prior_;
  PackedBelief next_prior_;
  PackedBelief head_;
  Eigen::VectorXd linearized_at_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_SOLVER_WINDOW_H_
