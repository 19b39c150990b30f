#include "rigcal/core/solver/scores.h"

#include <algorithm>
#include <utility>

#include "rigcal/core/math/statistics.h"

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

  Eigen::VectorXd left = cost.pull;
  AddProduct(own, solution.minimum.change, -1, left);
  Eigen::VectorXd pull = Eigen::VectorXd::Zero(probes);
  for (int i = 0; i < walking; ++i)
    AddScaled(&followed(i, 0), left[i], probes, pull.data());
  for (const Link& unit : units) pull[unit.to] += left[unit.from];

  // With H the stage's information and P the covariance after it, the probes U
  // have the information Uᵀ (H - H P H) U. Of P, only `rows` rows are used.
  const auto score_with = [&](int rows) {
    Dense top(walking, rows), pushed(rows, probes);
    CopyColumns(own, 0, rows, top, 0);
    MultiplyTransposed(top.data(), rows, followed.data(), probes, walking,
                       pushed.data());
    Dense unit_rows = Zeros(probes, rows);
    AddLinkedRows(own, units, unit_rows);
    const Dense unit_columns = Transposed(unit_rows);
    AddScaled(unit_columns.data(), 1, pushed.size(), pushed.data());
    Dense absorbed(rows, probes);
    CopyColumns(pushed, 0, probes, absorbed, 0);
    SolveTransposedInPlace(solution.minimum.factor, absorbed);

    std::vector<Score> scores;
    Dense f(walking, width), hu(walking, width), he(walking, width);
    for (int g = 0; g < std::ssize(groups); ++g) {
      const int count = std::ssize(columns[g]), first = g * width;
      CopyColumns(followed, first, width, f, 0);
      CopyColumns(pushed, first, width, hu, 0);
      CopyColumns(unit_columns, first, width, he, 0);
      Dense through = Zeros(width, width);
      AddUpperProduct(f, hu, walking, 1, through);
      AddUpperProduct(he, f, walking, 1, through);
      AddUpperGram(absorbed, first, -1, through);
      Score& score = scores.emplace_back(
          Score{pull.segment(first, count), Eigen::MatrixXd(count, count)});
      for (int i = 0; i < count; ++i) {
        for (int j = i; j < count; ++j)
          score.information(i, j) = score.information(j, i) =
              through(i, j) + own(columns[g][i], columns[g][j]);
      }
    }
    return scores;
  };
  // Blocks that the stage adds little to absorb as little of it, so their rows,
  // which are most, can be left out.
  std::vector<Score> scores = score_with(walking);
  for (const Link& unit : units) {
    if (unit.from < walking || unit.from >= layout.free_size()) continue;
    const int i = unit.to % width;
    const double known = solution.minimum.factor.col(unit.from)
                             .segment(walking, unit.from + 1 - walking)
                             .squaredNorm();
    if (scores[unit.to / width].information(i, i) >
        4 * kNegligibleShare * known)
      return score_with(layout.free_size());
  }
  return scores;
}

Score ScoreHeld(const Layout& layout, const Solution& solution,
                std::span<const Block* const> held) {
  const std::vector<int> columns = ColumnsOf(held);
  const int count = std::ssize(columns);
  const Dense& factor = solution.minimum.factor;
  // The lanes that hold them, which are next to each other as a rule.
  const int first = std::ranges::min(columns) / kLanes * kLanes;
  const int width = PadToLanes(std::ranges::max(columns) + 1) - first;
  const Dense gram = GramOf(factor, first, width);
  const Quadratic& cost = solution.belief.cost;
  const Eigen::VectorXd& change = solution.minimum.change;
  Score score{Eigen::VectorXd(count), Eigen::MatrixXd(count, count)};
  for (int i = 0; i < count; ++i) {
    score.pull[i] =
        cost.pull[columns[i]] - Dot(&cost.information(columns[i], 0),
                                    change.data(), layout.free_size());
    for (int j = 0; j < count; ++j)
      score.information(i, j) = cost.information(columns[i], columns[j]) -
                                gram(columns[i] - first, columns[j] - first);
  }
  return score;
}

Eigen::VectorXd Response(const Layout& layout, const Solution& solution,
                         std::span<const Block* const> held,
                         const Eigen::VectorXd& change, double least_chi2) {
  const std::vector<int> columns = ColumnsOf(held);
  const Dense& factor = solution.minimum.factor;
  Eigen::VectorXd response = Eigen::VectorXd::Zero(layout.size());
  Eigen::VectorXd pushed = Eigen::VectorXd::Zero(layout.free_size());
  for (int i = 0; i < std::ssize(columns); ++i) {
    response[columns[i]] = change[i];
    pushed -= change[i] * factor.col(columns[i]);
  }
  if (pushed.squaredNorm() < least_chi2) return {};
  response.head(layout.free_size()) = SolveUpper(factor, std::move(pushed));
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
