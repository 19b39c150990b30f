// The solver against slower, plainer ways to the same answer. Its kinds are
// made up here, as it must work for any.
#include <Eigen/Cholesky>
#include <random>

#include "gtest/gtest.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/solver/scores.h"

namespace rigcal {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr Kind kLevel{
    .name = "level", .size = 2, .prior = 3, .walks = true, .rate = "pace"};
constexpr Kind kPace{.name = "pace", .size = 2, .prior = 0.5, .walks = true};
constexpr Kind kGain{.name = "gain", .size = 3, .prior = 2};
constexpr Kind kTwist{.name = "twist", .size = 3, .rotation = true, .prior = 1};

const Key kLevelA{"a", &kLevel}, kPaceA{"a", &kPace}, kLevelB{"b", &kLevel},
    kGainA{"a", &kGain}, kGainB{"b", &kGain};

MatrixXd Inverse(const MatrixXd& matrix) {
  return matrix.llt().solve(MatrixXd::Identity(matrix.rows(), matrix.cols()));
}

std::vector<int> ColumnsOf(const Layout& layout, const std::vector<Key>& keys) {
  std::vector<int> columns;
  for (const Key& key : keys) {
    for (int i = 0; i < key.kind->size; ++i)
      columns.push_back(layout.Find(key)->column + i);
  }
  return columns;
}

MatrixXd Part(const MatrixXd& matrix, const std::vector<int>& rows,
              const std::vector<int>& columns = {0}) {
  return matrix(rows, columns);
}

double Apart(const MatrixXd& a, const MatrixXd& b) { return (a - b).norm(); }

class Solver : public testing::Test {
 protected:
  // Zero in the rows that only pad the layout.
  MatrixXd Random(const Layout& layout, int columns) {
    MatrixXd matrix = MatrixXd::Zero(layout.size(), columns);
    for (const Block& block : layout.blocks()) {
      for (int i = 0; i < block.size() * columns; ++i)
        matrix(block.column + i / columns, i % columns) = normal_(random_);
    }
    return matrix;
  }
  Quadratic RandomCost(const Layout& layout, int rank) {
    const MatrixXd root = Random(layout, rank);
    const MatrixXd information = root * root.transpose();
    return {information, Random(layout, 1)};
  }
  Belief RandomBelief(const Layout& layout) {
    Belief belief = Belief::Prior(layout);
    belief.cost.Add(RandomCost(layout, 20));
    return belief;
  }

  const std::vector<Key> free_keys_ = {kLevelA, kPaceA, kLevelB, kGainA};
  const Layout all_free_{{{kGainA}, {kLevelA}, {kGainB}, {kPaceA}, {kLevelB}}};
  const Layout one_held_{
      {{kGainB, /*held=*/true}, {kGainA}, {kLevelA}, {kPaceA}, {kLevelB}}};
  std::mt19937_64 random_{1};
  std::normal_distribution<double> normal_;
};

TEST_F(Solver, LayoutPutsWalkingBlocksFirstAndHeldOnesLast) {
  EXPECT_EQ(ColumnsOf(one_held_, free_keys_),
            (std::vector{0, 1, 2, 3, 4, 5, 6, 7, 8}));
  EXPECT_EQ(one_held_.walking_size(), 6);
  EXPECT_EQ(one_held_.free_size(), PadToLanes(9));
  EXPECT_EQ(one_held_.Find(kGainB)->column, one_held_.free_size());
  EXPECT_EQ(one_held_.size() % kLanes, 0);
  EXPECT_FALSE(one_held_.IsFree(kGainB));
  EXPECT_EQ(one_held_.Find({"c", &kGain}), nullptr);
  EXPECT_EQ(one_held_.RateOf(*one_held_.Find(kLevelA)), one_held_.Find(kPaceA));
  EXPECT_EQ(one_held_.RateOf(*one_held_.Find(kLevelB)), nullptr);
}

TEST_F(Solver, ValuesFollowTheirKeysIntoAnotherLayout) {
  const VectorXd values = Random(all_free_, 1);
  const Key added{"c", &kGain};
  const Layout other({{added}, {kGainB}});
  const VectorXd moved = other.From(all_free_, values);
  EXPECT_EQ(other.ValueOf(kGainB, moved), all_free_.ValueOf(kGainB, values));
  EXPECT_EQ(other.ValueOf(added, moved).norm(), 0);
  EXPECT_EQ(other.ValueOf(kGainA, moved).norm(), 0);
}

TEST_F(Solver, DifferenceUndoesRetractAlsoOfRotations) {
  const Layout layout({{kGainA}, {{"a", &kTwist}}});
  const VectorXd values = Random(layout, 1), change = 0.3 * Random(layout, 1);
  const VectorXd moved = layout.Retract(values, change);
  EXPECT_GT(Apart(moved, values + change), 0.01);
  EXPECT_LT(Apart(layout.Difference(values, moved), change), 1e-12);
}

TEST_F(Solver, DiffuseAddsToTheCovarianceAndKeepsTheMean) {
  Belief belief = RandomBelief(all_free_);
  MatrixXd covariance = Inverse(belief.cost.information);
  const VectorXd mean = covariance * belief.cost.pull;
  const std::vector<Direction> steps = {
      {{0, 0.5}}, {{3, 1e-3}}, {{7, 50}}, {{1, 2}, {9, -1}}};
  for (const Direction& step : steps) {
    for (const auto& [i, a] : step) {
      for (const auto& [j, b] : step) covariance(i, j) += a * b;
    }
  }
  belief.Diffuse(steps);
  EXPECT_LT(Apart(Inverse(belief.cost.information), covariance),
            1e-8 * covariance.norm());
  EXPECT_LT(Apart(belief.Minimize(all_free_).value().change, mean), 1e-8);
}

TEST_F(Solver, RearrangeMarginalizesWhatGoesAndGivesPriorsToWhatComes) {
  Belief belief = RandomBelief(all_free_);
  const MatrixXd before = Inverse(belief.cost.information);
  const VectorXd mean = before * belief.cost.pull;
  const Key added{"c", &kGain};
  const Layout to({{added}, {kGainB}, {kLevelB}});
  belief.Rearrange(all_free_, to);

  const std::vector<int> was = ColumnsOf(all_free_, {kLevelB, kGainB}),
                         is = ColumnsOf(to, {kLevelB, kGainB}),
                         fresh = ColumnsOf(to, {added});
  const MatrixXd after = Inverse(belief.cost.information);
  EXPECT_LT(Apart(Part(after, is, is), Part(before, was, was)), 1e-6);
  EXPECT_LT(
      Apart(Part(belief.Minimize(to).value().change, is), Part(mean, was)),
      1e-6);
  EXPECT_LT(Apart(Part(after, fresh, fresh),
                  Square(kGain.prior) * MatrixXd::Identity(3, 3)),
            1e-12);
}

TEST_F(Solver, AHeldBlockStaysAndIsFreedWithNothingLost) {
  Belief belief = RandomBelief(one_held_);
  const MatrixXd information = belief.cost.information;
  const VectorXd pull = belief.cost.pull;
  const std::vector<int> free = ColumnsOf(one_held_, free_keys_);
  const VectorXd held = belief.Minimize(one_held_).value().change;
  EXPECT_EQ(one_held_.ValueOf(kGainB, held).norm(), 0);
  EXPECT_LT(Apart(Part(held, free),
                  Inverse(Part(information, free, free)) * Part(pull, free)),
            1e-12);

  belief.Rearrange(one_held_, all_free_);
  EXPECT_LT(Apart(belief.Minimize(all_free_).value().change,
                  all_free_.From(one_held_, Inverse(information) * pull)),
            1e-12);
}

TEST_F(Solver, ScoreHeldIsTheSchurComplement) {
  const Belief belief = RandomBelief(one_held_);
  const Solution solution{belief, belief.Minimize(one_held_).value()};
  const std::vector<const Block*> blocks = {one_held_.Find(kGainB)};
  const std::vector<int> held = ColumnsOf(one_held_, {kGainB});
  const MatrixXd covariance = Inverse(belief.cost.information);
  const VectorXd freed = covariance * belief.cost.pull;

  const Score score = ScoreHeld(one_held_, solution, blocks);
  const VectorXd size = Inverse(score.information) * score.pull;
  EXPECT_LT(Apart(Inverse(score.information), Part(covariance, held, held)),
            1e-12);
  EXPECT_LT(Apart(size, Part(freed, held)), 1e-12);
  EXPECT_LT(Apart(solution.minimum.change +
                      Response(one_held_, solution, blocks, size),
                  freed),
            1e-12);
}

TEST_F(Solver, ScoreStepsIsTheInnovationAlongEachProbe) {
  const Layout& layout = all_free_;
  Belief belief = RandomBelief(layout);
  const MatrixXd before = belief.cost.information;
  const Quadratic cost = RandomCost(layout, 8);
  belief.cost.Add(cost);
  const std::vector<std::vector<Key>> keys = {{kLevelA, kGainA}, {kGainB}};
  std::vector<std::vector<const Block*>> groups(keys.size());
  for (size_t g = 0; g < keys.size(); ++g) {
    for (const Key& key : keys[g]) groups[g].push_back(layout.Find(key));
  }
  const std::vector<Score> scores = ScoreSteps(
      layout, {belief, belief.Minimize(layout).value()}, cost, groups);

  // A unit step, which the walking blocks have followed unless it is their own.
  const std::vector<int> walking =
                             ColumnsOf(layout, {kLevelA, kPaceA, kLevelB}),
                         still = ColumnsOf(layout, {kGainA, kGainB});
  MatrixXd probes = MatrixXd::Identity(layout.size(), layout.size());
  probes.topRightCorner(walking.size(), still.size()) =
      -Inverse(Part(before, walking, walking)) * Part(before, walking, still);
  const MatrixXd own = cost.information;
  const MatrixXd gain = own * Inverse(belief.cost.information);
  const MatrixXd pull =
      probes.transpose() * (cost.pull - gain * belief.cost.pull);
  const MatrixXd information = probes.transpose() * (own - gain * own) * probes;
  for (size_t g = 0; g < keys.size(); ++g) {
    const std::vector<int> columns = ColumnsOf(layout, keys[g]);
    EXPECT_LT(Apart(scores[g].pull, Part(pull, columns)), 1e-10);
    EXPECT_LT(Apart(scores[g].information, Part(information, columns, columns)),
              1e-10);
  }
}

// A linear problem, solved by a window and with nothing marginalized.
class Stages : public Solver {
 protected:
  static constexpr int kMostUnknowns = 240;

  Stages() {
    for (const Block& block : layout_.blocks()) {
      if (block.key.kind->walks) block.Of(walks_).setConstant(0.1);
    }
  }

  // `cost` is about zero.
  void Open(const std::vector<Jump>& jumps, const Quadratic& cost) {
    window_.Open(jumps);
    jumps_.push_back(jumps);
    costs_.push_back(cost);
  }

  Solution SolveWindow() {
    Quadratic cost;
    return window_
        .Solve([&](const VectorXd&, const VectorXd&) { return walks_; },
               [&](int age) {
                 cost = costs_.rbegin()[age];
                 cost.pull -= MatrixXd(cost.information) * window_.values(age);
                 return &cost;
               })
        .value();
  }

  // The unknowns are the first values and every step, each with a prior of 1.
  // A stage's values are `map` times those, plus `known`.
  void ExpectSameAsDense(const Solution& solution, int ages) {
    const int size = layout_.size();
    MatrixXd map = MatrixXd::Zero(size, kMostUnknowns);
    VectorXd known = VectorXd::Zero(size);
    int next = 0;
    for (; next < size; ++next)
      map(next, next) =
          1 / std::sqrt(Belief::Prior(layout_).cost.information(next, next));
    MatrixXd grow = MatrixXd::Identity(size, size);
    for (int i = 0; i < kLevel.size; ++i)
      grow(layout_.Find(kLevelA)->column + i,
           layout_.Find(kPaceA)->column + i) = 1;

    MatrixXd information = MatrixXd::Identity(kMostUnknowns, kMostUnknowns);
    VectorXd pull = VectorXd::Zero(kMostUnknowns);
    std::vector<std::pair<MatrixXd, VectorXd>> stages;
    for (size_t t = 0; t < costs_.size(); ++t) {
      map = grow * map;
      known = grow * known;
      for (int i = 0; i < layout_.walking_size(); ++i)
        map(i, next++) = walks_[i];
      for (const Jump& jump : jumps_[t]) {
        for (const Key& key : jump.keys) {
          const Block& block = *layout_.Find(key);
          block.Of(known) += jump.mean;
          map.block(block.column, next, block.size(), jump.root.cols()) =
              jump.root;
        }
        next += jump.root.cols();
      }
      const MatrixXd own = costs_[t].information;
      information += map.transpose() * MatrixXd(own * map);
      pull += map.transpose() * VectorXd(costs_[t].pull - own * known);
      stages.emplace_back(map, known);
    }
    const Eigen::LLT<MatrixXd> factor(information);
    const MatrixXd unknowns = factor.solve(MatrixXd(pull));
    for (int age = 0; age < ages; ++age) {
      const auto& [its_map, its_known] = stages.rbegin()[age];
      EXPECT_LT(Apart(window_.values(age), its_map * unknowns + its_known),
                1e-8)
          << "age " << age;
    }
    EXPECT_LT(Apart(Inverse(solution.belief.cost.information),
                    map * MatrixXd(factor.solve(MatrixXd(map.transpose())))),
              1e-8);
  }

  const Layout& layout_ = all_free_;
  VectorXd walks_ = VectorXd::Zero(layout_.size());
  Window window_{layout_, Belief::Prior(layout_), 0};
  std::vector<std::vector<Jump>> jumps_;
  std::vector<Quadratic> costs_;
};

TEST_F(Stages, WindowEqualsADenseSolveThroughWalksRatesAndJumps) {
  const Jump shared{{kGainA, kGainB},
                    VectorXd::Constant(3, 0.4),
                    Random(layout_, 2).topRows(3)};
  std::optional<Solution> solution;
  for (int t = 0; t < 4 * Window::kStride + 3; ++t) {
    std::vector<Jump> jumps;
    if (t == 4) jumps = {JumpOf(kLevelA, 2, VectorXd::Constant(2, 5))};
    if (t == 11 || t == 23) jumps = {shared};
    Open(jumps, RandomCost(layout_, 5));
    if (t == 15) {
      // Found three stages late.
      window_.Add(JumpOf(kGainA, 3), 3);
      jumps_.rbegin()[3].push_back(JumpOf(kGainA, 3));
    }
    solution = SolveWindow();
  }
  ExpectSameAsDense(*solution, 1);
  window_.Reopen();
  ExpectSameAsDense(SolveWindow(), window_.size());
}

TEST_F(Stages, ABlindDirectionKeepsItsPrior) {
  VectorXd blind = VectorXd::Zero(layout_.size());
  for (const int column : ColumnsOf(layout_, {kGainA, kGainB}))
    blind[column] = normal_(random_);
  blind.normalize();
  MatrixXd seen = MatrixXd::Identity(layout_.size(), layout_.size());
  seen -= blind * blind.transpose();
  std::optional<Solution> solution;
  for (int t = 0; t < 200; ++t) {
    const Quadratic cost = RandomCost(layout_, 20);
    const MatrixXd information = 1e5 * seen * MatrixXd(cost.information) * seen;
    Open({}, {information, 1e5 * seen * cost.pull});
    solution = SolveWindow();
  }
  EXPECT_NEAR(blind.dot(Inverse(solution->belief.cost.information) * blind),
              Square(kGain.prior), 1e-4);
  EXPECT_NEAR(blind.dot(window_.values()), 0, 1e-4);
}

}  // namespace
}  // namespace rigcal
