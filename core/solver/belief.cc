#include "rigcal/core/solver/belief.h"

#include <algorithm>
#include <limits>

#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// Rounding must not make a direction negative that is far weaker than the rest.
constexpr double kRounding = 1 + 64 * std::numeric_limits<double>::epsilon();

// A standard deviation, as a multiple of the prior's, that forgets all.
constexpr double kOblivion = 1e3;

}  // namespace

Quadratic Quadratic::Zero(int size) {
  return {Zeros(size, size), Eigen::VectorXd::Zero(size)};
}

void Quadratic::Add(const Quadratic& other) {
  AddScaled(other.information.data(), 1, other.information.size(),
            information.data());
  pull += other.pull;
}

Quadratic Quadratic::Rearranged(const Layout& from, const Layout& to) const {
  // Runs of columns that stay together.
  struct Run {
    int from, to, size;
  };
  std::vector<Run> runs;
  for (const Block& block : to.blocks()) {
    const Block* old = from.Find(block.key);
    if (old == nullptr) continue;
    if (!runs.empty() && runs.back().from + runs.back().size == old->column &&
        runs.back().to + runs.back().size == block.column) {
      runs.back().size += block.size();
    } else {
      runs.push_back({old->column, block.column, block.size()});
    }
  }
  Quadratic part = Zero(to.size());
  for (const Run& rows : runs) {
    part.pull.segment(rows.to, rows.size) = pull.segment(rows.from, rows.size);
    for (const Run& columns : runs) {
      part.information.block(rows.to, columns.to, rows.size, columns.size) =
          information.block(rows.from, columns.from, rows.size, columns.size);
    }
  }
  return part;
}

Eigen::VectorXd Elimination::Step(const Layout& layout,
                                  const Eigen::VectorXd& after) const {
  Eigen::VectorXd step = Eigen::VectorXd::Zero(layout.size());
  if (steps.empty()) return step;
  const int count = rows.rows();
  const Eigen::VectorXd sizes =
      SolveUpper(rows, rows.middleCols(count, layout.size()) *
                               layout.Difference(point, after) -
                           rows.col(count + layout.size()));
  for (int i = 0; i < std::ssize(steps); ++i) {
    for (const auto& [column, weight] : steps[i])
      step[column] += weight * sizes[i];
  }
  return step;
}

Belief Belief::Prior(const Layout& layout) {
  Belief belief{Eigen::VectorXd::Zero(layout.size()),
                Quadratic::Zero(layout.size())};
  auto diagonal = belief.cost.information.diagonal();
  diagonal.setOnes();
  for (const Block& block : layout.blocks())
    block.Of(diagonal).setConstant(1 / Square(block.key.kind->prior));
  return belief;
}

void Belief::MoveTo(const Layout& layout, const Eigen::VectorXd& other) {
  AddProduct(cost.information, layout.Difference(point, other), -1, cost.pull);
  point = other;
}

void Belief::Constrain(const Direction& sum) {
  double value = 0;
  for (const auto& [column, weight] : sum) value += weight * point[column];
  for (const auto& [row, row_weight] : sum) {
    cost.pull[row] -= row_weight * value;
    for (const auto& [column, weight] : sum)
      cost.information(row, column) += row_weight * weight;
  }
}

Elimination Belief::Diffuse(std::vector<Direction> steps) {
  // The steps are the unknowns to eliminate: old value = new value - step.
  const int count = std::ssize(steps);
  if (count == 0) return {};
  const int padded = PadToLanes(count), size = point.size();
  Dense rows = Zeros(padded, padded + size + kLanes);
  for (int i = 0; i < count; ++i) {
    for (const auto& [column, weight] : steps[i]) {
      AddScaled(&cost.information(column, 0), weight, size, &rows(i, padded));
      rows(i, padded + size) += weight * cost.pull[column];
    }
    for (const auto& [column, weight] : steps[i]) {
      for (int j = 0; j <= i; ++j)
        rows(j, i) += weight * rows(j, padded + column);
    }
  }
  rows.diagonal() = kRounding * rows.diagonal().array() + 1;
  if (!FactorInPlace(rows)) {
    // Minimize() will report it.
    cost.pull.setConstant(NAN);
    return {};
  }
  AddUpperGram(rows, padded, -1, cost.information);
  Symmetrize(cost.information);
  for (int i = 0; i < count; ++i)
    AddScaled(&rows(i, padded), -rows(i, padded + size), size,
              cost.pull.data());
  return {std::move(steps), std::move(rows), point};
}

void Belief::Sum(int column, int addend) {
  point[column] += point[addend];
  cost.information.row(addend) -= cost.information.row(column);
  cost.information.col(addend) -= cost.information.col(column);
  cost.pull[addend] -= cost.pull[column];
}

void Belief::Rearrange(const Layout& from, const Layout& to) {
  std::vector<Direction> leaving;
  for (const Block& block : from.blocks()) {
    for (int i = 0; i < block.size() && !block.held; ++i) {
      if (to.Find(block.key) == nullptr)
        leaving.push_back({{block.column + i, kOblivion}});
    }
  }
  Diffuse(std::move(leaving));
  const Belief prior = Prior(to);
  point = to.From(from, point);
  cost = cost.Rearranged(from, to);
  for (int i = 0; i < to.size(); ++i) {
    double& own = cost.information(i, i);
    if (own == 0) own = prior.cost.information(i, i);
  }
}

std::optional<Minimum> Belief::Minimize(const Layout& layout) const {
  const int free = layout.free_size(), size = layout.size();
  Dense factor(free, size + kLanes);
  CopyColumns(cost.information, 0, size, factor, 0);
  factor.rightCols<kLanes>().setZero();
  factor.col(size) = cost.pull.head(free);
  factor.diagonal() *= kRounding;
  if (!FactorInPlace(factor)) return std::nullopt;
  Eigen::VectorXd change = Eigen::VectorXd::Zero(size);
  change.head(free) = SolveUpper(factor, factor.col(size));
  if (!change.allFinite()) return std::nullopt;
  return Minimum{std::move(change), std::move(factor)};
}

PackedBelief PackedBelief::Of(const Belief& belief) {
  const int size = belief.point.size();
  PackedBelief packed{belief.point, belief.cost.pull,
                      Eigen::VectorXd(size * (size + kLanes) / 2)};
  PackUpper(belief.cost.information, packed.upper.data());
  return packed;
}

Belief PackedBelief::Unpacked() const {
  Belief belief{point, {Dense(point.size(), point.size()), pull}};
  UnpackUpper(upper.data(), belief.cost.information);
  return belief;
}

}  // namespace rigcal
