// Accuracy, honest uncertainty and drift, on simulated vehicles.
#include <cmath>
#include <random>

#include "gmock/gmock.h"
#include "rigcal/tests/core/scenarios.h"

namespace rigcal {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

TEST(Accuracy, AnyRateFrom20HzTo8kHzCalibrates) {
  sim::Scenario scenario = sim::HandHeldScenario(1, 40);
  scenario.imus[1].rate_hz = 20;
  scenario.imus[2].rate_hz = 8000;
  scenario.imus[3].rate_hz = 333.3;
  const sim::Outcome outcome = Calibrate(scenario);
  EXPECT_EQ(outcome.estimate.health.state, CalibrationState::kCalibrated);
  EXPECT_LT(outcome.score.worst.position_m, 1e-3);
  EXPECT_LT(outcome.score.worst_sigmas, 4);
}

TEST(Accuracy, ThirtyTwoImusCalibrate) {
  sim::Scenario scenario = sim::HandHeldScenario(1, 14);
  scenario.imus = sim::PaperRig(1, 32);
  const sim::Outcome outcome = Calibrate(scenario);
  EXPECT_LT(outcome.score.worst.position_m, 2e-3);
  EXPECT_LT(outcome.score.worst_sigmas, 4);
}

TEST(Accuracy, MisalignmentCanBeSwitchedOff) {
  sim::Scenario scenario = sim::HandHeldScenario(1, 30);
  for (sim::ImuModel& imu : scenario.imus) imu.gyro_misalignment = {};
  RigConfig config = sim::Simulator::Create(scenario)->Config();
  config.estimate_gyro_misalignment = false;
  const sim::Outcome outcome = sim::RunScenario(scenario, {}, config).value();
  EXPECT_EQ(outcome.estimate.imus[1].gyro_misalignment, Quaternion());
  EXPECT_LT(outcome.score.worst.orientation_rad, 0.01 * kDegree);
}

TEST(Accuracy, AccelerometersThatLagTheirGyrosCostNothing) {
  const sim::Scenario car = sim::CarScenario(1, 200);
  const sim::Scenario by_hand = sim::HandHeldScenario(1, 60);
  for (const sim::Scenario& scenario : {car, by_hand}) {
    const double without_m =
        Calibrate(scenario).estimate.imus[1].position_stddev_m.z;
    for (const std::string fault :
         {"accel-delay:imu=all,ms=8", "accel-delay:imu=all,ms=-5",
          "accel-delay:ms=4"}) {
      const sim::Outcome outcome = Calibrate(With(scenario, {fault}));
      EXPECT_LT(outcome.estimate.imus[1].position_stddev_m.z, 1.3 * without_m)
          << fault;
      EXPECT_LT(outcome.score.worst_sigmas, 4) << fault;
      EXPECT_EQ(TimeOf(outcome, EventType::kMountMoved), sim::kForever)
          << fault;
    }
  }
}

TEST(Accuracy, BiasesAndAngularAccelerationAreReported) {
  sim::Simulator simulator =
      sim::Simulator::Create(sim::HandHeldScenario(1, 100)).value();
  Calibrator calibrator = Calibrator::Create(simulator.Config()).value();
  sim::Feed(simulator, calibrator, 90);
  const Estimate& estimate = calibrator.estimate();
  const Estimate truth = simulator.TruthAt(
      simulator.TimeOfBaseStamp(estimate.angular_acceleration_time_ns));
  EXPECT_NEAR(estimate.angular_acceleration_rad_s2.y,
              truth.angular_acceleration_rad_s2.y, 0.25);
  EXPECT_NEAR(estimate.imus[2].gyro_bias_rad_s.x,
              truth.imus[2].gyro_bias_rad_s.x, 2e-3);
  // imu1 is turned about x, and only differences between accelerometers show.
  const auto difference = [](const Estimate& e) {
    return e.imus[1].accelerometer_bias_m_s2.x -
           e.imus[0].accelerometer_bias_m_s2.x;
  };
  EXPECT_NEAR(difference(estimate), difference(truth), 0.02);
}

TEST(Honesty, ACarInTownIsWithin20mm) {
  const sim::Outcome outcome = Calibrate(sim::CarScenario(1, 600));
  EXPECT_EQ(outcome.estimate.health.state, CalibrationState::kCalibrated);
  EXPECT_LT(outcome.score.worst.position_m, 0.02);
}

TEST(Honesty, OnAPlaneTheHeightStaysUnobservedUntilTheRoadHasBumps) {
  bool checked = false;
  const auto on_the_plane = [&](const Update& update,
                                const sim::Simulator& source) {
    if (update.estimate.sequence != 1190) return;
    checked = true;
    const ImuEstimate& imu = update.estimate.imus[1];
    const Vector3 truth = source.TruthAt(0).imus[1].position_m;
    EXPECT_EQ(update.estimate.health.state, CalibrationState::kConverging);
    EXPECT_THAT(imu.position_unobserved, ElementsAre(false, false, true));
    EXPECT_GT(imu.position_stddev_m.z, 2.9);
    EXPECT_LT(
        std::hypot(imu.position_m.x - truth.x, imu.position_m.y - truth.y),
        0.02);
    EXPECT_THAT(update.estimate.health.findings.back().message,
                HasSubstr("imu1's height is not observed"));
  };
  const sim::Outcome outcome = Calibrate(
      Moving(sim::CarScenario(2, 1500), "flat-car:1200,car:300"), on_the_plane);
  EXPECT_TRUE(checked);
  EXPECT_LT(outcome.score.worst.position_m, 0.02);
  EXPECT_LT(outcome.score.worst_sigmas, 3.5);
  EXPECT_EQ(TimeOf(outcome, EventType::kMountMoved), sim::kForever);
}

// Every 12 s from 48 s on, each IMU rings in its own way.
void AddRinging(uint64_t seed, int imu, double time_s, ImuSample& sample) {
  const int shock = static_cast<int>(time_s / 12);
  const double since_s = time_s - 12 * shock - 0.4;
  if (shock < 4 || since_s < 0 || since_s > 0.3) return;
  std::mt19937_64 random(10'000 * seed + 100 * shock + imu);
  const double hz = std::uniform_real_distribution<double>(20, 60)(random);
  const double ring = (imu == 1 ? 4 : 1) * std::exp(-since_s / 0.04) *
                      std::sin(2 * std::numbers::pi * hz * since_s);
  for (const auto& [sensor, size] : {std::pair(&sample.accel_m_s2, 10.0),
                                     std::pair(&sample.gyro_rad_s, 0.2)}) {
    for (double* axis : {&sensor->x, &sensor->y, &sensor->z})
      *axis += size * ring * std::normal_distribution<double>()(random);
  }
}

TEST(Honesty, RingingAfterShocksTellsNoWrongHeight) {
  for (uint64_t seed = 1; seed <= 6; ++seed) {
    sim::Scenario scenario =
        Moving(sim::HandHeldScenario(seed, 170), "flat-car");
    scenario.imus.resize(3);
    sim::Simulator simulator = sim::Simulator::Create(scenario).value();
    Calibrator calibrator = Calibrator::Create(simulator.Config()).value();
    double worst_sigmas = 0;
    while (!simulator.done()) {
      sim::Slice slice = simulator.Next(1);
      for (int n = 0; n < 3; ++n) {
        for (ImuSample& sample : slice[n])
          AddRinging(seed, n,
                     1e-9 * static_cast<double>(sample.stamp_ns -
                                                scenario.start_stamp_ns),
                     sample);
        ASSERT_TRUE(calibrator.AddSamples(n, slice[n]).ok());
      }
      for (const Update& update : calibrator.Process()) {
        // The true heights are zero.
        for (const ImuEstimate& imu : update.estimate.imus)
          worst_sigmas =
              std::max(worst_sigmas, std::abs(imu.position_m.z) /
                                         (imu.position_stddev_m.z + 1e-9));
      }
    }
    EXPECT_LT(worst_sigmas, 4) << seed;
  }
}

TEST(Honesty, AnUnobservedHeightStaysAtTheNominalOne) {
  const sim::Scenario scenario = Moving(sim::CarScenario(1, 150), "flat-car");
  RigConfig config = sim::Simulator::Create(scenario)->Config();
  const Vector3& truth = scenario.imus[1].position_m;
  config.imus[1].position_m = {truth.x + 0.1, truth.y, truth.z + 0.05};
  const ImuEstimate imu =
      sim::RunScenario(scenario, {}, config).value().estimate.imus[1];
  EXPECT_THAT(imu.position_unobserved, ElementsAre(false, false, true));
  EXPECT_NEAR(imu.position_m.x, truth.x, 0.03);
  EXPECT_NEAR(imu.position_m.z, truth.z + 0.05, 0.005);
  EXPECT_NEAR(imu.position_stddev_m.z, 0.3, 0.005);
}

TEST(Honesty, AClockThatStepsWhileParkedPutsItsOffsetInDoubt) {
  for (const std::string step : {"0.0012", "-0.0027", "0.0345", "2.5042"}) {
    const sim::Scenario scenario = With(
        Moving(sim::HandHeldScenario(1, 90), "handheld:30 parked:30 handheld"),
        {"clock-step:at=40.3,s=" + step});
    double worst_sigmas = 0;
    const sim::Outcome outcome = Calibrate(
        scenario, [&](const Update& update, const sim::Simulator& source) {
          if (source.time_s() < 44) return;
          worst_sigmas = std::max(
              worst_sigmas,
              sim::ScoreEstimate(update.estimate,
                                 sim::TruthFor(update.estimate, source))
                  .worst_sigmas);
        });
    EXPECT_LT(worst_sigmas, 4) << step;
    EXPECT_EQ(outcome.estimate.health.state, CalibrationState::kCalibrated)
        << step;
  }
}

TEST(Honesty, AnOffsetIsConfirmedAgainOnALossyLink) {
  for (const std::string step : {"0.0034", "0.0345"}) {
    const sim::Outcome outcome = Calibrate(
        With(sim::HandHeldScenario(1, 60),
             {"sample-loss:percent=5", "clock-step:at=30.3,s=" + step}));
    EXPECT_EQ(outcome.estimate.health.state, CalibrationState::kCalibrated)
        << step;
    EXPECT_LT(outcome.score.worst_sigmas, 4) << step;
  }
}

TEST(Honesty, LostSamplesAndAStepOfAllClocksLeaveAParkedRigCalibrated) {
  const sim::Outcome outcome =
      Calibrate(With(Moving(sim::HandHeldScenario(1, 70), "handheld:30 parked"),
                     {"sample-loss", "dropout:imu=imu2,at=40,until=42",
                      "clock-step:imu=all,at=50.3,s=0.0345"}));
  EXPECT_EQ(outcome.estimate.health.state, CalibrationState::kCalibrated);
  EXPECT_LT(outcome.score.worst_sigmas, 4);
}

TEST(Honesty, ParkingTeachesNothing) {
  Estimate before;
  const sim::Outcome outcome =
      Calibrate(Moving(sim::CarScenario(1, 1900), "car:100,parked:1800"),
                [&](const Update& update, const sim::Simulator&) {
                  if (update.estimate.sequence == 130) before = update.estimate;
                });
  const ImuEstimate& then = before.imus.at(1);
  const ImuEstimate& now = outcome.estimate.imus[1];
  EXPECT_GT(now.position_stddev_m.z, 0.95 * then.position_stddev_m.z);
  EXPECT_GT(now.orientation_stddev_rad.z, 0.95 * then.orientation_stddev_rad.z);
  EXPECT_NEAR(now.position_m.z, then.position_m.z,
              0.2 * then.position_stddev_m.z);
}

TEST(Honesty, ARigThatHasNeverMovedClaimsNothing) {
  const Estimate estimate =
      Calibrate(With(Moving(sim::CarScenario(1, 600), "parked"),
                     {"vibration:imu=all"}))
          .estimate;
  EXPECT_EQ(estimate.health.state, CalibrationState::kInitializing);
  EXPECT_THAT(estimate.imus[1].position_unobserved,
              ElementsAre(true, true, true));
  EXPECT_THAT(Named(estimate, FindingCode::kNeedsMotion), ElementsAre(""));
}

TEST(Honesty, FlexIsNotTakenForALongerArm) {
  for (const std::string flex : {"flex:hz=9,mm=1700", "flex:hz=5,mm=300"}) {
    const sim::Outcome outcome =
        Calibrate(With(sim::CarScenario(2, 300), {flex}));
    EXPECT_LT(outcome.score.worst.position_m, 0.03) << flex;
    EXPECT_LT(outcome.score.worst_sigmas, 3.5) << flex;
    EXPECT_EQ(TimeOf(outcome, EventType::kMountMoved), sim::kForever) << flex;
  }
}

TEST(Honesty, AScaleThatAllShareIsInTheUncertainty) {
  sim::Scenario scenario = sim::HandHeldScenario(1, 60);
  for (sim::ImuModel& imu : scenario.imus)
    imu.accelerometer_scale = {1.015, 0, 0, 0, 1.015, 0, 0, 0, 1.015};
  const sim::Outcome outcome = Calibrate(scenario);
  EXPECT_NEAR(outcome.score.worst.position_m, 0.003, 0.0005);
  EXPECT_LT(outcome.score.worst_sigmas, 3);
}

TEST(Honesty, RandomScenariosEndWithinTheirUncertainty) {
  for (uint64_t seed = 1; seed <= 12; ++seed)
    EXPECT_LT(Calibrate(sim::RandomScenario(seed)).score.worst_sigmas, 4.5)
        << seed;
}

struct Knock {
  std::string fault;
  std::string imu;
};
std::ostream& operator<<(std::ostream& out, const Knock& knock) {
  return out << knock.fault;
}

class Knocked : public testing::TestWithParam<Knock> {};

TEST_P(Knocked, IsReportedBlamedAndSolvedAgain) {
  const sim::Outcome outcome =
      Calibrate(With(sim::HandHeldScenario(4, 100),
                     {GetParam().fault + ",at=40,imu=" + GetParam().imu}));
  EXPECT_GT(TimeOf(outcome, EventType::kMountMoved), 40);
  EXPECT_LT(TimeOf(outcome, EventType::kMountMoved), 55);
  EXPECT_EQ(outcome.estimate.health.state, CalibrationState::kDrifted);
  EXPECT_THAT(Named(outcome.estimate, FindingCode::kMountMoved),
              ElementsAre(GetParam().imu));
  EXPECT_LT(outcome.score.worst.position_m, 1e-3);
}

INSTANTIATE_TEST_SUITE_P(Drift, Knocked,
                         testing::Values(Knock{"knock:deg=0.5", "imu2"},
                                         Knock{"knock:deg=0,mm=5", "imu3"},
                                         Knock{"knock:deg=90,mm=50", "imu1"},
                                         Knock{"knock:deg=0.5,mm=0", "imu0"},
                                         Knock{"knock:mm=5,deg=0", "imu0"},
                                         Knock{"knock:deg=180", "imu0"}));

TEST(Drift, AChangeUnderTheThresholdIsFollowedWithoutAlarm) {
  const sim::Outcome outcome =
      Calibrate(With(sim::HandHeldScenario(4, 120), {"knock:deg=0.1,at=60"}));
  EXPECT_EQ(TimeOf(outcome, EventType::kMountMoved), sim::kForever);
  EXPECT_NEAR(outcome.estimate.imus[1].drift.orientation_rad, 0.1 * kDegree,
              0.04 * kDegree);
}

TEST(Drift, OfTwoImusEitherMayHaveMoved) {
  const sim::Outcome outcome = Calibrate(
      With(sim::CarScenario(1, 360), {"knock:deg=1,at=300,imu=imu0"}));
  ASSERT_EQ(outcome.estimate.health.state, CalibrationState::kDrifted);
  EXPECT_THAT(outcome.estimate.health.findings.at(0).message,
              HasSubstr("either imu1 or imu0"));
}

TEST(Drift, CreepIsReportedBeforeHalfADegree) {
  const double alarm_s =
      TimeOf(Calibrate(With(sim::HandHeldScenario(1, 1200), {"creep:deg=1"})),
             EventType::kMountMoved);
  EXPECT_GT(alarm_s, 700);
  EXPECT_LT(alarm_s, 1200);
}

TEST(Drift, ARigOnAFlatFloorIsWatchedInWhatItSees) {
  const sim::Outcome outcome = Calibrate(With(
      Moving(sim::CarScenario(1, 460), "flat-car"), {"knock:deg=3,at=400"}));
  EXPECT_FALSE(EverCalibrated(outcome));
  EXPECT_GT(TimeOf(outcome, EventType::kMountMoved), 400);
  EXPECT_EQ(outcome.estimate.health.state, CalibrationState::kDrifted);
}

TEST(Drift, ASmallRigOnAFlatFloorIsWatchedToo) {
  sim::Scenario scenario = Moving(sim::CarScenario(1, 360), "flat-car");
  scenario.imus[1].position_m = {0.15, 0.1, 0.05};
  const sim::Outcome outcome =
      Calibrate(With(scenario, {"knock:deg=3,at=300"}));
  EXPECT_GT(TimeOf(outcome, EventType::kMountMoved), 300);
  EXPECT_EQ(outcome.estimate.health.state, CalibrationState::kDrifted);
}

TEST(Drift, ARemountShowsEvenWhileParked) {
  const sim::Outcome outcome = Calibrate(
      With(Moving(sim::HandHeldScenario(1, 100), "handheld:50,parked:50"),
           {"knock:deg=30,direction=x,at=80"}));
  EXPECT_GT(TimeOf(outcome, EventType::kMountMoved), 80);
  EXPECT_THAT(Named(outcome.estimate, FindingCode::kMountMoved),
              ElementsAre("imu1"));
}

}  // namespace
}  // namespace rigcal
