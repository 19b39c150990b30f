// Faults of sensors and drivers: right, or the true cause, and never an alarm.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "rigcal/tests/core/scenarios.h"

namespace rigcal {
namespace {

using enum FindingCode;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

struct Case {
  std::string fault;
  FindingCode code;
  // What the message must say.
  std::string words = {};
  std::string imu = "imu1";

  friend std::ostream& operator<<(std::ostream& out, const Case& c) {
    return out << c.fault;
  }
};

void ExpectNamed(const sim::Outcome& outcome, const Case& c) {
  ASSERT_THAT(Named(outcome.estimate, c.code), Contains(c.imu));
  for (const Finding& finding : outcome.estimate.health.findings) {
    if (finding.code != c.code || finding.imu_id != c.imu) continue;
    EXPECT_THAT(finding.message, HasSubstr(c.words));
  }
  EXPECT_EQ(TimeOf(outcome, EventType::kMountMoved), sim::kForever);
  for (const sim::TimedEvent& timed : outcome.events)
    EXPECT_NE(timed.event.code, Name(kNotRigid));
}

// The truth knows nothing of what a driver does to time.
void ExpectRightPoses(const sim::Outcome& outcome) {
  for (const sim::AxisError& axis : outcome.score.axes) {
    if (axis.quantity > sim::Quantity::kOrientation) continue;
    EXPECT_FALSE(axis.unobserved);
    EXPECT_LT(axis.Sigmas(), 4.5);
  }
}

class DriverFault : public testing::TestWithParam<Case> {};

TEST_P(DriverFault, IsNamedAndCalibratedThrough) {
  const sim::Outcome outcome =
      Calibrate(With(sim::HandHeldScenario(21, 80), {GetParam().fault}));
  ExpectNamed(outcome, GetParam());
  EXPECT_EQ(outcome.estimate.health.state, CalibrationState::kCalibrated);
  EXPECT_THAT(Named(outcome.estimate, kClockStepped), IsEmpty());
  ExpectRightPoses(outcome);
}

INSTANTIATE_TEST_SUITE_P(
    Drivers, DriverFault,
    testing::Values(
        Case{"held:sensor=accel,hz=20", kReadingsRepeated, "80 %"},
        Case{"held:sensor=both,hz=25,imu=all", kReadingsRepeated, "75 %"},
        Case{"held:sensor=gyro,hz=60,imu=imu0", kReadingsRepeated, "gyro",
             "imu0"},
        Case{"either-fires", kReadingsRepeated},
        Case{"freezes:at=30", kReadingsRepeated},
        Case{"zeros:sensor=accel,percent=40", kZeroReadings, "accelerometer"},
        Case{"dead-band:limit=0.03,at=30", kZeroReadings, "dead band"},
        Case{"wrapping:limit=1.2", kClipping, "wrapped"},
        Case{"repeated-stamps:samples=3", kStampBursts},
        Case{"sample-loss:percent=50,imu=all", kSamplesLost},
        Case{"holes:ms=70,every=0.25,at=30", kSamplesLost, "holes a second"},
        Case{"accel-lag:ms=100", kAccelerometerLate, "100 ms"},
        Case{"accel-lag:ms=60,at=40,imu=imu0", kAccelerometerLate, "60 ms",
             "imu0"},
        Case{"thinned:at=40", kRateMismatch, "50.0 Hz"},
        Case{"counted-stamps:percent=5", kRateMismatch, "faster"},
        Case{"vibration:rms=1.5,hz=99,at=30", kHighNoise, "alias"}));

class SensorFault : public testing::TestWithParam<Case> {};

TEST_P(SensorFault, FromTheStartIsNamedAndNeverCalibrated) {
  const sim::Outcome outcome =
      Calibrate(With(sim::HandHeldScenario(22, 60), {GetParam().fault}));
  ExpectNamed(outcome, GetParam());
  EXPECT_FALSE(EverCalibrated(outcome));
}

TEST_P(SensorFault, LaterLeavesThePoseThatWasLearnt) {
  const sim::Outcome outcome = Calibrate(
      With(sim::HandHeldScenario(23, 100), {GetParam().fault + ",at=50"}));
  ExpectNamed(outcome, GetParam());
  EXPECT_EQ(outcome.estimate.health.state, CalibrationState::kConverging);
  ExpectRightPoses(outcome);
}

TEST_P(SensorFault, IsForgottenOnceItEnds) {
  const sim::Outcome outcome = Calibrate(With(
      sim::HandHeldScenario(24, 150), {GetParam().fault + ",at=50,until=80"}));
  EXPECT_EQ(TimeOf(outcome, EventType::kMountMoved), sim::kForever);
  EXPECT_EQ(outcome.estimate.health.state, CalibrationState::kCalibrated);
  ExpectRightPoses(outcome);
}

INSTANTIATE_TEST_SUITE_P(
    Sensors, SensorFault,
    testing::Values(
        Case{"gain:sensor=gyro,factor=4", kGyroUnits, "4 times"},
        Case{"gain:sensor=accel,factor=0.7,imu=imu0", kAccelerometerUnits,
             "times", "imu0"},
        Case{"gain:sensor=accel,factor=2,imu=all", kAccelerometerUnits},
        Case{"gain:sensor=accel,factor=-1", kLeftHandedAxes,
             "accelerometer is negated"},
        Case{"gain:sensor=gyro,factor=-1,imu=all", kLeftHandedAxes},
        Case{"mirrored-axis:sensor=gyro,axis=y", kLeftHandedAxes,
             "gyro is mirrored"},
        Case{"sensor-turned:sensor=accel,axis=x", kAxesDiffer, "x, -z, y"},
        Case{"columns-swapped:imu=imu1", kColumnsSwapped}));

TEST(Drivers, AGainThatStepsOnACarIsNoMove) {
  for (const std::string fault :
       {"gain:sensor=accel,factor=1.04",
        "gain:sensor=accel,factor=0.93,imu=imu0",
        "gain:sensor=gyro,factor=0.96", "gain:sensor=gyro,factor=1.3,imu=all",
        "accel-lag:ms=70,imu=imu0"}) {
    const sim::Outcome outcome =
        Calibrate(With(sim::CarScenario(25, 400), {fault + ",at=200"}));
    EXPECT_EQ(TimeOf(outcome, EventType::kMountMoved), sim::kForever) << fault;
  }
}

TEST(Drivers, AStatedScaleThatIsOffOnACarIsNotBelieved) {
  const sim::Outcome outcome = Calibrate(
      With(sim::CarScenario(31, 300), {"gain:sensor=accel,factor=0.95"}));
  EXPECT_THAT(Named(outcome.estimate, kScaleContradicted), ElementsAre(""));
  ExpectRightPoses(outcome);
}

TEST(Drivers, AShiftAlongTheArmIsNotTakenForAGain) {
  sim::Scenario scenario = sim::HandHeldScenario(26, 90);
  scenario.imus.resize(2);
  const sim::Outcome outcome =
      Calibrate(With(scenario, {"knock:mm=20,direction=x"}));
  EXPECT_LT(TimeOf(outcome, EventType::kMountMoved), 85);
}

TEST(Drivers, WarmingUpIsNoFault) {
  const sim::Outcome outcome =
      Calibrate(With(sim::HandHeldScenario(27, 200), {"warm-up:imu=all"}));
  EXPECT_THAT(outcome.estimate.health.findings, IsEmpty());
  ExpectRightPoses(outcome);
}

TEST(Drivers, AScaleThatAllAccelerometersShareWidensTheArms) {
  const sim::Outcome outcome =
      Calibrate(With(sim::HandHeldScenario(28, 60),
                     {"gain:sensor=accel,factor=1.08,imu=all"}));
  EXPECT_THAT(Named(outcome.estimate, kScaleUnknown), Contains(""));
  EXPECT_NEAR(outcome.estimate.assumed_scale_stddev, 0.08, 0.02);
  ExpectRightPoses(outcome);
}

TEST(Drivers, OfTwoGyrosThatDisagreeOnACarBothAreNamed) {
  const sim::Outcome outcome = Calibrate(
      With(sim::CarScenario(29, 120), {"gain:sensor=gyro,factor=2,imu=imu0"}));
  ASSERT_THAT(Named(outcome.estimate, kGyroUnits), ElementsAre(testing::_));
  const Finding& finding = outcome.estimate.health.findings[0];
  EXPECT_THAT(finding.message, HasSubstr("imu0's"));
  EXPECT_THAT(finding.message, HasSubstr("imu1's"));
}

TEST(Drivers, ARigThatIsNotCalibratedAlwaysSaysWhy) {
  for (const char* motion : {"parked:20,car", "handheld", "flat-car"}) {
    Calibrate(Moving(sim::CarScenario(30, 120), motion),
              [&](const Update& update, const sim::Simulator&) {
                const Health& health = update.estimate.health;
                EXPECT_TRUE(health.state == CalibrationState::kCalibrated ||
                            !health.findings.empty())
                    << motion << " " << update.estimate.sequence;
              });
  }
}

}  // namespace
}  // namespace rigcal
