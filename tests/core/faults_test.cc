// Each fault is named, with its IMU, and the healthy IMUs keep calibrating.
#include "gmock/gmock.h"
#include "rigcal/tests/core/scenarios.h"

namespace rigcal {
namespace {

using ::testing::Contains;
using ::testing::ElementsAre;
using ::testing::IsEmpty;
using ::testing::UnorderedElementsAre;
using enum FindingCode;

struct Case {
  std::string fault;
  FindingCode code;
  std::string imu = "imu1";
};

std::ostream& operator<<(std::ostream& out, const Case& fault) {
  return out << fault.fault;
}

// The IMUs that were ever named with a code.
std::vector<std::string> EverNamed(const sim::Outcome& outcome,
                                   FindingCode code) {
  std::vector<std::string> ids;
  for (const sim::TimedEvent& timed : outcome.events) {
    if (timed.event.type == EventType::kFindingRaised &&
        timed.event.code == Name(code))
      ids.push_back(timed.event.imu_id);
  }
  return ids;
}

class MendedFault : public testing::TestWithParam<Case> {};

TEST_P(MendedFault, IsNamedAndCostsNoAccuracy) {
  const sim::Outcome outcome =
      Calibrate(With(sim::HandHeldScenario(5, 90), {GetParam().fault}));
  EXPECT_THAT(EverNamed(outcome, GetParam().code), Contains(GetParam().imu));
  EXPECT_EQ(outcome.estimate.health.state, CalibrationState::kCalibrated);
  EXPECT_LT(outcome.score.worst.position_m, 1e-3);
  EXPECT_LT(outcome.score.worst.time_offset_s, 1e-3);
  EXPECT_LT(outcome.score.worst_sigmas, 4);
  EXPECT_EQ(TimeOf(outcome, EventType::kMountMoved), sim::kForever);
}

INSTANTIATE_TEST_SUITE_P(
    Faults, MendedFault,
    testing::Values(
        Case{"jitter:ms=2", kStampJitter},
        Case{"bursts:samples=5", kStampBursts},
        Case{"bursts:samples=10,imu=all", kStampBursts},
        Case{"clock-step:s=1e8", kClockStepped},
        Case{"clock-step:s=1e8,imu=imu0", kClockStepped, "imu0"},
        Case{"clock-reset", kClockStepped},
        Case{"clock-reset:imu=all", kClockStepped},
        Case{"clock-step:s=0.3,at=20,every=25", kClockStepped},
        Case{"clock-step:s=-0.05,at=20,every=25", kClockStepped},
        Case{"epoch", kClockEpochDiffers}, Case{"late-start", kImuSilent},
        Case{"late-start:imu=imu0", kImuSilent, "imu0"},
        Case{"dropout:at=20,until=50", kImuSilent},
        Case{"dropout:at=20,until=50,imu=imu0", kImuSilent, "imu0"},
        Case{"wrong-rate", kRateMismatch}, Case{"clipping:limit=1", kClipping},
        Case{"stuck-axis:sensor=accel,at=30,until=50", kStuckAxis}));

class RulingFault : public testing::TestWithParam<Case> {};

TEST_P(RulingFault, IsNamedWhileTheOthersCalibrate) {
  const sim::Outcome outcome =
      Calibrate(With(sim::HandHeldScenario(5, 60), {GetParam().fault}));
  EXPECT_THAT(Named(outcome.estimate, GetParam().code), ElementsAre("imu1"));
  EXPECT_FALSE(EverCalibrated(outcome));
  EXPECT_THAT(outcome.estimate.imus[1].position_unobserved,
              ElementsAre(true, true, true));
  EXPECT_LT(outcome.score.imus[2].position_m, 1e-3);
  EXPECT_LT(outcome.score.imus[3].position_m, 1e-3);
}

INSTANTIATE_TEST_SUITE_P(
    Faults, RulingFault,
    testing::Values(Case{"accel-in-g", kAccelerometerUnits},
                    Case{"gyro-in-deg", kGyroUnits},
                    Case{"gravity-removed", kGravityRemoved},
                    Case{"left-handed", kLeftHandedAxes},
                    Case{"stuck-axis", kStuckAxis}, Case{"hinge", kNotRigid},
                    Case{"different-run", kUnrelatedMotion},
                    Case{"wrong-rate:factor=0.05", kRateTooLow}));

class FaultOfTheBase : public testing::TestWithParam<Case> {};

TEST_P(FaultOfTheBase, IsNamedAndNothingIsClaimed) {
  for (const std::string motion : {"handheld", "car"}) {
    const sim::Outcome outcome = Calibrate(
        Moving(With(sim::HandHeldScenario(5, 90), {GetParam().fault}), motion));
    EXPECT_THAT(Named(outcome.estimate, GetParam().code), Contains("imu0"))
        << motion;
    EXPECT_FALSE(EverCalibrated(outcome)) << motion;
    EXPECT_THAT(outcome.estimate.imus[2].position_unobserved,
                ElementsAre(true, true, true))
        << motion;
  }
}

INSTANTIATE_TEST_SUITE_P(
    Faults, FaultOfTheBase,
    testing::Values(Case{"accel-in-g:imu=all", kAccelerometerUnits},
                    Case{"gyro-in-deg:imu=all", kGyroUnits},
                    Case{"gyro-in-deg:imu=imu0", kGyroUnits},
                    Case{"gravity-removed:imu=all", kGravityRemoved},
                    Case{"left-handed:imu=imu0,axis=y", kLeftHandedAxes}));

TEST(Faults, ThatAllImusShareShowInTheCentripetalForce) {
  for (const auto& [fault, code] :
       {std::pair("left-handed:imu=all", kLeftHandedAxes),
        std::pair("gyro-in-deg:imu=all", kGyroUnits)}) {
    const sim::Outcome outcome =
        Calibrate(Moving(With(sim::CarScenario(5, 200), {fault}), "flat-car"));
    EXPECT_THAT(Named(outcome.estimate, code),
                UnorderedElementsAre("imu0", "imu1"))
        << fault;
    EXPECT_THAT(outcome.estimate.imus[1].position_unobserved,
                ElementsAre(true, true, true))
        << fault;
  }
}

TEST(Faults, AHealthyRigHasNoFindings) {
  EXPECT_THAT(Calibrate(sim::HandHeldScenario(5, 40)).estimate.health.findings,
              IsEmpty());
  EXPECT_THAT(Calibrate(Moving(sim::HandHeldScenario(5, 60), "drone"))
                  .estimate.health.findings,
              IsEmpty());
}

TEST(Faults, QuantizationIsNeitherClippingNorAStuckAxis) {
  for (const std::string motion : {"handheld:20 parked", "car"}) {
    for (const std::string bits : {"16", "14"}) {
      const sim::Outcome outcome = Calibrate(
          With(Moving(sim::HandHeldScenario(5, 90), motion),
               {"noise:imu=all,factor=0.2", "quantized:imu=all,bits=" + bits}));
      EXPECT_THAT(EverNamed(outcome, kClipping), IsEmpty()) << motion << bits;
      EXPECT_THAT(EverNamed(outcome, kStuckAxis), IsEmpty()) << motion << bits;
    }
  }
}

TEST(Faults, ClippingAndAStuckAxisShowThroughQuantization) {
  const sim::Outcome outcome = Calibrate(
      With(sim::HandHeldScenario(5, 40),
           {"quantized:imu=all", "clipping:limit=1", "stuck-axis:imu=imu2"}));
  EXPECT_THAT(Named(outcome.estimate, kClipping), ElementsAre("imu1"));
  EXPECT_THAT(Named(outcome.estimate, kStuckAxis), ElementsAre("imu2"));
}

TEST(Faults, ScaleErrorsThatHaveYetToBeLearntRaiseNoFinding) {
  for (const uint64_t seed : {1, 2, 3}) {
    const sim::Outcome outcome = Calibrate(
        With(sim::HandHeldScenario(seed, 20), {"scale:imu=all,percent=3"}));
    EXPECT_THAT(EverNamed(outcome, kNotRigid), IsEmpty()) << seed;
    EXPECT_THAT(EverNamed(outcome, kHighNoise), IsEmpty()) << seed;
  }
}

TEST(Faults, TheRateAndJitterAreMeasured) {
  const ImuHealth health =
      Calibrate(With(sim::HandHeldScenario(5, 30),
                     {"wrong-rate:factor=1.25", "jitter:ms=1"}))
          .estimate.imus[1]
          .health;
  EXPECT_NEAR(health.rate_hz, 125, 0.05);
  EXPECT_NEAR(health.jitter_s, 1e-3, 1.5e-4);
}

TEST(Faults, SkewIsEstimatedAndWanderIsTracked) {
  const sim::Outcome outcome =
      Calibrate(With(sim::HandHeldScenario(5, 90),
                     {"skew:ppm=200", "clock-wander:imu=imu2,ms=2,period=60"}));
  EXPECT_NEAR(outcome.estimate.imus[1].clock_skew, -200e-6, 5e-6);
  EXPECT_LT(outcome.score.worst.time_offset_s, 2e-4);
  EXPECT_LT(outcome.score.worst.position_m, 1e-3);
}

TEST(Faults, OneNoisyImuIsNamedAndDoesNotSpoilTheRest) {
  const sim::Outcome outcome =
      Calibrate(With(sim::HandHeldScenario(5, 60), {"noise:factor=50"}));
  EXPECT_THAT(Named(outcome.estimate, kHighNoise), ElementsAre("imu1"));
  EXPECT_NEAR(outcome.estimate.imus[1].health.accelerometer_noise_density, 0.1,
              0.02);
  EXPECT_LT(outcome.score.imus[2].position_m, 5e-4);
  EXPECT_LT(outcome.score.worst_sigmas, 4);
}

TEST(Faults, OutliersAndLostSamplesDoNoHarm) {
  const sim::Outcome outcome = Calibrate(
      With(sim::HandHeldScenario(5, 60),
           {"outliers:percent=1,imu=all", "sample-loss:percent=2,imu=all"}));
  EXPECT_LT(outcome.score.worst.position_m, 5e-4);
  EXPECT_GT(outcome.estimate.imus[1].health.gaps, 80);
}

TEST(Faults, GyrosThatAllReadLowAreNamedAndCorrected) {
  sim::Scenario scenario = sim::HandHeldScenario(5, 60);
  for (sim::ImuModel& imu : scenario.imus)
    imu.gyroscope_scale = {0.87, 0, 0, 0, 0.87, 0, 0, 0, 0.87};
  const sim::Outcome outcome = Calibrate(
      scenario, [](const Update& update, const sim::Simulator& source) {
        if (update.estimate.health.state != CalibrationState::kCalibrated)
          return;
        EXPECT_LT(sim::ScoreEstimate(update.estimate,
                                     sim::TruthFor(update.estimate, source))
                      .worst_sigmas,
                  5);
      });
  EXPECT_THAT(Named(outcome.estimate, kScaleUnknown), ElementsAre(""));
  EXPECT_NEAR(outcome.estimate.imus[2].gyroscope_scale[0], 0.87, 0.005);
  EXPECT_LT(outcome.score.worst.position_m, 2e-3);
  EXPECT_EQ(TimeOf(outcome, EventType::kMountMoved), sim::kForever);
}

}  // namespace
}  // namespace rigcal
