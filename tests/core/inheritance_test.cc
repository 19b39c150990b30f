// An accepted calibration and its alarms, when the estimate starts afresh.
#include <functional>
#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "rigcal/tests/core/lives.h"
#include "rigcal/tests/core/saved_states.h"

namespace rigcal {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

constexpr int kResetS = 40;

RecordedTrip HandHeld(const std::vector<std::string>& faults) {
  sim::Simulator simulator =
      sim::Simulator::Create(With(sim::HandHeldScenario(1, 100), faults))
          .value();
  RecordedTrip trip{simulator.Config(), {}, {}};
  while (!simulator.done()) trip.slices.push_back(simulator.Next(1));
  return trip;
}

// Has been sent the trip up to the reset.
struct Rig : Receiver {
  explicit Rig(const std::vector<std::string>& faults = {})
      : Rig(HandHeld(faults)) {}
  explicit Rig(RecordedTrip recorded)
      : Receiver(recorded.config), trip(std::move(recorded)) {
    Send(trip, 0, kResetS);
    accepted = calibrator.accepted().value();
    events.clear();
  }

  void Relearn(const RigConfig& config) {
    Note({calibrator.Relearn(config).value()});
    calibrator = Upgraded(calibrator);
  }
  Ids Moved() const { return Named(estimate(), FindingCode::kMountMoved); }
  void ExpectNothingAccepted() const {
    EXPECT_TRUE(calibrator.accepted() == accepted);
    EXPECT_THAT(Who(EventType::kAccepted), IsEmpty());
    EXPECT_TRUE(estimate().health.monitored);
  }

  RecordedTrip trip;
  Estimate accepted;
};

struct Change {
  const char* name;
  std::function<void(RigConfig&)> apply;
};

const Change kChanges[] = {
    {"Nothing", [](RigConfig&) {}},
    {"Base", [](RigConfig& c) { c = WithBase(c, "imu2").value(); }},
    {"BaseIsTheOneThatMoves",
     [](RigConfig& c) { c = WithBase(c, "imu1").value(); }},
    {"BaseDropped", [](RigConfig& c) { c.imus.erase(c.imus.begin()); }},
    {"Misalignment",
     [](RigConfig& c) { c.estimate_gyro_misalignment = false; }},
    {"ScalesUnstated", [](RigConfig& c) { c = NamesAlone(c); }},
    {"ScalesMisstated",
     [](RigConfig& c) {
       for (ImuConfig& imu : c.imus)
         imu.accelerometer_scale = {1.03, 0, 0, 0, 1.03, 0, 0, 0, 1.03};
     }},
    {"Tolerances",
     [](RigConfig& c) {
       c.tolerances = {1e3, 1, 1e3, 1e3, 1};
     }},
};

class AfterAChange : public testing::TestWithParam<Change> {
 protected:
  static void Relearn(Rig& rig) {
    RigConfig config = rig.trip.config;
    GetParam().apply(config);
    rig.Relearn(config);
  }
};

TEST_P(AfterAChange, AnUnmovedRigRaisesNothing) {
  Rig rig;
  Relearn(rig);
  EXPECT_EQ(rig.state(), CalibrationState::kInitializing);
  rig.Send(rig.trip, kResetS);
  EXPECT_THAT(rig.Who(EventType::kMountMoved), IsEmpty());
  rig.ExpectNothingAccepted();
}

TEST_P(AfterAChange, AMoveAtTheResetIsFound) {
  Rig rig({"knock:imu=imu1,deg=2,at=40"});
  Relearn(rig);
  rig.Send(rig.trip, kResetS + 1);
  EXPECT_THAT(rig.Who(EventType::kMountMoved), ElementsAre("imu1"));
  EXPECT_EQ(rig.state(), CalibrationState::kDrifted);
  rig.ExpectNothingAccepted();
}

TEST_P(AfterAChange, AnAlarmLastsUntilItIsAccepted) {
  Rig rig({"knock:imu=imu1,deg=2,at=25"});
  Relearn(rig);
  EXPECT_FALSE(rig.calibrator.Accept().ok());
  for (int s = kResetS; s < 90; ++s) {
    ASSERT_THAT(rig.Moved(), ElementsAre("imu1")) << s;
    ASSERT_EQ(rig.state(), CalibrationState::kDrifted) << s;
    rig.Send(rig.trip, s, s + 1);
  }
  EXPECT_THAT(rig.Who(EventType::kMountMoved), IsEmpty());
  rig.ExpectNothingAccepted();

  rig.Note({rig.calibrator.Accept().value()});
  EXPECT_TRUE(rig.calibrator.accepted() == rig.estimate());
  rig.Send(rig.trip, 90);
  EXPECT_THAT(rig.Moved(), IsEmpty());
}

INSTANTIATE_TEST_SUITE_P(, AfterAChange, testing::ValuesIn(kChanges),
                         [](const auto& test) { return test.param.name; });

RigConfig Strangers() {
  RigConfig config;
  for (const char* id : {"a", "b"}) config.imus.emplace_back().id = id;
  return config;
}

TEST(Inheritance, MeasuresASmallMoveThroughARigOfStrangers) {
  Rig rig({"knock:imu=imu0,deg=0.6,at=40"});
  rig.Relearn(Strangers());
  EXPECT_THAT(rig.events.front().message,
              HasSubstr("cannot watch, imu0, imu1"));
  rig.Relearn(rig.trip.config);
  rig.Send(rig.trip, kResetS + 1);
  EXPECT_THAT(rig.Moved(), ElementsAre("imu0"));
  EXPECT_NEAR(rig.estimate().imus[0].drift.orientation_rad, 0.6 * kDegree,
              0.15 * kDegree);
  rig.ExpectNothingAccepted();
}

TEST(Inheritance, KeepsTheAlarmOfAnImuThatIsGone) {
  Rig rig({"knock:imu=imu1,deg=2,at=25"});
  RecordedTrip renamed = rig.trip;
  for (ImuConfig& imu : renamed.config.imus) imu.id += "'";
  rig.Relearn(Strangers());
  rig.Relearn(renamed.config);
  rig.Send(renamed, kResetS, 80);
  EXPECT_THAT(rig.Moved(), ElementsAre("imu1"));
  EXPECT_THAT(rig.estimate().health.findings[0].message,
              HasSubstr("before the rig started afresh"));
  EXPECT_EQ(rig.state(), CalibrationState::kDrifted);
  rig.ExpectNothingAccepted();

  rig.calibrator.Reset();
  EXPECT_THAT(rig.Moved(), IsEmpty());
  EXPECT_FALSE(rig.calibrator.accepted().has_value());
}

TEST(Inheritance, FindsAMoveThatThresholdsHidOnceTheyAreBack) {
  RecordedTrip trip = HandHeld({"knock:imu=imu2,deg=2,at=25"});
  const RigConfig usual = trip.config;
  trip.config.drift_thresholds = {1e3, 0, 1e3};
  Rig rig(trip);
  rig.Relearn(usual);
  rig.Send(rig.trip, kResetS);
  EXPECT_THAT(rig.Moved(), ElementsAre("imu2"));
}

TEST(Inheritance, EndsAnAlarmWithTheImuThatAnOperatorRemoves) {
  Rig rig({"knock:imu=imu3,deg=2,at=25"});
  RigConfig config = rig.trip.config;
  rig.Relearn(config);
  config.imus.emplace_back().id = "more";
  ASSERT_TRUE(rig.calibrator.ChangeParts(config).ok());
  EXPECT_THAT(rig.Moved(), ElementsAre("imu3"));
  config.imus.resize(3);
  ASSERT_TRUE(rig.calibrator.ChangeParts(config).ok());
  EXPECT_THAT(rig.Moved(), IsEmpty());
  rig.ExpectNothingAccepted();
}

TEST(Inheritance, IsNoneWhereNothingWasAccepted) {
  const RecordedTrip trip = HandHeld({});
  Receiver rig(Strangers());
  rig.Note({rig.calibrator.Relearn(trip.config).value()});
  EXPECT_FALSE(rig.estimate().health.monitored);
  rig.Send(trip, 0, kResetS);
  EXPECT_TRUE(rig.calibrator.accepted().has_value());
}

}  // namespace
}  // namespace rigcal
