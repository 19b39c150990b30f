// The unknowns of a whole recording, and one Gauss-Newton step for them all.
//
// Each block that ended free has one value, and a new one wherever it walks or
// jumps, tied to the one before. The first values have the online method's
// priors and gauges.
#ifndef RIGCAL_CORE_BATCH_PROBLEM_H_
#define RIGCAL_CORE_BATCH_PROBLEM_H_

#include <functional>
#include <optional>
#include <vector>

#include "rigcal/core/batch/record.h"

namespace rigcal::batch {

class Problem {
 public:
  // Starts from the online method's values. The record must have a second,
  // and outlive this.
  explicit Problem(const Record& record);

  const Layout& layout() const { return layout_; }
  // For each second.
  std::vector<RigState> States() const;

  // The cost of a second's measurements about its values, if it has any.
  using Costs = std::function<std::optional<Quadratic>(int second)>;
  // False, with nothing changed, if the numbers break down.
  [[nodiscard]] bool Step(const Costs& costs);

 private:
  // One value of a block.
  struct Variable {
    Eigen::VectorXd value;
    Eigen::VectorXd change;
  };
  // after = before + rate + mean, give or take the covariance.
  struct Tie {
    const Block* block = nullptr;
    int before = 0;
    int after = 0;
    std::optional<int> rate;
    Eigen::VectorXd mean;
    Eigen::MatrixXd covariance;
  };

  void AddSecond(const RecordedSecond& second, const Layout& its_layout,
                 Eigen::VectorXd& prior_point);
  Eigen::VectorXd Values(const std::vector<int>& variables) const;

  const Record& record_;
  Layout layout_;
  Belief prior_;
  std::vector<Variable> variables_;
  std::vector<Tie> ties_;
  // For the prior and then each second, the variable of each block.
  std::vector<std::vector<int>> knots_;
};

}  // namespace rigcal::batch

#endif  // RIGCAL_CORE_BATCH_PROBLEM_H_
