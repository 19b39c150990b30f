// IMUs that come, go, are replaced or become the base.
#include "rigcal/tests/core/lives.h"

namespace rigcal {
namespace {

using enum EventType;
using enum CalibrationState;

RigConfig Only(RigConfig config, const std::vector<int>& imus) {
  const std::vector<ImuConfig> all = std::exchange(config.imus, {});
  for (const int n : imus) config.imus.push_back(all[n]);
  return config;
}

// The trips' truth for a rig of these IMUs, in this order.
Estimate TruthOf(const sim::Life& life, const std::vector<int>& imus) {
  sim::Scenario last = sim::TripsOf(life)->back();
  const std::vector<sim::ImuModel> all = std::exchange(last.imus, {});
  for (const int n : imus) last.imus.push_back(all[n]);
  last.faults.clear();
  return sim::Simulator::Create(last)->TruthAt(0);
}

void Change(Receiver& rig, const RigConfig& config, const Ids& replaced = {}) {
  rig.Note({rig.calibrator.ChangeParts(config, replaced).value()});
  // What has been changed can be stored.
  rig.calibrator = Calibrator::Restore(rig.calibrator.Save()).value();
}

Estimate Accepted(const Receiver& rig) {
  return rig.calibrator.accepted().value_or(Estimate());
}

TEST(Parts, AnAddedImuIsCalibratedAndWatchedAndTheRestStays) {
  for (const bool rig_file : {false, true}) {
    sim::Life life = HandHeldLife(1, 3, 50);
    life.incidents = {{.before_trip = 3, .imu = 2, .turn_rad = kDegree}};
    const std::vector<RecordedTrip> trips = Recorded(life);
    const RigConfig all =
        rig_file ? trips[0].config : NamesAlone(trips[0].config);
    Receiver rig(Only(all, {0, 1}));
    rig.Upload(trips[0]);
    const ImuEstimate accepted = Accepted(rig).imus.at(1);
    const ImuEstimate learnt = rig.estimate().imus[1];

    Change(rig, all);
    EXPECT_EQ(rig.Who(kImuAdded), Ids{"imu2"});
    EXPECT_EQ(rig.estimate().imus[1], learnt);
    EXPECT_EQ(rig.state(), kConverging);
    EXPECT_TRUE(Accepted(rig).imus.at(2).position_unobserved[0]);
    rig.Upload(trips[1]);
    EXPECT_EQ(rig.state(), kCalibrated);
    EXPECT_LT(rig.SigmasFrom(trips[1].truth), 4);
    EXPECT_EQ(Accepted(rig).imus[1], accepted);
    EXPECT_LT(
        sim::ScoreEstimate(Accepted(rig), trips[1].truth).imus[2].position_m,
        0.01);
    rig.Upload(trips[2]);
    EXPECT_EQ(rig.Who(kMountMoved), Ids{"imu2"});
  }
}

TEST(Parts, AnImuCanBeAddedInTheMiddleOfATrip) {
  const RecordedTrip trip = Recorded(HandHeldLife(2, 1, 80))[0];
  Receiver rig(Only(trip.config, {0, 1}));
  rig.Send(trip, 0, 40);
  Change(rig, trip.config);
  rig.Send(trip, 40);
  EXPECT_EQ(rig.estimate().trip.number, 1);
  EXPECT_EQ(rig.state(), kCalibrated);
  EXPECT_LT(rig.SigmasFrom(trip.truth), 4);
}

TEST(Parts, AnyImuCanBeRemovedOrBecomeTheBase) {
  const sim::Life life = HandHeldLife(3, 2, 40);
  const std::vector<RecordedTrip> trips = Recorded(life);
  for (const std::vector<int>& imus :
       std::vector<std::vector<int>>{{0, 2}, {2, 1}, {1, 2, 0}, {0, 2, 1}}) {
    Receiver rig(NamesAlone(trips[0].config));
    rig.Upload(trips[0]);
    Change(rig, Only(rig.calibrator.config(), imus));
    EXPECT_EQ(rig.Who(kImuRemoved).size(), 3 - imus.size());
    EXPECT_EQ(rig.Who(kBaseChanged).size(), imus[0] != 0);
    EXPECT_EQ(rig.state(), kCalibrated);
    const Estimate truth = TruthOf(life, imus);
    EXPECT_LT(rig.SigmasFrom(truth), 4);
    const sim::ImuError accepted =
        sim::ScoreEstimate(Accepted(rig), truth).worst;
    EXPECT_LT(accepted.position_m, 0.005);
    EXPECT_LT(accepted.orientation_rad, 0.3 * kDegree);
    EXPECT_TRUE(rig.calibrator.Accept().ok());

    rig.Upload(trips[1]);
    EXPECT_EQ(rig.state(), kCalibrated);
    EXPECT_LT(rig.SigmasFrom(truth), 4);
    EXPECT_EQ(rig.Who(kFindingRaised), Ids());
  }
}

TEST(Parts, AnAlarmStaysWithItsImu) {
  sim::Life life = HandHeldLife(4, 2, 40);
  life.incidents = {{.imu = 2, .turn_rad = kDegree}};
  const std::vector<RecordedTrip> trips = Recorded(life);
  Receiver rig(trips[0].config);
  rig.Upload(trips[0]);
  rig.Upload(trips[1], 0, 25);
  Change(rig, WithBase(trips[0].config, "imu2").value());
  rig.Upload(trips[1], 25);
  EXPECT_EQ(Named(rig.estimate(), FindingCode::kMountMoved), Ids{"imu2"});
  EXPECT_NEAR(rig.estimate().imus[0].drift.orientation_rad, kDegree,
              0.1 * kDegree);
  Change(rig, Only(trips[0].config, {0, 1}));
  EXPECT_EQ(rig.state(), kCalibrated);
}

TEST(Parts, AReplacedUnitIsLearntAnewInItsSeat) {
  for (const int imu : {0, 1}) {
    sim::Life life = HandHeldLife(5, 2, 60);
    life.typical = With(life.typical, {"scale:imu=all"});
    life.incidents = {{.kind = sim::Incident::Kind::kSwap, .imu = imu}};
    const std::vector<RecordedTrip> trips = Recorded(life);
    const std::string id = trips[0].config.imus[imu].id;
    Receiver rig(trips[0].config);
    rig.Upload(trips[0]);
    const Estimate accepted = Accepted(rig);
    Change(rig, trips[0].config, {id});
    EXPECT_EQ(rig.state(), kConverging);
    EXPECT_EQ(rig.estimate().imus[imu].gyro_misalignment, Quaternion());
    rig.Upload(trips[1]);
    EXPECT_EQ(rig.Who(kImuReplaced), Ids{id});
    EXPECT_EQ(rig.state(), kCalibrated);
    EXPECT_LT(rig.SigmasFrom(trips[1].truth), 4);
    EXPECT_EQ(Accepted(rig).imus[1].position_m, accepted.imus[1].position_m);
    EXPECT_EQ(Accepted(rig).imus[2], accepted.imus[2]);
    EXPECT_LT(sim::ScoreEstimate(Accepted(rig), trips[1].truth)
                  .imus[imu]
                  .misalignment_rad,
              0.3 * kDegree);
  }
}

TEST(Parts, CanChangeBeforeAnySample) {
  const RecordedTrip trip = Recorded(HandHeldLife(6, 1, 30))[0];
  Receiver rig(Only(trip.config, {2, 0}));
  Change(rig, trip.config, {"imu2"});
  rig.Upload(trip);
  EXPECT_EQ(rig.state(), kCalibrated);
}

TEST(Parts, ChangesThatCannotKeepWhatWasLearntAreRefused) {
  const RecordedTrip trip = Recorded(HandHeldLife(7, 1, 30))[0];
  Receiver rig(Only(trip.config, {0, 1}));
  rig.Upload(trip);
  const std::string saved = rig.calibrator.Save();
  const auto refusal = [&](const RigConfig& config, const Ids& replaced = {}) {
    return rig.calibrator.ChangeParts(config, replaced).status().code();
  };
  using enum absl::StatusCode;
  EXPECT_EQ(refusal(Only(trip.config, {0})), kInvalidArgument);
  EXPECT_EQ(refusal(Only(trip.config, {2, 0})), kFailedPrecondition);
  EXPECT_EQ(refusal(trip.config, {"imu2"}), kFailedPrecondition);
  EXPECT_EQ(refusal(NamesAlone(trip.config)), kFailedPrecondition);
  EXPECT_EQ(rig.calibrator.Save(), saved);
  Change(rig, trip.config);
  EXPECT_EQ(refusal(Only(trip.config, {2, 0, 1})), kFailedPrecondition);
}

TEST(Parts, NominalValuesFollowTheBase) {
  RigConfig config;
  config.imus.resize(3);
  for (int n = 0; n < 3; ++n) config.imus[n].id = std::string(1, "abc"[n]);
  // A quarter turn to the left, a metre ahead.
  config.imus[1].position_m = {1, 0, 0};
  config.imus[1].orientation = {0, 0, std::sqrt(0.5), std::sqrt(0.5)};
  config.imus[1].time_offset_s = 5;
  config.imus[2].position_m = {1, 2, 0};
  const RigConfig turned = WithBase(config, "b").value();
  const ImuConfig &a = turned.imus[1], &c = turned.imus[2];
  EXPECT_EQ(turned.imus[0].position_m, std::nullopt);
  EXPECT_NEAR(a.position_m.value_or(Vector3()).y, 1, 1e-12);
  EXPECT_NEAR(a.orientation.value_or(Quaternion()).z, -std::sqrt(0.5), 1e-12);
  EXPECT_EQ(a.time_offset_s, -5);
  EXPECT_NEAR(c.position_m.value_or(Vector3()).x, 2, 1e-12);
  EXPECT_EQ(c.orientation, std::nullopt);
  // Without its orientation, nothing can be given in its axes.
  EXPECT_EQ(WithBase(config, "c")->imus[2].position_m, std::nullopt);
  EXPECT_TRUE(absl::IsNotFound(WithBase(config, "d").status()));
}

}  // namespace
}  // namespace rigcal
