#include <gmock/gmock.h>

#include <cmath>

#include "rigcal/core/paper/model.h"
#include "rigcal/core/paper/paper_method.h"
#include "rigcal/core/simulation/evaluation.h"
#include "rigcal/core/simulation/random.h"
#include "rigcal/core/simulation/rigs.h"
#include "rigcal/tests/simulation/simulated.h"

namespace rigcal::paper {
namespace {

namespace sim = ::rigcal::simulation;
using ::testing::HasSubstr;

PairState Perturbed(PairState state, int column, double step) {
  const Vec3 by = step * Vec3::Unit(column % 3);
  const Eigen::Quaterniond turn(Exp(by));
  if (column >= kBiasColumn) {
    state.imu_signal[column - kBiasColumn] -= step;
  } else if (column >= kBaseBiasColumn) {
    state.base_signal[column - kBaseBiasColumn] -= step;
  } else if (column >= kAngularAccelerationColumn) {
    state.angular_acceleration += by;
  } else if (column >= kBaseMisalignmentColumn) {
    state.base_gyro_from_imu = turn * state.base_gyro_from_imu;
  } else if (column >= kMisalignmentColumn) {
    state.imu.gyro_from_imu = turn * state.imu.gyro_from_imu;
  } else if (column >= kOrientationColumn) {
    state.imu.base_from_imu = turn * state.imu.base_from_imu;
  } else {
    state.imu.position_m += by;
  }
  return state;
}

struct Trial {
  explicit Trial(const sim::Scenario& scenario)
      : simulator(sim::Start(scenario)),
        config(simulator.Config()),
        samples(simulator.Next(sim::kForever)),
        truth(simulator.TruthAt(0)) {}
  Solution Solve(const Options& options = {}) const {
    return Calibrate(config, samples, options).value();
  }

  sim::Simulator simulator;
  RigConfig config;
  sim::Slice samples;
  Estimate truth;
};

TEST(PaperModel, JacobianMatchesCentralDifferences) {
  constexpr double kStep = 1e-6;
  sim::Random random(1);
  const auto rotation = [&] { return Eigen::Quaterniond(random.Rotation()); };
  const auto six = [&] {
    return Vec6(Vec6::NullaryExpr([&] { return random.Normal(); }));
  };
  for (int trial = 0; trial < 10; ++trial) {
    const PairState state = {{random.Normal3(), rotation(), rotation()},
                             rotation(),
                             random.Normal3(),
                             six(),
                             six()};
    const Vec6 weights = six();
    PairJacobian jacobian;
    PairResidual(state, weights, &jacobian);
    for (int column = 0; column < kPairColumns; ++column) {
      const Vec6 change =
          PairResidual(Perturbed(state, column, kStep), weights, nullptr) -
          PairResidual(Perturbed(state, column, -kStep), weights, nullptr);
      ASSERT_LT((change / (2 * kStep) - jacobian.col(column)).norm(), 1e-7)
          << column;
    }
  }
}

TEST(PaperMethod, RecoversNoiselessSamplesFromAPoorGuess) {
  Trial trial(sim::Noiseless(sim::HandHeldScenario(1, 5)));
  for (int n = 1; n < 4; ++n) {
    ImuConfig& imu = trial.config.imus[n];
    imu.time_offset_s = 0;
    imu.position_m = ToVector3(ToEigen(trial.truth.imus[n].position_m) +
                               Vec3(0.02, -0.02, 0.01));
    imu.orientation = ToQuaternion(Exp(Vec3::Unit(n - 1) * 30 * kRadPerDeg) *
                                   ToEigen(trial.truth.imus[n].orientation));
  }
  const Solution solution = trial.Solve();
  const sim::Score score = sim::ScoreEstimate(solution.estimate, trial.truth);
  EXPECT_TRUE(solution.converged);
  EXPECT_LT(score.worst.position_m, 1e-6);
  EXPECT_LT(score.worst.orientation_rad, 1e-5);
  EXPECT_LT(score.worst.misalignment_rad, 1e-5);
  ASSERT_EQ(solution.states.size(), 500);
  EXPECT_NEAR(solution.states[250].angular_acceleration_rad_s2.y,
              trial.simulator.TruthAt(2.5).angular_acceleration_rad_s2.y, 0.02);
}

TEST(PaperMethod, NeedsNoGuessAndStatesItsUncertaintyHonestly) {
  sim::Scenario scenario = sim::HandHeldScenario(2, 25);
  sim::RandomizeMountings(2, 0.3, scenario.imus);
  sim::RandomizeOffsets(2, 1, scenario.imus);
  scenario.imus[2].rate_hz = 125;
  Trial trial(sim::With(scenario, {"dropout:at=9,until=10"}));
  trial.samples[0][700].gyro_rad_s.x = NAN;
  trial.samples[3][800] = trial.samples[3][799];

  const Solution solution = trial.Solve();
  const Estimate& estimate = solution.estimate;
  const sim::Score score = sim::ScoreEstimate(estimate, trial.truth);
  SCOPED_TRACE(sim::Describe(estimate, score));
  EXPECT_EQ(estimate.health.state, CalibrationState::kCalibrated);
  EXPECT_LT(score.worst.position_m, 2e-3);
  EXPECT_LT(score.worst.orientation_rad, 0.2 * kRadPerDeg);
  EXPECT_LT(score.worst.time_offset_s, 1e-4);
  EXPECT_LT(score.worst_sigmas, 4);
  EXPECT_GT(score.worst_sigmas, 0.5);
  EXPECT_NEAR(estimate.imus[2].gyro_bias_rad_s.z,
              trial.simulator.TruthAt(25).imus[2].gyro_bias_rad_s.z, 3e-3);
  EXPECT_EQ(estimate.imus[0].health.dropped_non_finite, 1);
  EXPECT_EQ(estimate.imus[1].health.gaps, 1);
  EXPECT_EQ(estimate.imus[3].health.dropped_duplicate, 1);
}

TEST(PaperMethod, LeavesMisalignmentAloneWhenItIsSwitchedOff) {
  Trial trial(sim::HandHeldScenario(3, 4));
  trial.config.estimate_gyro_misalignment = false;
  for (const ImuEstimate& imu : trial.Solve().estimate.imus) {
    EXPECT_EQ(imu.gyro_misalignment, Quaternion{});
    EXPECT_EQ(imu.gyro_misalignment_stddev_rad, Vector3{});
  }
}

TEST(PaperMethod, ClaimsNothingForAParkedRig) {
  sim::Scenario scenario = sim::CarScenario(1, 5);
  scenario.motion = sim::ParseMotion("parked").value();
  for (const sim::Scenario& parked : {scenario, sim::Noiseless(scenario)}) {
    const Estimate estimate = Trial(parked).Solve().estimate;
    EXPECT_EQ(estimate.health.state, CalibrationState::kConverging);
    EXPECT_THAT(estimate.imus[1].position_unobserved, ::testing::Each(true));
    EXPECT_TRUE(ToEigen(estimate.imus[1].position_m).allFinite());
  }
}

TEST(PaperMethod, SaysWhyItCannotRun) {
  Trial trial(sim::With(sim::HandHeldScenario(1, 3), {"epoch"}));
  const auto refusal = [&] {
    return Calibrate(trial.config, trial.samples).status().ToString();
  };
  EXPECT_THAT(refusal(), HasSubstr("0 samples in common"));
  trial.samples[0].clear();
  EXPECT_THAT(refusal(), HasSubstr("FAILED_PRECONDITION"));
  trial.samples.pop_back();
  EXPECT_THAT(refusal(), HasSubstr("samples of 3 IMUs"));
}

}  // namespace
}  // namespace rigcal::paper
