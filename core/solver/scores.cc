#include "rigcal/core/solver/scores.h"

#include <algorithm>
#include <utility>

namespace rigcal {
namespace {

std::vector<int> ColumnsOf(std::span<const Block* const> blocks) {
  std::vector<int> columns;
  for (const Block* block : blocks) {
    for (int i = 0; i < block->size(); ++i)
      columns.push_back(block->column + i);
  }
  return columns;
}

// Aᵀ A for `width` columns of A, from `first` on.
Dense GramOf(const Dense& rows, int first, int width) {
  Dense gram = Zeros(width, width);
  AddUpperGram(rows, first, 1, gram);
  Symmetrize(gram);
  return gram;
}

}  // namespace

std::vector<Score> ScoreSteps(
    const Layout& layout, const Solution& solution, const Quadratic& cost,
    std::span<const std::vector<const Block*>> groups) {
  const int size = layout.size();
  const int walking = PadToLanes(layout.walking_size());
  std::vector<std::vector<int>> columns;
  int width = 0;
  for (const std::vector<const Block*>& group : groups) {
    columns.push_back(ColumnsOf(group));
    width = std::max(width, PadToLanes(std::ssize(columns.back())));
  }
  const int probes = width * std::ssize(groups);

  // A probe is a unit step of one column, less what the walking blocks make of
  // it by the stages before.
  const Dense& all = solution.belief.cost.information;
  const Dense& own = cost.information;
  Dense before = Zeros(walking, walking + probes);
  before.diagonal().setOnes();
  std::vector<Link> units;
  for (int g = 0; g < std::ssize(groups); ++g) {
    for (int i = 0; i < std::ssize(columns[g]); ++i)
      units.push_back({columns[g][i], g * width + i, 1});
  }
  for (int row = 0; row < layout.walking_size(); ++row) {
    for (int column = row; column < layout.walking_size(); ++column)
      before(row, column) = all(row, column) - own(row, column);
    for (const Link& unit : units) {
      if (unit.from >= layout.walking_size())
        before(row, walking + unit.to) =
            own(row, unit.from) - all(row, unit.from);
    }
  }
  Dense followed = Zeros(walking, probes);
  if (FactorInPlace(before)) {
    CopyColumns(before, walking, probes, followed, 0);
    SolveUpperInPlace(before, followed);
  }

  // With H the stage's information and P the covariance after it, the probes U
  // have the information Uᵀ (H - H P H) U.
  Dense pushed(probes, size);
  MultiplyTransposed(followed.data(), probes, own.data(), size, walking,
                     pushed.data());
  AddLinkedRows(own, units, pushed);
  const Eigen::VectorXd& change = solution.minimum.change;
  const Eigen::VectorXd pull =
      followed.transpose() * cost.pull.head(walking) - pushed * change;
  const Dense pushed_columns = Transposed(pushed);
  Dense absorbed(layout.free_size(), probes);
  CopyColumns(pushed_columns, 0, probes, absorbed, 0);
  SolveTransposedInPlace(solution.minimum.factor, absorbed);

  std::vector<Score> scores;
  Dense left(walking, width), right(walking, width), through(width, width);
  for (int g = 0; g < std::ssize(groups); ++g) {
    const int count = std::ssize(columns[g]), first = g * width;
    CopyColumns(followed, first, width, left, 0);
    CopyColumns(pushed_columns, first, width, right, 0);
    MultiplyTransposed(left.data(), width, right.data(), width, walking,
                       through.data());
    through -= GramOf(absorbed, first, width);
    Score& score = scores.emplace_back(
        Score{pull.segment(first, count), through.topLeftCorner(count, count)});
    for (int i = 0; i < count; ++i) {
      score.pull[i] += cost.pull[columns[g][i]];
      score.information.row(i) +=
          pushed_columns.row(columns[g][i]).segment(first, count);
    }
  }
  return scores;
}

Score ScoreHeld(const Layout& layout, const Solution& solution,
                std::span<const Block* const> held) {
  const std::vector<int> columns = ColumnsOf(held);
  const int count = std::ssize(columns);
  const Dense& factor = solution.minimum.factor;
  Dense across = Zeros(factor.rows(), PadToLanes(count + 1));
  for (int i = 0; i < count; ++i) across.col(i) = factor.col(columns[i]);
  across.col(count) = factor.col(layout.size());
  const Dense gram = GramOf(across, 0, across.cols());
  const Quadratic& cost = solution.belief.cost;
  return {
      cost.pull(columns) - gram.col(count).head(count),
      cost.information(columns, columns) - gram.topLeftCorner(count, count)};
}

Eigen::VectorXd Response(const Layout& layout, const Solution& solution,
                         std::span<const Block* const> held,
                         const Eigen::VectorXd& change) {
  const std::vector<int> columns = ColumnsOf(held);
  const Dense& factor = solution.minimum.factor;
  Eigen::VectorXd response = Eigen::VectorXd::Zero(layout.size());
  response.head(layout.free_size()) =
      SolveUpper(factor, -(factor(Eigen::all, columns) * change));
  response(columns) = change;
  return response;
}

std::vector<Eigen::MatrixXd> Covariances(const Minimum& minimum, Dense jacobian,
                                         int width) {
  SolveTransposedInPlace(minimum.factor, jacobian);
  std::vector<Eigen::MatrixXd> covariances;
  for (int first = 0; first < jacobian.cols(); first += width)
    covariances.emplace_back(GramOf(jacobian, first, width));
  return covariances;
}

}  // namespace rigcal
