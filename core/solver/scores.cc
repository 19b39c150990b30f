#include "rigcal/core/solver/scores.h"

#include <algorithm>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

using ColumnList = absl::InlinedVector<int, 32>;

ColumnList ColumnsOf(std::span<const Block* const> blocks) {
  ColumnList columns;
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
    std::span<const std::vector<const Block*>> groups,
    std::span<const std::vector<const Block*>> together) {
  const int walking = PadToLanes(layout.walking_size());
  // From each column to its probe. A score's probes begin on a lane.
  std::vector<Link> units;
  units.reserve(layout.size());
  struct Probes {
    int first, count;
    size_t first_unit, end_unit;
  };
  std::vector<Probes> of_scores;
  of_scores.reserve(groups.size() + 1);
  int probes = 0;
  const auto end_score = [&](int count) {
    of_scores.push_back({probes, count,
                         of_scores.empty() ? 0 : of_scores.back().end_unit,
                         units.size()});
    probes += PadToLanes(count);
  };
  for (const std::vector<const Block*>& group : groups) {
    int count = 0;
    for (const int column : ColumnsOf(group))
      units.push_back({column, probes + count++, 1});
    end_score(count);
  }
  for (int i = 0; i < std::ssize(together); ++i) {
    for (const Block* block : together[i])
      units.push_back({block->column, probes + i, 1});
  }
  if (!together.empty()) end_score(std::ssize(together));

  // A probe is a unit step of one column, less what the walking blocks make of
  // it by the stages before.
  const Dense& all = solution.belief.cost.information;
  const Dense& own = cost.information;
  Dense before = Zeros(walking, walking + probes);
  before.diagonal().setOnes();
  for (int row = 0; row < layout.walking_size(); ++row) {
    for (int column = row; column < layout.walking_size(); ++column)
      before(row, column) = all(row, column) - own(row, column);
    for (const Link& unit : units) {
      if (unit.from >= layout.walking_size())
        before(row, walking + unit.to) +=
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
    scores.reserve(of_scores.size());
    Dense f, hu, he;
    for (const auto& [first, count, first_unit, end_unit] : of_scores) {
      const int width = PadToLanes(count);
      for (Dense* part : {&f, &hu, &he}) part->resize(walking, width);
      CopyColumns(followed, first, width, f, 0);
      CopyColumns(pushed, first, width, hu, 0);
      CopyColumns(unit_columns, first, width, he, 0);
      Dense through = Zeros(width, width);
      AddUpperProduct(f, hu, walking, 1, through);
      AddUpperProduct(he, f, walking, 1, through);
      AddUpperGram(absorbed, first, -1, through);
      for (size_t i = first_unit; i < end_unit; ++i) {
        const double* const from = &own(units[i].from, 0);
        double* const to = &through(units[i].to - first, 0);
        for (size_t j = first_unit; j < end_unit; ++j)
          to[units[j].to - first] += from[units[j].from];
      }
      Symmetrize(through);
      scores.push_back(
          {pull.segment(first, count), through.topLeftCorner(count, count)});
    }
    return scores;
  };
  // Blocks that the stage adds little to absorb as little of it, so their rows,
  // which are most, can be left out.
  std::vector<Score> scores = score_with(walking);
  for (size_t g = 0; g < groups.size(); ++g) {
    for (size_t u = of_scores[g].first_unit; u < of_scores[g].end_unit; ++u) {
      const int column = units[u].from, i = units[u].to - of_scores[g].first;
      if (column < walking || column >= layout.free_size()) continue;
      const double known = solution.minimum.factor.col(column)
                               .segment(walking, column + 1 - walking)
                               .squaredNorm();
      if (scores[g].information(i, i) > 4 * kNegligibleShare * known)
        return score_with(layout.free_size());
    }
  }
  return scores;
}

Score ScoreHeld(const Layout& layout, const Solution& solution,
                std::span<const Block* const> held) {
  const ColumnList columns = ColumnsOf(held);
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
  const ColumnList columns = ColumnsOf(held);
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
  covariances.reserve(jacobian.cols() / width);
  for (int first = 0; first < jacobian.cols(); first += width)
    covariances.emplace_back(GramOf(jacobian, first, width));
  return covariances;
}

}  // namespace rigcal
