#include "rigcal/core/batch/problem.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "ceres/cost_function.h"
#include "ceres/problem.h"
#include "ceres/solver.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/model/priors.h"

namespace rigcal::batch {
namespace {

// A second alone is blind in many directions. These shares of its information,
// and of the priors', give it a square root. They only shorten a step, and by
// next to nothing, so the solution is the same.
constexpr double kRounding = 1e-12;
constexpr double kPriorShare = 1e-9;
// The step's problem is linear, and needs no damping.
constexpr double kTrustRegionRadius = 1e16;

// rows * (the blocks, one after another) + constant.
class LinearCost : public ceres::CostFunction {
 public:
  LinearCost(Dense rows, Eigen::VectorXd constant, std::vector<int32_t> sizes)
      : rows_(std::move(rows)), constant_(std::move(constant)) {
    set_num_residuals(static_cast<int>(constant_.size()));
    *mutable_parameter_block_sizes() = std::move(sizes);
  }

  bool Evaluate(const double* const* blocks, double* residuals,
                double** jacobians) const override {
    const std::vector<int32_t>& sizes = parameter_block_sizes();
    for (int row = 0; row < num_residuals(); ++row) {
      const double* entry = &rows_(row, 0);
      residuals[row] = constant_[row];
      for (size_t b = 0; b < sizes.size(); ++b) {
        for (int i = 0; i < sizes[b]; ++i, ++entry) {
          residuals[row] += *entry * blocks[b][i];
          if (jacobians != nullptr && jacobians[b] != nullptr)
            jacobians[b][row * sizes[b] + i] = *entry;
        }
      }
    }
    return true;
  }

 private:
  Dense rows_;
  Eigen::VectorXd constant_;
};

// The blocks that ended free and act on the model.
Layout FreeBlocks(const Layout& layout) {
  std::vector<Block> blocks = layout.blocks();
  std::erase_if(blocks, [](const Block& block) {
    return block.held || KindOf(block.key).channel == kChannelsEnd;
  });
  return Layout(std::move(blocks));
}

// Residuals with the same cost, but for a constant. Null if there are none.
std::unique_ptr<LinearCost> RootOf(const Layout& layout,
                                   const Quadratic& cost) {
  const int size = layout.size();
  Dense system = Zeros(size, size + kLanes);
  CopyColumns(cost.information, 0, size, system, 0);
  system.col(size) = cost.pull;
  auto diagonal = system.diagonal();
  diagonal *= 1 + kRounding;
  std::vector<int32_t> sizes;
  int used = 0;
  for (const Block& block : layout.blocks()) {
    block.Of(diagonal).array() += kPriorShare / Square(block.key.kind->prior);
    sizes.push_back(block.size());
    used += block.size();
  }
  diagonal.tail(size - used).setOnes();
  if (!FactorInPlace(system)) return nullptr;
  return std::make_unique<LinearCost>(
      system.topLeftCorner(used, used).triangularView<Eigen::Upper>(),
      -system.col(size).head(used), std::move(sizes));
}

// W, such that WᵀW is the covariance's inverse.
Dense Whitening(const Eigen::MatrixXd& covariance) {
  const int size = covariance.rows(), padded = PadToLanes(size);
  Dense system = Zeros(padded, 2 * padded);
  system.diagonal().setOnes();
  system.rightCols(padded).diagonal().setOnes();
  system.topLeftCorner(size, size) = covariance;
  if (!FactorInPlace(system)) system.setConstant(NAN);
  return system.block(0, padded, size, size);
}

Eigen::VectorXd Moved(const Block& block, const Eigen::VectorXd& value,
                      const Eigen::VectorXd& change) {
  if (block.key.kind->rotation) return Compose(change, value);
  return value + change;
}

}  // namespace

Problem::Problem(const Record& record)
    : record_(record), layout_(FreeBlocks(record.layouts.back())) {
  Eigen::VectorXd point = NominalValues(record.config, layout_, record.anchor);
  knots_.emplace_back();
  for (const Block& block : layout_.blocks()) {
    knots_[0].push_back(std::ssize(variables_));
    variables_.push_back({block.Of(point), {}});
  }
  for (const RecordedSecond& second : record.seconds)
    AddSecond(second, record.layouts[second.layout], point);
  prior_ = PriorAt(record.config, layout_, point, record.anchor);
}

void Problem::AddSecond(const RecordedSecond& second, const Layout& its_layout,
                        Eigen::VectorXd& prior_point) {
  const std::vector<int>& before = knots_.back();
  std::vector<int> knot = before;
  const std::vector<Block>& blocks = layout_.blocks();
  for (size_t b = 0; b < blocks.size(); ++b) {
    const Block& block = blocks[b];
    Tie tie{&block,
            before[b],
            static_cast<int>(variables_.size()),
            std::nullopt,
            Eigen::VectorXd::Zero(block.size()),
            Eigen::MatrixXd::Zero(block.size(), block.size())};
    for (const Jump& jump : second.jumps) {
      if (std::ranges::count(jump.keys, block.key) == 0) continue;
      if (jump.root.isZero(0) && !block.key.kind->walks) {
        // An alignment: the value was always this far from the nominal one.
        block.Of(prior_point) = Moved(block, block.Of(prior_point), jump.mean);
        continue;
      }
      tie.mean += jump.mean;
      tie.covariance += jump.root.lazyProduct(jump.root.transpose());
      // A jump may have no spread in some directions.
      tie.covariance.diagonal().array() += kRounding * jump.root.squaredNorm();
    }
    for (const auto& [key, stddev] : second.walks) {
      if (key == block.key) tie.covariance.diagonal().array() += Square(stddev);
    }
    if (!tie.covariance.isZero(0)) {
      if (const Block* rate = layout_.RateOf(block))
        tie.rate = before[rate - blocks.data()];
      knot[b] = tie.after;
      variables_.emplace_back();
      ties_.push_back(std::move(tie));
    }
    // The last second of a value knew it best.
    variables_[knot[b]].value = its_layout.ValueOf(block.key, second.values);
  }
  knots_.push_back(std::move(knot));
}

Eigen::VectorXd Problem::Values(const std::vector<int>& variables) const {
  Eigen::VectorXd values = Eigen::VectorXd::Zero(layout_.size());
  for (size_t b = 0; b < variables.size(); ++b)
    layout_.blocks()[b].Of(values) = variables_[variables[b]].value;
  return values;
}

std::vector<RigState> Problem::States() const {
  std::vector<RigState> states;
  states.reserve(record_.seconds.size());
  for (size_t i = 0; i < record_.seconds.size(); ++i)
    states.push_back(StateOf(record_.config, layout_, Values(knots_[i + 1]),
                             record_.seconds[i].centre_s));
  return states;
}

bool Problem::Step(const Costs& costs) {
  for (Variable& variable : variables_)
    variable.change.setZero(variable.value.size());
  ceres::Problem problem;
  const auto add = [&](std::unique_ptr<LinearCost> cost,
                       const std::vector<int>& variables) {
    std::vector<double*> changes;
    changes.reserve(variables.size());
    for (const int i : variables)
      changes.push_back(variables_[i].change.data());
    problem.AddResidualBlock(cost.release(), nullptr, changes);
  };

  for (int knot = 0; knot < std::ssize(knots_); ++knot) {
    std::optional<Quadratic> cost;
    if (knot == 0) {
      Belief prior = prior_;
      prior.MoveTo(layout_, Values(knots_[0]));
      cost = std::move(prior.cost);
    } else {
      cost = costs(knot - 1);
    }
    if (!cost) continue;
    std::unique_ptr<LinearCost> root = RootOf(layout_, *cost);
    if (!root) return false;
    add(std::move(root), knots_[knot]);
  }
  for (const Tie& tie : ties_) {
    std::vector<int> variables = {tie.after, tie.before};
    Eigen::VectorXd expected =
        Moved(*tie.block, variables_[tie.before].value, tie.mean);
    if (tie.rate) {
      variables.push_back(*tie.rate);
      expected += variables_[*tie.rate].value;
    }
    const Eigen::VectorXd error =
        Moved(*tie.block, -expected, variables_[tie.after].value);
    const Dense whiten = Whitening(tie.covariance);
    const int size = tie.block->size(), count = std::ssize(variables);
    Dense rows = -whiten.replicate(1, count);
    rows.leftCols(size) = whiten;
    add(std::make_unique<LinearCost>(std::move(rows), whiten.lazyProduct(error),
                                     std::vector<int32_t>(count, size)),
        variables);
  }

  ceres::Solver::Options options;
  options.linear_solver_type = ceres::SPARSE_NORMAL_CHOLESKY;
  options.initial_trust_region_radius = kTrustRegionRadius;
  options.max_trust_region_radius = kTrustRegionRadius;
  options.max_num_iterations = 1;
  options.function_tolerance = 0;
  options.parameter_tolerance = 0;
  options.logging_type = ceres::SILENT;
  ceres::Solver::Summary summary;
  ceres::Solve(options, &problem, &summary);
  if (!summary.IsSolutionUsable() || !summary.iterations.back().step_is_valid)
    return false;

  // Every variable is the first of its block, or follows a tie.
  const auto retract = [&](const Block& block, int i) {
    Variable& variable = variables_[i];
    variable.value = Moved(block, variable.value, variable.change);
  };
  for (size_t b = 0; b < knots_[0].size(); ++b)
    retract(layout_.blocks()[b], knots_[0][b]);
  for (const Tie& tie : ties_) retract(*tie.block, tie.after);
  return true;
}

}  // namespace rigcal::batch
