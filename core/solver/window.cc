#include "rigcal/core/solver/window.h"

#include <algorithm>
#include <utility>

namespace rigcal {

Jump JumpOf(Key key, double stddev, const Eigen::VectorXd& mean) {
  const int size = key.kind->size;
  return {{std::move(key)},
          mean.size() > 0 ? mean : Eigen::VectorXd::Zero(size),
          stddev * Eigen::MatrixXd::Identity(size, size)};
}

Window::Window(Layout layout, const Belief& prior, int stages)
    : layout_(std::move(layout)),
      stages_(stages, {prior.point, {}}),
      unsolved_(stages),
      prior_(PackedBelief::Of(prior)),
      next_prior_(prior_),
      head_(prior_),
      linearized_at_(prior.point) {}

void Window::Open(std::vector<Jump> jumps) {
  const Eigen::VectorXd last = values();
  if (full()) {
    stages_.erase(stages_.begin(), stages_.begin() + kStride);
    prior_ = std::move(next_prior_);
    linearized_at_ = prior_.point;
  }
  if (size() == kStride) next_prior_ = head_;
  const Eigen::VectorXd step = Drift(last) + MeanOf(jumps);
  stages_.push_back({layout_.Retract(last, step), std::move(jumps)});
  ++unsolved_;
}

std::optional<Solution> Window::Solve(const Walks& walks, const Costs& costs) {
  const int first = size() - unsolved_;
  Belief belief = (first == 0 ? prior_ : head_).Unpacked();
  std::optional<PackedBelief> halfway;
  std::vector<Elimination> eliminations;
  for (int i = first; i < size(); ++i) {
    if (i == kStride && i > first) halfway = PackedBelief::Of(belief);
    eliminations.push_back(Enter(stages_[i], walks, belief));
    if (const Quadratic* cost = costs(size() - 1 - i)) belief.cost.Add(*cost);
  }
  std::optional<Minimum> minimum = belief.Minimize(layout_);
  if (!minimum) return std::nullopt;

  if (halfway) next_prior_ = *std::move(halfway);
  if (first == 0) linearized_at_ = values();
  head_ = PackedBelief::Of(belief);
  stages_.back().values = layout_.Retract(values(), Shortened(minimum->change));
  for (int i = size() - 1; i > first; --i) {
    const Eigen::VectorXd& after = stages_[i].values;
    Eigen::VectorXd& before = stages_[i - 1].values;
    before =
        layout_.Retract(after, -eliminations[i - first].Step(layout_, after));
    before = layout_.Retract(before, -MeanOf(stages_[i].jumps));
    before -= Drift(before);
  }
  unsolved_ = 0;
  return Solution{std::move(belief), *std::move(minimum)};
}

void Window::Reopen() {
  unsolved_ = size();
  // A block that neither walks nor jumps has one value, and the newest stage
  // knows it best.
  for (int i = size() - 1; i > 0; --i) {
    Eigen::VectorXd before = stages_[i].values;
    const Eigen::VectorXd& own = stages_[i - 1].values;
    before.head(layout_.walking_size()) = own.head(layout_.walking_size());
    for (const Jump& jump : stages_[i].jumps) {
      for (const Key& key : jump.keys) {
        if (const Block* block = layout_.Find(key))
          block->Of(before) = block->Of(own);
      }
    }
    stages_[i - 1].values = std::move(before);
  }
}

void Window::Add(Jump jump, int age) {
  Reopen();
  const int first = std::max(size() - 1 - age, 0);
  const Eigen::VectorXd mean = MeanOf({jump});
  const Eigen::VectorXd drift = Drift(mean);
  for (int i = first; i < size(); ++i)
    stages_[i].values =
        layout_.Retract(stages_[i].values, mean + (i + 1 - size()) * drift);
  for (const Block& block : layout_.blocks()) {
    if (!block.Of(drift).isZero(0))
      stages_[first].jumps.push_back(
          JumpOf(block.key, 0, (first + 1 - size()) * block.Of(drift)));
  }
  stages_[first].jumps.push_back(std::move(jump));
}

void Window::Guess(const Key& key, const Eigen::VectorXd& value) {
  Reopen();
  const Block* block = layout_.Find(key);
  if (block == nullptr) return;
  for (Stage& stage : stages_) block->Of(stage.values) = value;
}

void Window::Forget(const Eigen::VectorXd& stddevs,
                    const std::vector<Direction>& kept) {
  Reopen();
  std::vector<Direction> steps;
  for (int column = 0; column < layout_.size(); ++column) {
    if (stddevs[column] == 0) continue;
    Direction& step = steps.emplace_back(1, std::pair(column, stddevs[column]));
    for (const Direction& direction : kept) {
      double along = 0, norm2 = 0;
      for (const auto& [other, weight] : direction) {
        along += other == column ? weight * stddevs[column] : 0;
        norm2 += weight * weight;
      }
      for (const auto& [other, weight] : direction) {
        if (along != 0) step.emplace_back(other, -weight * along / norm2);
      }
    }
  }
  Belief prior = prior_.Unpacked();
  prior.Diffuse(std::move(steps));
  prior_ = PackedBelief::Of(prior);
}

void Window::Constrain(const Direction& sum) {
  Reopen();
  Belief prior = prior_.Unpacked();
  prior.Constrain(sum);
  prior_ = PackedBelief::Of(prior);
}

void Window::Absorb(const Key& key, const Key& change) {
  Reopen();
  const Block *to = layout_.Find(key), *from = layout_.Find(change);
  if (to == nullptr || from == nullptr) return;
  Belief prior = prior_.Unpacked();
  for (int i = 0; i < to->size(); ++i)
    prior.Sum(to->column + i, from->column + i);
  prior_ = PackedBelief::Of(prior);
}

void Window::Close() {
  Belief all = belief();
  all.MoveTo(layout_, values());
  *this = Window(layout_, all, 0);
}

void Window::Rearrange(Layout layout) {
  for (PackedBelief* packed : {&prior_, &next_prior_, &head_}) {
    Belief belief = packed->Unpacked();
    belief.Rearrange(layout_, layout);
    *packed = PackedBelief::Of(belief);
  }
  for (Stage& stage : stages_)
    stage.values = layout.From(layout_, stage.values);
  linearized_at_ = layout.From(layout_, linearized_at_);
  layout_ = std::move(layout);
}

bool Window::SizesAgree() const {
  const auto fits = [&](const Eigen::VectorXd& values) {
    return values.size() == layout_.size();
  };
  return size() <= 2 * kStride && unsolved_ >= 0 && unsolved_ <= size() &&
         fits(prior_.point) && fits(next_prior_.point) && fits(head_.point) &&
         fits(linearized_at_) &&
         std::ranges::all_of(stages_, fits, &Stage::values);
}

Eigen::VectorXd Window::Drift(const Eigen::VectorXd& values) const {
  Eigen::VectorXd drift = Eigen::VectorXd::Zero(layout_.size());
  for (const Block& block : layout_.blocks()) {
    if (const Block* rate = layout_.RateOf(block))
      block.Of(drift) = rate->Of(values);
  }
  return drift;
}

Eigen::VectorXd Window::MeanOf(const std::vector<Jump>& jumps) const {
  Eigen::VectorXd mean = Eigen::VectorXd::Zero(layout_.size());
  for (const Jump& jump : jumps) {
    for (const Key& key : jump.keys) {
      if (const Block* block = layout_.Find(key)) block->Of(mean) += jump.mean;
    }
  }
  return mean;
}

Elimination Window::Enter(const Stage& stage, const Walks& walks,
                          Belief& belief) const {
  for (const Block& block : layout_.blocks()) {
    const Block* rate = layout_.RateOf(block);
    for (int i = 0; rate != nullptr && i < block.size(); ++i)
      belief.Sum(block.column + i, rate->column + i);
  }
  if (!stage.jumps.empty())
    belief.point = layout_.Retract(belief.point, MeanOf(stage.jumps));

  std::vector<Direction> steps;
  steps.reserve(layout_.walking_size());
  const Eigen::VectorXd stddevs = walks(belief.point, stage.values);
  for (int column = 0; column < layout_.size(); ++column) {
    if (stddevs[column] > 0) steps.push_back({{column, stddevs[column]}});
  }
  for (const Jump& jump : stage.jumps) {
    for (int j = 0; j < jump.root.cols(); ++j) {
      Direction& step = steps.emplace_back();
      for (const Key& key : jump.keys) {
        const Block* block = layout_.Find(key);
        for (int i = 0; block != nullptr && i < block->size(); ++i)
          step.emplace_back(block->column + i, jump.root(i, j));
      }
    }
  }
  Elimination elimination = belief.Diffuse(std::move(steps));
  belief.MoveTo(layout_, stage.values);
  return elimination;
}

Eigen::VectorXd Window::Shortened(const Eigen::VectorXd& change) const {
  double excess = 1;
  for (const Block& block : layout_.blocks()) {
    if (block.key.kind->rotation)
      excess = std::max(excess, 2 * block.Of(change).norm());
  }
  return change / excess;
}

}  // namespace rigcal
