// The estimator's mathematics against slower, plainer ways to the same answer.
#include <Eigen/Cholesky>
#include <random>

#include "rigcal/core/estimation/accel_offsets.h"
#include "rigcal/core/estimation/estimator.h"
#include "rigcal/core/estimation/linearize.h"
#include "rigcal/core/estimation/migration.h"
#include "rigcal/core/estimation/priors.h"
#include "rigcal/core/estimation/relative.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/tests/core/scenarios.h"

namespace rigcal {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

MatrixXd RandomMatrix(int rows, int columns, std::mt19937_64& random) {
  MatrixXd matrix(rows, columns);
  for (int i = 0; i < matrix.size(); ++i)
    matrix.data()[i] = std::normal_distribution<double>()(random);
  return matrix;
}

TEST(Rotation, LogUndoesExpAtTheHardAngles) {
  const Vec3 axis = Vec3(1, -2, 3).normalized();
  for (const double angle :
       {0.0, 1e-13, 1e-5, 1.0, std::numbers::pi - 1e-5, std::numbers::pi}) {
    const Mat3 rotation = Exp(angle * axis);
    EXPECT_NEAR(Log(rotation).norm(), angle, 1e-12);
    EXPECT_LT((Exp(Log(rotation)) - rotation).norm(), 1e-12);
    EXPECT_LT((ToEigen(ToQuaternion(rotation)) - rotation).norm(), 1e-12);
  }
}

// Of two IMUs, with a dense random cost.
Belief RandomBelief(std::mt19937_64& random) {
  const Layout layout{.imus = 2};
  const MatrixXd root = RandomMatrix(60, layout.size(), random);
  return {
      layout,
      RigState(2),
      {root.transpose() * root, RandomMatrix(layout.size(), 1, random) / 100}};
}

TEST(Belief, AdvancesAsTheCovarianceWould) {
  std::mt19937_64 random(1);
  Belief belief = RandomBelief(random);
  const int size = belief.layout.size();
  const MatrixXd covariance = MatrixXd(belief.cost.information)
                                  .llt()
                                  .solve(MatrixXd::Identity(size, size));
  MatrixXd step = MatrixXd::Identity(size, size);
  for (int n = 0; n < 2; ++n)
    step(belief.layout.At(n, kOffset), belief.layout.At(n, kSkew)) = 1;
  const VectorXd mean = step * covariance * belief.cost.pull;
  MatrixXd expected = step * covariance * step.transpose();
  const std::vector<Walk> walks = {
      {kOffset, 0.3}, {kAccelBias, 1e-6}, {belief.layout.At(1, kGyroBias), 50}};
  for (const Walk& walk : walks)
    expected(walk.index, walk.index) += walk.variance;

  belief.Advance(walks);
  EXPECT_LT(
      (belief.cost.information * expected - MatrixXd::Identity(size, size))
          .norm(),
      1e-9);
  EXPECT_LT((belief.Minimize().value().change - mean).norm(), 1e-12);
}

TEST(SquareRootPrior, HoldsTheSameCostAndKeepsABlindDirectionBlind) {
  std::mt19937_64 random(2);
  Belief belief = RandomBelief(random);
  const int size = belief.layout.size();
  const VectorXd blind = RandomMatrix(size, 1, random).normalized();
  const MatrixXd seen =
      MatrixXd::Identity(size, size) - blind * blind.transpose();
  belief.cost.information = 1e7 * seen * belief.cost.information * seen +
                            0.1 * MatrixXd::Identity(size, size);
  const Belief expanded =
      SquareRootPrior::Of(belief).value().Expand(belief.layout);
  EXPECT_LT((expanded.cost.information - belief.cost.information).norm(),
            1e-12 * belief.cost.information.norm());
  EXPECT_LT((expanded.cost.pull - belief.cost.pull).norm(), 1e-9);
  EXPECT_NEAR(blind.dot(expanded.cost.information * blind), 0.1, 1e-4);
}

// The estimator with no more than it needs around it.
struct Pipeline {
  explicit Pipeline(const sim::Scenario& scenario)
      : simulator(sim::Simulator::Create(scenario).value()),
        config(simulator.Config()),
        timeline(std::vector<double>(config.imus.size())),
        tracks(config.imus.size(), Track(ImuConfig())),
        estimator(config) {}

  void Step() {
    const std::vector<double> offsets_s = estimator.NextOffsetsS();
    while (!timeline.Advance(offsets_s, /*flush=*/false)) {
      const sim::Slice& slice = simulator.Next(0.5);
      for (int n = 0; n < std::ssize(slice); ++n) timeline.Add(n, slice[n]);
    }
    for (int n = 0; n < std::ssize(tracks); ++n)
      tracks[n].Append(timeline.Take(n), timeline.now_s() - offsets_s[n]);
    estimator.Step(config, timeline.now_s(), tracks,
                   std::vector<ImuCondition>(tracks.size(),
                                             {.sound = true, .turning = true}));
  }

  sim::Simulator simulator;
  RigConfig config;
  Timeline timeline;
  std::vector<Track> tracks;
  Estimator estimator;
};

std::vector<BandTable> Variances(int imus, double gyro_density,
                                 double accel_density) {
  BandTable table;
  table.leftCols<3>().setConstant(Square(gyro_density));
  table.rightCols<3>().setConstant(Square(accel_density));
  return std::vector<BandTable>(imus, table);
}

// With residuals r and a Jacobian J, pull = -Jᵀr and information = JᵀJ. So the
// pull changes by -information d only if r really changes by J d.
TEST(Linearize, EveryColumnMatchesTheNumericChangeOfTheResiduals) {
  sim::Scenario scenario =
      With(sim::HandHeldScenario(1, 20), {"scale:imu=all"});
  scenario.imus.resize(3);
  sim::RandomizeMountings(1, 0.3, scenario.imus);
  Pipeline pipeline(scenario);
  for (int second = 0; second < 12; ++second) pipeline.Step();
  const Window& window = pipeline.estimator.window();
  const Layout& layout = window.layout();
  const RigState& state = window.estimate();
  // So large that nothing is down-weighted.
  const std::vector<BandTable> variances = Variances(3, 2e-3, 2e-2);
  const auto fit_at = [&](const RigState& at) {
    return FitMotion(
        FormBlock(pipeline.tracks, window.segments().back(), at).value(), at,
        variances);
  };
  const MotionFit fit = fit_at(state);
  const Spectrum regressors = fit.motion.coefficients.cast<double>();

  const auto check = [&](const VectorXd& direction, double tolerance,
                         bool freed) {
    const Dense information =
        Linearize(layout, state, fit, regressors, freed).information;
    constexpr double kStep = 1e-5;
    const auto pull_at = [&](double step) {
      return Linearize(layout, state,
                       fit_at(Retract(layout, state, step * direction)),
                       regressors, freed)
          .pull;
    };
    const VectorXd numeric = (pull_at(-kStep) - pull_at(kStep)) / (2 * kStep);
    const VectorXd analytic = information * direction;
    for (int other = 0; other < numeric.size(); ++other) {
      EXPECT_NEAR(numeric[other], analytic[other],
                  tolerance * std::sqrt(direction.dot(analytic) *
                                        information(other, other)))
          << "entry " << other;
    }
  };
  VectorXd all_accel_offsets = VectorXd::Zero(layout.size());
  for (int index = 0; index < layout.imus * layout.stride(); ++index) {
    SCOPED_TRACE(index);
    const int part = index % layout.stride();
    all_accel_offsets[index] = part == kAccelOffset ? 1 : 0;
    // Skew acts through the offsets of the knots.
    if (part == kSkew) continue;
    // The jerk is that at the IMUs' centre for a clock, and for an
    // accelerometer's
    // offset lacks the part that may be noise.
    const double tolerance = part == kOffset        ? 0.15
                             : part == kAccelOffset ? 0.03
                                                    : 0.005;
    check(VectorXd::Unit(layout.size(), index), tolerance,
          /*freed=*/part == kAccelOffset);
  }
  check(all_accel_offsets, 0.03, /*freed=*/false);
}

TEST(AccelOffsets, UntyingKeepsWhatTheDataSaid) {
  std::mt19937_64 random(4);
  Belief belief = RandomBelief(random);
  const int first = belief.layout.At(0, kAccelOffset),
            second = belief.layout.At(1, kAccelOffset);
  belief.cost.information.setIdentity();
  belief.cost.pull.setZero();
  TieAccelOffsets(belief.layout, belief.cost.information);
  // Measurements of 1 ms and 4 ms, each to 0.1 ms.
  for (const auto& [index, measured_s] :
       {std::pair(first, 1e-3), std::pair(second, 4e-3)}) {
    belief.cost.information(index, index) += 1e8;
    belief.cost.pull[index] += 1e8 * measured_s;
  }
  const Minimum tied = belief.Minimize().value();
  belief.MoveTo(Retract(belief.layout, belief.point, tied.change));
  EXPECT_NEAR(belief.point[0].accel_offset_s, 2.5e-3, 1e-5);
  EXPECT_TRUE(AccelOffsetsDiffer(belief.layout, belief.point, tied.factor, 1));
  EXPECT_FALSE(
      AccelOffsetsDiffer(belief.layout, belief.point, tied.factor, 100));

  UntieAccelOffsets(belief);
  const RigState untied =
      Retract(belief.layout, belief.point, belief.Minimize().value().change);
  EXPECT_NEAR(untied[0].accel_offset_s, 1e-3, 1e-5);
  EXPECT_NEAR(untied[1].accel_offset_s, 4e-3, 1e-5);
}

TEST(Migration, KeepsEveryEntryOfVersion1InItsPart) {
  for (const auto& [with_scale, stride] :
       {std::pair(false, 17), std::pair(true, 29)}) {
    const Layout layout{.imus = 3, .with_scale = with_scale};
    const int size = PadToLanes(3 * stride);
    std::mt19937_64 random(5);
    const MatrixXd root = RandomMatrix(2 * size, size, random);
    const Belief old{layout,
                     RigState(3),
                     {root.transpose() * root, RandomMatrix(size, 1, random)}};
    const Quadratic cost =
        WithAccelOffsets(SquareRootPrior::Of(old).value().Expand(layout)).cost;
    const int last = layout.At(2, layout.stride() - (with_scale ? 1 : 2));
    EXPECT_NEAR(cost.pull[last], old.cost.pull[3 * stride - 1], 1e-9);
    EXPECT_NEAR(cost.information(layout.At(1, kPosition), last),
                old.cost.information(stride, 3 * stride - 1), 1e-9);
    EXPECT_EQ(cost.information(layout.At(1, kAccelOffset), last), 0);
  }
}

TEST(RelativeToBase, PropagatesTheCovarianceAsNumericDifferencesDo) {
  std::mt19937_64 random(3);
  const Belief belief = RandomBelief(random);
  const Layout& layout = belief.layout;
  const RigState state =
      Retract(layout, belief.point, RandomMatrix(layout.size(), 1, random));
  const Dense factor = belief.Minimize().value().factor;
  const RelativeImu centre = RelativeToBase(layout, state, factor, 1.5)[1];
  MatrixXd jacobian(7, layout.size());
  for (int index = 0; index < layout.size(); ++index) {
    const RelativeImu moved = RelativeToBase(
        layout,
        Retract(layout, state, 1e-7 * VectorXd::Unit(layout.size(), index)),
        factor, 1.5)[1];
    jacobian.col(index) << moved.position_m - centre.position_m,
        Log(moved.base_from_imu * centre.base_from_imu.transpose()),
        moved.offset_s - centre.offset_s;
  }
  jacobian /= 1e-7;
  const MatrixXd expected =
      jacobian *
      MatrixXd(belief.cost.information).llt().solve(jacobian.transpose());
  EXPECT_LT((centre.pose_covariance - expected.topLeftCorner(6, 6)).norm(),
            1e-5 * expected.norm());
  EXPECT_NEAR(centre.offset_variance, expected(6, 6), 1e-5 * expected(6, 6));
}

// All segments at once, with every knot an unknown and nothing marginalized.
class Batch {
 public:
  Batch(const Layout& layout, int segments)
      : layout_(layout),
        size_(PadToLanes(layout.size() + segments * layout.imus * kKnotSize)),
        system_(Dense::Zero(size_, size_ + kLanes)) {
    // For the padding.
    system_.diagonal().setConstant(1e-9);
  }

  // Where an entry of the state is, at a knot. Knot -1 is the prior's.
  int Index(int knot, int entry) const {
    const int imu = entry / layout_.stride(), part = entry % layout_.stride();
    if (knot < 0 || imu >= layout_.imus || part < kOffset ||
        part >= kOffset + kKnotSize)
      return entry;
    return layout_.size() + (knot * layout_.imus + imu) * kKnotSize + part -
           kOffset;
  }

  void Add(int knot, const Quadratic& cost) {
    for (int i = 0; i < layout_.size(); ++i) {
      system_(Index(knot, i), size_) += cost.pull[i];
      for (int j = 0; j < layout_.size(); ++j)
        system_(Index(knot, i), Index(knot, j)) += cost.information(i, j);
    }
  }

  // The random walk of an entry into a knot.
  void AddWalk(int knot, int entry, double variance) {
    std::vector<std::pair<int, double>> terms = {{Index(knot, entry), 1},
                                                 {Index(knot - 1, entry), -1}};
    if (entry % layout_.stride() == kOffset)
      terms.emplace_back(Index(knot - 1, entry + 1), -1);
    for (const auto& [i, a] : terms) {
      for (const auto& [j, b] : terms) system_(i, j) += a * b / variance;
    }
  }

  VectorXd Solve() {
    EXPECT_TRUE(FactorInPlace(system_));
    return SolveUpper(system_, system_.col(size_));
  }

 private:
  static constexpr int kKnotSize = kMisalignment - kOffset;
  Layout layout_;
  int size_;
  Dense system_;
};

TEST(Window, AgreesWithABatchSolveOfTheSameFactors) {
  constexpr int kSeconds = 48;
  sim::Scenario scenario = sim::HandHeldScenario(2, kSeconds + 5);
  scenario.imus.resize(3);
  Pipeline pipeline(scenario);
  std::vector<std::vector<Track>> tracks;
  std::vector<Segment> segments;
  for (int second = 0; second < kSeconds; ++second) {
    pipeline.Step();
    tracks.push_back(pipeline.tracks);
    segments.push_back(pipeline.estimator.window().segments().back());
  }
  Window& window = pipeline.estimator.window();
  const Layout layout = window.layout();
  const std::vector<RelativeImu> relative =
      RelativeToBase(layout, window.estimate(), window.TakeFactor(), 0);

  // Everything is linearized afresh at the window's last estimate, which is
  // near enough for one Gauss-Newton step to reach the batch's minimum.
  const sim::ImuModel& model = scenario.imus[0];
  RigState state = window.estimate();
  for (ImuState& imu : state) imu.knot.offset_s = imu.knot.skew = 0;
  RigState prior_point = InitialState(pipeline.config);
  for (int n = 1; n < layout.imus; ++n)
    prior_point[n].rig_from_imu = state[n].rig_from_imu;
  Belief prior = InitialBelief(pipeline.config, prior_point, 0, false);
  prior.MoveTo(state);
  Batch batch(layout, kSeconds);
  batch.Add(-1, prior.cost);
  for (int knot = 0; knot < kSeconds; ++knot) {
    for (SegmentImu& imu : segments[knot].imus) imu.usable = true;
    if (const std::optional<Block> block =
            FormBlock(tracks[knot], segments[knot], state)) {
      const MotionFit fit =
          FitMotion(*block, state,
                    Variances(layout.imus, model.gyroscope_noise_density,
                              model.accelerometer_noise_density));
      batch.Add(knot, Linearize(layout, state, fit,
                                fit.motion.coefficients.cast<double>(),
                                /*accel_offsets_freed=*/false));
    }
    for (int n = 0; n < layout.imus; ++n) {
      batch.AddWalk(knot, layout.At(n, kOffset), 1e-12);
      batch.AddWalk(knot, layout.At(n, kSkew), 1e-18);
      for (int axis = 0; axis < 3; ++axis) {
        batch.AddWalk(knot, layout.At(n, kAccelBias + axis),
                      Square(model.accelerometer_random_walk));
        batch.AddWalk(knot, layout.At(n, kGyroBias + axis),
                      Square(model.gyroscope_random_walk));
      }
    }
  }
  const RigState solved =
      Retract(layout, state, batch.Solve().head(layout.size()));

  double worst = 0;
  for (int n = 1; n < layout.imus; ++n) {
    const Mat3 base_from_rig = solved[0].rig_from_imu.transpose();
    Vec6 difference;
    difference << base_from_rig * solved[n].position_m - relative[n].position_m,
        Log(base_from_rig * solved[n].rig_from_imu *
            relative[n].base_from_imu.transpose());
    worst = std::max(
        worst,
        difference
            .cwiseQuotient(relative[n].pose_covariance.diagonal().cwiseSqrt())
            .cwiseAbs()
            .maxCoeff());
  }
  std::printf("window and batch differ by at most %.2f standard deviations\n",
              worst);
  EXPECT_LT(worst, 0.35);
}

}  // namespace
}  // namespace rigcal
