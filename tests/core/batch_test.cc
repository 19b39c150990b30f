// The batch method against the truth, and the window against the batch method.
#include <cstdio>

#include "rigcal/core/batch/batch_method.h"
#include "rigcal/core/math/rotation.h"
#include "rigcal/tests/core/scenarios.h"

namespace rigcal {
namespace {

constexpr double kSliceS = 0.25;

struct Solved : batch::Solution {
  // Against the truth at the end.
  sim::Score score;
  // The farthest that an observed axis of the window is from the batch's.
  double apart_sigmas = 0;
};

Solved SolveInBatch(const sim::Scenario& scenario) {
  sim::Simulator simulator = sim::Simulator::Create(scenario).value();
  batch::Calibrator calibrator =
      batch::Calibrator::Create(simulator.Config()).value();
  while (!simulator.done())
    EXPECT_TRUE(calibrator.Add(simulator.Next(kSliceS)).ok());
  Solved solved{std::move(calibrator).Solve().value(), {}};
  EXPECT_TRUE(solved.converged);
  solved.score = sim::ScoreEstimate(solved.estimate,
                                    sim::TruthFor(solved.estimate, simulator));
  solved.apart_sigmas =
      sim::ScoreEstimate(solved.online, solved.estimate).worst_sigmas;
  std::printf("%d rounds: %.2f sd from the truth, %.2f sd from the window\n",
              solved.rounds, solved.score.worst_sigmas, solved.apart_sigmas);
  return solved;
}

sim::Scenario Pair(sim::Scenario scenario) {
  scenario.imus.resize(2);
  return scenario;
}

void ExpectAgreement(const Solved& solved) {
  EXPECT_LT(solved.apart_sigmas, 0.3);
  EXPECT_LT(solved.score.worst_sigmas, 4);
}

TEST(Batch, AgreesWithTheWindowByHand) {
  ExpectAgreement(SolveInBatch(sim::HandHeldScenario(1, 60)));
}

TEST(Batch, AgreesWithTheWindowWithoutStatedScales) {
  ExpectAgreement(SolveInBatch(
      With(Pair(sim::HandHeldScenario(2, 60)), {"scale:imu=all"})));
}

TEST(Batch, AgreesWithTheWindowOnSkewedClocksAtMixedRates) {
  sim::Scenario scenario = Pair(sim::HandHeldScenario(3, 60));
  sim::RandomizeRates(3, scenario.imus);
  sim::RandomizeOffsets(3, 0.5, scenario.imus);
  scenario.imus[1].gyroscope_noise_density *= 3;
  ExpectAgreement(SolveInBatch(With(scenario, {"skew:ppm=200"})));
}

// Freeing a filter makes the window forget what came before. The batch method
// does not, so they differ by the root of that share of the recording, RMS.
TEST(Batch, AgreesWithTheWindowBehindALowPassFilterButForWhatThatForgot) {
  const Solved solved =
      SolveInBatch(With(Pair(sim::HandHeldScenario(4, 600)),
                        {"low-pass:imu=imu0,hz=42", "low-pass:hz=5"}));
  constexpr double kForgottenS = 30;
  EXPECT_LT(solved.apart_sigmas, 3 * std::sqrt(kForgottenS / 600));
  EXPECT_LT(solved.score.worst_sigmas, 4);
  EXPECT_NEAR(solved.estimate.imus[1].gyroscope_filter.cutoff_hz, 5, 0.5);
}

TEST(Batch, AgreesWithTheWindowOnACar) {
  ExpectAgreement(SolveInBatch(sim::CarScenario(5, 180)));
}

TEST(Batch, LeavesTheHeightAtItsPriorOnAFlatRoad) {
  const Solved solved =
      SolveInBatch(Moving(sim::CarScenario(6, 120), "flat-car"));
  const ImuEstimate& imu = solved.estimate.imus[1];
  EXPECT_TRUE(imu.position_unobserved[2]);
  EXPECT_NEAR(imu.position_m.z, 0, 0.05);
  ExpectAgreement(solved);
}

TEST(Batch, LearnsNothingFromParkedTime) {
  sim::Scenario scenario = With(sim::CarScenario(7, 100), {"scale:imu=all"});
  scenario.motion.legs = {{sim::MotionKind::kCar, 80},
                          {sim::MotionKind::kParked}};
  Estimate parked_briefly = SolveInBatch(scenario).estimate;
  scenario.duration_s = 300;
  const Estimate parked_long = SolveInBatch(scenario).estimate;
  for (const sim::AxisError& axis :
       sim::ScoreEstimate(parked_briefly, parked_long).axes) {
    if (axis.quantity == sim::Quantity::kTimeOffset) continue;
    EXPECT_LT(axis.Sigmas(), 0.1);
  }
}

TEST(Batch, GivesThePoseAfterAKnockAndTheOnlineFindings) {
  const Solved solved = SolveInBatch(
      With(Pair(sim::HandHeldScenario(8, 80)), {"knock:at=40,deg=2,mm=5"}));
  EXPECT_EQ(solved.estimate.health.state, CalibrationState::kDrifted);
  EXPECT_EQ(solved.estimate.health, solved.online.health);
  EXPECT_LT(solved.score.worst.position_m, 1e-3);
  ExpectAgreement(solved);
  const auto orientation = [](const Estimate& estimate) {
    return ToEigen(estimate.imus[1].orientation);
  };
  EXPECT_NEAR(Log(orientation(solved.estimate) *
                  orientation(solved.updates[30].estimate).transpose())
                  .norm(),
              2 * kDegree, 0.1 * kDegree);
}

TEST(Batch, FollowsAClockStepAndADropout) {
  sim::Scenario scenario = sim::HandHeldScenario(9, 60);
  scenario.imus.resize(3);
  ExpectAgreement(
      SolveInBatch(With(scenario, {"clock-step:at=25,s=0.3",
                                   "dropout:imu=imu2,at=35,until=40"})));
}

TEST(Batch, KnowsTheFirstSecondsBiasesFromTheLaterOnes) {
  const sim::Scenario scenario = Pair(sim::HandHeldScenario(10, 60));
  const Solved solved = SolveInBatch(scenario);
  sim::Simulator simulator = sim::Simulator::Create(scenario).value();
  simulator.Next(3);
  const Vec3 error =
      ToEigen(solved.updates[2].estimate.imus[0].gyro_bias_rad_s) -
      ToEigen(simulator.TruthAt(1).imus[0].gyro_bias_rad_s);
  EXPECT_LT(error.norm(), scenario.imus[0].initial_bias / 4);
}

TEST(Batch, ReturnsTheOnlineEstimateOfARigThatNeverMoved) {
  const Solved solved = SolveInBatch(Moving(sim::CarScenario(1, 10), "parked"));
  EXPECT_EQ(solved.rounds, 0);
  EXPECT_EQ(solved.estimate, solved.online);
}

TEST(Batch, RefusesARecordingThatIsTooLong) {
  sim::Scenario scenario = Moving(sim::HandHeldScenario(1, 100), "parked");
  scenario.imus = sim::PaperRig(1, kMaxImus);
  sim::Simulator simulator = sim::Simulator::Create(scenario).value();
  batch::Calibrator calibrator =
      batch::Calibrator::Create(simulator.Config()).value();
  EXPECT_TRUE(absl::IsInvalidArgument(calibrator.Add({})));
  absl::Status status;
  while (status.ok() && !simulator.done())
    status = calibrator.Add(simulator.Next(kSliceS));
  EXPECT_TRUE(absl::IsResourceExhausted(status)) << status;
  EXPECT_NEAR(simulator.time_s(), batch::LongestRecordingS(kMaxImus), 3);
}

}  // namespace
}  // namespace rigcal
