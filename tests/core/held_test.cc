// What is held stays so while the data agree, and is freed when they do not.
#include "gmock/gmock.h"
#include "rigcal/tests/core/scenarios.h"

namespace rigcal {
namespace {

using ::testing::Contains;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

sim::Scenario Pair(double duration_s, const std::vector<std::string>& faults) {
  sim::Scenario scenario = sim::HandHeldScenario(21, duration_s);
  scenario.imus.resize(2);
  return With(scenario, faults);
}

void ExpectSound(const sim::Outcome& outcome, double limit_m) {
  EXPECT_EQ(outcome.estimate.health.state, CalibrationState::kCalibrated);
  EXPECT_LT(outcome.score.worst.position_m, limit_m);
  EXPECT_LT(outcome.score.worst_sigmas, 4);
  EXPECT_EQ(TimeOf(outcome, EventType::kMountMoved), sim::kForever);
}

TEST(Filters, NoneIsReportedWhereThereIsNone) {
  for (const ImuEstimate& imu : Calibrate(Pair(60, {})).estimate.imus) {
    EXPECT_EQ(imu.gyroscope_filter, LowPassFilter());
    EXPECT_EQ(imu.accelerometer_filter, LowPassFilter());
  }
}

TEST(Filters, TheSlowImuIsTheOneReportedEvenIfItIsTheBase) {
  for (const int slow : {0, 1}) {
    const sim::Outcome outcome = Calibrate(
        Pair(90, {"low-pass:hz=5,order=1,imu=imu" + std::to_string(slow)}));
    ExpectSound(outcome, 1e-3);
    EXPECT_THAT(outcome.estimate.health.findings, IsEmpty());
    const LowPassFilter& filter = outcome.estimate.imus[slow].gyroscope_filter;
    EXPECT_EQ(filter.order, 1);
    EXPECT_NEAR(filter.cutoff_hz, 5, 0.5);
    EXPECT_EQ(outcome.estimate.imus[1 - slow].gyroscope_filter.order, 0);
  }
}

TEST(Filters, GyrosThatAreAllSlowerThanTheirAccelerometersAreFound) {
  const sim::Outcome outcome =
      Calibrate(Pair(90, {"low-pass:imu=all,sensor=gyro,hz=4,order=2",
                          "low-pass:imu=all,sensor=accel,hz=10,order=2"}));
  ExpectSound(outcome, 1e-3);
  for (int n = 0; n < 2; ++n) {
    const ImuEstimate& imu = outcome.estimate.imus[n];
    EXPECT_EQ(imu.gyroscope_filter.order, 2);
    EXPECT_NEAR(imu.gyroscope_filter.cutoff_hz, 4, 0.3);
    EXPECT_NEAR(imu.accelerometer_delay_s,
                outcome.truth.imus[n].accelerometer_delay_s, 1e-3);
  }
}

TEST(Filters, ASlowImuOnACarCostsLittle) {
  ExpectSound(
      Calibrate(With(sim::CarScenario(21, 600), {"low-pass:hz=5,order=1"})),
      0.02);
}

// With a rig file that says there are no scale errors.
sim::Outcome CalibrateAsIfExact(const sim::Scenario& scenario) {
  RigConfig config = sim::Simulator::Create(scenario)->Config();
  for (ImuConfig& imu : config.imus)
    imu.accelerometer_scale = imu.gyroscope_scale = kIdentityMatrix3;
  return sim::RunScenario(scenario, {}, config).value();
}

TEST(StatedScales, AreFreedWithAFindingWhenTheDataContradictThem) {
  const sim::Outcome outcome = CalibrateAsIfExact(
      With(sim::HandHeldScenario(21, 90), {"scale:imu=all,percent=2"}));
  ExpectSound(outcome, 5e-3);
  EXPECT_THAT(Named(outcome.estimate, FindingCode::kScaleContradicted),
              ElementsAre(""));
}

TEST(StatedScales, AnErrorTooSmallToFreeThemIsInTheUncertainty) {
  const sim::Outcome outcome = CalibrateAsIfExact(
      With(sim::HandHeldScenario(21, 90), {"scale:percent=0.2"}));
  ExpectSound(outcome, 2e-3);
  EXPECT_THAT(outcome.estimate.health.findings, IsEmpty());
}

TEST(StatedScales, GyrosThatAllReadLowContradictThem) {
  sim::Scenario scenario = sim::HandHeldScenario(21, 90);
  for (sim::ImuModel& imu : scenario.imus)
    imu.gyroscope_scale = {0.8, 0, 0, 0, 0.8, 0, 0, 0, 0.8};
  const sim::Outcome outcome = CalibrateAsIfExact(scenario);
  ExpectSound(outcome, 2e-3);
  EXPECT_THAT(Named(outcome.estimate, FindingCode::kScaleContradicted),
              ElementsAre(""));
}

TEST(Acceptance, ACorrectedModelReplacesItOnlyWithAnEvent) {
  // A car is CALIBRATED before it has shown a filter.
  sim::Simulator simulator =
      sim::Simulator::Create(
          With(sim::CarScenario(1, 400), {"low-pass:hz=5,order=1"}))
          .value();
  Calibrator calibrator = Calibrator::Create(simulator.Config()).value();
  std::vector<std::string> messages;
  while (!simulator.done()) {
    const sim::Slice& slice = simulator.Next(1);
    for (int n = 0; n < std::ssize(slice); ++n)
      ASSERT_TRUE(calibrator.AddSamples(n, slice[n]).ok());
    const std::optional<Estimate> before = calibrator.accepted();
    const size_t told = messages.size();
    for (const Update& update : calibrator.Process()) {
      for (const Event& event : update.events) {
        if (event.type == EventType::kAccepted)
          messages.push_back(event.message);
      }
    }
    EXPECT_EQ(calibrator.accepted() != before, messages.size() > told);
  }
  EXPECT_THAT(messages, Contains(HasSubstr("model was corrected")));
}

}  // namespace
}  // namespace rigcal
