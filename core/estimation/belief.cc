#include "rigcal/core/estimation/belief.h"

#include <utility>

namespace rigcal {
namespace {

// [R | z 0 0 0] for a cost. Rounding can leave a direction that is 1e16 times
// weaker than the strongest just negative; a trace of damping mends that.
std::optional<Dense> Factor(const Quadratic& cost) {
  const int size = cost.information.rows();
  Dense system(size, size + kLanes);
  for (const double damping : {0.0, 1e-13, 1e-10}) {
    CopyColumns(cost.information, 0, size, system, 0);
    system.rightCols<kLanes>().setZero();
    system.col(size) = cost.pull;
    system.diagonal() *= 1 + damping;
    if (FactorInPlace(system) && system.col(size).allFinite()) return system;
  }
  return std::nullopt;
}

}  // namespace

void Belief::MoveTo(const RigState& other) {
  const Eigen::VectorXd change = Difference(layout, point, other);
  for (int i = 0; i < change.size(); ++i) {
    if (change[i] != 0)
      AddScaled(&cost.information(i, 0), -change[i], change.size(),
                cost.pull.data());
  }
  point = other;
}

void Belief::Add(const Quadratic& other) {
  AddScaled(other.information.data(), 1, other.information.size(),
            cost.information.data());
  cost.pull += other.pull;
}

Elimination Belief::Diffuse(std::vector<Walk> walks) {
  // The steps are the unknowns to eliminate: new value = old value + step.
  const int count = std::ssize(walks);
  if (count == 0) return {};
  const int padded = PadToLanes(count);
  const int size = layout.size();
  Dense rows = Zeros(padded, padded + size + kLanes);
  rows.diagonal().setOnes();
  for (int i = 0; i < count; ++i) {
    const int index = walks[i].index;
    for (int j = i; j < count; ++j)
      rows(i, j) = cost.information(index, walks[j].index);
    rows(i, i) = rows(i, i) * (1 + 1e-14) + 1 / walks[i].variance;
    AddScaled(&cost.information(index, 0), 1, size, &rows(i, padded));
    rows(i, padded + size) = cost.pull[index];
  }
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
  return {std::move(walks), std::move(rows), point};
}

Elimination Belief::Advance(std::vector<Walk> walks) {
  for (int n = 0; n < layout.imus; ++n) {
    const int offset = layout.At(n, kOffset);
    const int skew = layout.At(n, kSkew);
    point[n].knot.offset_s += point[n].knot.skew;
    cost.information.row(skew) -= cost.information.row(offset);
    cost.information.col(skew) -= cost.information.col(offset);
    cost.pull[skew] -= cost.pull[offset];
  }
  return Diffuse(std::move(walks));
}

std::optional<Minimum> Belief::Minimize() const {
  std::optional<Dense> factor = Factor(cost);
  if (!factor) return std::nullopt;
  Eigen::VectorXd change = SolveUpper(*factor, factor->col(layout.size()));
  if (!change.allFinite()) return std::nullopt;
  return Minimum{std::move(change), *std::move(factor)};
}

RigState Recover(const Layout& layout, const Elimination& elimination,
                 const RigState& after) {
  const Dense& rows = elimination.rows;
  const int padded = rows.rows();
  Eigen::VectorXd change = Difference(layout, elimination.point, after);
  Eigen::VectorXd right(padded);
  for (int i = 0; i < padded; ++i) {
    right[i] = rows.row(i).segment(padded, layout.size()).dot(change) -
               rows(i, padded + layout.size());
  }
  const Eigen::VectorXd steps = SolveUpper(rows, right);
  change.setZero();
  for (int i = 0; i < std::ssize(elimination.walks); ++i)
    change[elimination.walks[i].index] = -steps[i];
  RigState before = Retract(layout, after, change);
  for (ImuState& imu : before) imu.knot.offset_s -= imu.knot.skew;
  return before;
}

std::optional<SquareRootPrior> SquareRootPrior::Of(const Belief& belief) {
  const std::optional<Dense> factor = Factor(belief.cost);
  if (!factor) return std::nullopt;
  const int size = factor->rows();
  SquareRootPrior prior;
  prior.point_ = belief.point;
  prior.rows_.reserve(size * (size + 3) / 2);
  for (int i = 0; i < size; ++i) {
    const double* row = factor->row(i).data();
    prior.rows_.insert(prior.rows_.end(), row + i, row + size + 1);
  }
  return prior;
}

Belief SquareRootPrior::Expand(const Layout& layout) const {
  // An earlier version's prior is smaller than `layout`.
  int size = 0;
  while (size * (size + 3) / 2 < std::ssize(rows_)) size += kLanes;
  Belief belief{
      layout, point_, {Zeros(size, size), Eigen::VectorXd::Zero(size)}};
  Dense root = Zeros(size, size);
  const double* entry = rows_.data();
  for (int i = 0; i < size; ++i) {
    std::copy_n(entry, size - i, &root(i, i));
    entry += size - i;
    belief.cost.pull += *entry++ * root.row(i).transpose();
  }
  AddUpperProduct(root, root, size, 1, belief.cost.information);
  Symmetrize(belief.cost.information);
  return belief;
}

}  // namespace rigcal
