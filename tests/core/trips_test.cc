// What a power cycle does, and what is noticed after one.
#include "rigcal/core/batch/batch_method.h"
#include "rigcal/tests/core/lives.h"

namespace rigcal {
namespace {

using enum EventType;

sim::Life CarLife(uint64_t seed, int trips, double trip_s) {
  sim::Life life = {
      .typical = With(sim::CarScenario(seed, trip_s), {"scale:imu=all"}),
      .trips = trips,
      .length_spread = 0};
  return life;
}

TEST(Trips, AreFoundInTheSamplesAndDrawNoFinding) {
  for (const bool boot : {false, true}) {
    sim::Life life = HandHeldLife(1, 4, 45);
    life.clocks_from_boot = boot;
    life.cheap = true;
    const std::vector<RecordedTrip> trips = Recorded(life);
    Receiver rig(trips[0].config);
    for (const RecordedTrip& trip : trips) rig.Send(trip);
    rig.Note(rig.calibrator.Flush());
    EXPECT_EQ(rig.estimate().trip.number, 4) << boot;
    EXPECT_NEAR(rig.estimate().trip.duration_s, 45, 2);
    EXPECT_EQ(rig.Who(kTripStarted).size(), 3);
    EXPECT_EQ(rig.Who(kFindingRaised), Ids()) << boot;
    EXPECT_EQ(rig.Who(kMountMoved), Ids());
    EXPECT_EQ(rig.Who(kImuReplaced), Ids());
    EXPECT_EQ(rig.state(), CalibrationState::kCalibrated);
    EXPECT_LT(rig.SigmasFrom(trips.back().truth), 4);
    EXPECT_EQ(rig.calibrator.tally().used, rig.calibrator.tally().received);
  }
}

TEST(Trips, KeepThePosesAndDoubtTheClocks) {
  sim::Life life = HandHeldLife(2, 2, 40);
  life.clocks_from_boot = true;
  const std::vector<RecordedTrip> trips = Recorded(life);
  Receiver rig(trips[0].config);
  rig.Upload(trips[0]);
  const ImuEstimate before = rig.estimate().imus[1];
  rig.calibrator.BeginLog();
  for (int s = 0; rig.estimate().trip.number == 1 && s < 20; ++s) {
    for (int n = 0; n < 3; ++n)
      ASSERT_TRUE(rig.calibrator.AddSamples(n, trips[1].slices[s][n]).ok());
    const std::vector<Update> updates = rig.calibrator.Process();
    if (updates.empty()) continue;
    const ImuEstimate& first = updates[0].estimate.imus[1];
    EXPECT_EQ(updates[0].estimate.trip.number, 2);
    EXPECT_NEAR(first.position_m.x, before.position_m.x, 1e-5);
    EXPECT_LT(first.position_stddev_m.x, 1.5 * before.position_stddev_m.x);
    EXPECT_GT(first.time_offset_stddev_s, 0.1);
  }
  EXPECT_EQ(rig.estimate().trip.number, 2);
}

TEST(Trips, GoOnWithoutTheFirstImu) {
  std::vector<RecordedTrip> trips = Recorded(HandHeldLife(3, 3, 40));
  for (sim::Slice& slice : trips[1].slices) slice[0].clear();
  Receiver rig(trips[0].config);
  rig.Upload(trips[0]);
  rig.Upload(trips[1]);
  EXPECT_EQ(Named(rig.estimate(), FindingCode::kImuSilent), Ids{"imu0"});
  EXPECT_TRUE(rig.estimate().imus[2].health.in_use);
  rig.Upload(trips[2]);
  EXPECT_EQ(rig.estimate().trip.number, 3);
  EXPECT_EQ(rig.state(), CalibrationState::kCalibrated);
  EXPECT_LT(rig.SigmasFrom(trips[2].truth), 4);
}

TEST(Trips, GoOnAfterARangeThatWasWrongInOne) {
  std::vector<RecordedTrip> trips = Recorded(HandHeldLife(13, 2, 90));
  for (int s = 40; s < 90; ++s) {
    for (ImuSample& sample : trips[0].slices[s][1]) {
      Vector3& rate = sample.gyro_rad_s;
      rate = {0.85 * rate.x, 0.85 * rate.y, 0.85 * rate.z};
    }
  }
  Receiver rig(trips[0].config);
  rig.Upload(trips[0]);
  EXPECT_EQ(Named(rig.estimate(), FindingCode::kGyroUnits), Ids{"imu1"});
  rig.Upload(trips[1]);
  EXPECT_EQ(Named(rig.estimate(), FindingCode::kGyroUnits), Ids());
  EXPECT_EQ(rig.state(), CalibrationState::kCalibrated);
  EXPECT_LT(rig.SigmasFrom(trips[1].truth), 4);
}

TEST(Trips, AreOneWhenALogComesInPieces) {
  const RecordedTrip trip = Recorded(HandHeldLife(4, 1, 60))[0];
  Receiver rig(trip.config);
  for (int s = 0; s < 60; s += 12) rig.Upload(trip, s, s + 12);
  EXPECT_EQ(rig.estimate().trip.number, 1);
  EXPECT_EQ(rig.Who(kFindingRaised), Ids());
  EXPECT_EQ(rig.state(), CalibrationState::kCalibrated);
}

TEST(Trips, BeginWhereTheyAreDeclared) {
  const RecordedTrip trip = Recorded(HandHeldLife(5, 1, 60))[0];
  Receiver rig(trip.config);
  rig.Upload(trip, 0, 20, "out");
  rig.Upload(trip, 20, 30, "out");
  EXPECT_EQ(rig.estimate().trip.number, 1);
  EXPECT_EQ(rig.estimate().trip.id, "out");
  rig.Upload(trip, 30, 50, "back");
  EXPECT_EQ(rig.estimate().trip.number, 2);
  EXPECT_EQ(rig.estimate().trip.id, "back");
  const SampleTally tally = rig.Upload(trip, 50, 60, "out");
  EXPECT_EQ(tally.older, tally.received);
  for (const std::string& id : {std::string(), std::string("a\nb"),
                                std::string(kMaxTripIdBytes + 1, 'x')})
    EXPECT_TRUE(absl::IsInvalidArgument(rig.calibrator.BeginTrip(id).status()));
}

TEST(Trips, ShowAKnockOfACarThatWasOff) {
  sim::Life life = CarLife(6, 2, 400);
  life.incidents = {{.turn_rad = kDegree}};
  const std::vector<RecordedTrip> trips = Recorded(life);
  Receiver rig(NamesAlone(trips[0].config));
  rig.Upload(trips[0]);
  rig.Upload(trips[1], 0, 180);
  EXPECT_EQ(rig.Who(kMountMoved), Ids{"imu1"});
  EXPECT_GT(rig.suspected_s, 0);
  EXPECT_FALSE(rig.estimate().imus[1].drift.suspected);
  rig.Upload(trips[1], 180);
  EXPECT_NEAR(rig.estimate().imus[1].drift.orientation_rad, kDegree,
              0.2 * kDegree);
  EXPECT_LT(rig.SigmasFrom(trips[1].truth), 4);
}

TEST(Trips, ShowAKnockOfACarWithUnknownScalesThatWasOn) {
  const sim::Scenario scenario =
      With(sim::CarScenario(6, 800), {"scale:imu=all", "knock:at=600,deg=1"});
  const RigConfig config =
      NamesAlone(sim::Simulator::Create(scenario)->Config());
  EXPECT_NEAR(
      TimeOf(sim::RunScenario(scenario, {}, config).value(), kMountMoved), 690,
      90);
}

TEST(Trips, BlameTheImuThatMovedAlsoIfItIsTheBase) {
  for (const int imu : {0, 2}) {
    sim::Life life = HandHeldLife(7, 2, 150);
    life.incidents = {{.imu = imu, .shift_m = 0.01}};
    const std::vector<RecordedTrip> trips = Recorded(life);
    Receiver rig(trips[0].config);
    for (const RecordedTrip& trip : trips) rig.Upload(trip);
    EXPECT_EQ(rig.Who(kMountMoved), Ids{trips[0].config.imus[imu].id});
    EXPECT_NEAR(rig.estimate().imus[imu].drift.position_m, 0.01, 0.001);
    EXPECT_LT(rig.SigmasFrom(trips[1].truth), 4);
  }
}

TEST(Trips, ShowARemount) {
  sim::Life life = HandHeldLife(8, 2, 50);
  life.incidents = {{.shift_m = 0.1, .turn_rad = 90 * kDegree}};
  const std::vector<RecordedTrip> trips = Recorded(life);
  Receiver rig(trips[0].config);
  for (const RecordedTrip& trip : trips) rig.Upload(trip);
  EXPECT_EQ(rig.Who(kMountMoved), Ids{"imu1"});
  EXPECT_EQ(rig.Who(kImuReplaced), Ids());
  EXPECT_LT(rig.SigmasFrom(trips[1].truth), 4);
}

TEST(Trips, ShowANewUnitInTheSameSeat) {
  for (const int imus : {2, 3}) {
    for (const bool scales : {false, true}) {
      sim::Life life = HandHeldLife(9, 2, 90, imus);
      if (scales) life.typical = With(life.typical, {"scale:imu=all"});
      life.incidents = {{.kind = sim::Incident::Kind::kSwap}};
      const std::vector<RecordedTrip> trips = Recorded(life);
      Receiver rig(trips[0].config);
      for (const RecordedTrip& trip : trips) rig.Upload(trip);
      EXPECT_EQ(rig.Who(kMountMoved), Ids()) << imus << scales;
      EXPECT_EQ(rig.Who(kImuReplaced).size(), 1) << imus << scales;
      EXPECT_LT(rig.SigmasFrom(trips[1].truth), 4) << imus << scales;
    }
  }
}

TEST(Trips, ShowAKnockThatNoOneOfThemIsLongEnoughFor) {
  sim::Life life = CarLife(10, 9, 300);
  life.incidents = {{.turn_rad = 0.5 * kDegree, .direction = {1, 0, 0}}};
  const std::vector<RecordedTrip> trips = Recorded(life);
  Receiver rig(NamesAlone(trips[0].config));
  rig.Upload(trips[0]);
  for (size_t i = 1; i < trips.size(); ++i) rig.Upload(trips[i], 0, 45);
  EXPECT_EQ(rig.Who(kMountMoved), Ids{"imu1"});
}

TEST(Trips, AreTheSameAcrossRestartsAndDoNotMakeTheStateGrow) {
  sim::Life life = HandHeldLife(11, 12, 20, 2);
  life.clocks_from_boot = true;
  const std::vector<RecordedTrip> trips = Recorded(life);
  Receiver unbroken(trips[0].config), broken(trips[0].config);
  std::vector<size_t> sizes;
  for (const RecordedTrip& trip : trips) {
    for (Receiver* rig : {&unbroken, &broken}) {
      rig->calibrator.BeginLog();
      for (int s = 0; s < 20; s += 2) {
        rig->Send(trip, s, s + 2);
        if (rig == &broken)
          rig->calibrator = Calibrator::Restore(rig->calibrator.Save()).value();
      }
      rig->Note(rig->calibrator.Flush());
    }
    sizes.push_back(broken.calibrator.Save().size());
  }
  EXPECT_EQ(broken.estimate(), unbroken.estimate());
  EXPECT_EQ(broken.events, unbroken.events);
  EXPECT_LT(sizes.back(), 1.1 * sizes[2]);
}

TEST(Trips, AreSolvedTogetherByTheBatchMethod) {
  sim::Life life = HandHeldLife(12, 2, 40);
  life.incidents = {{.turn_rad = kDegree}};
  const std::vector<RecordedTrip> trips = Recorded(life);
  batch::Calibrator calibrator =
      batch::Calibrator::Create(NamesAlone(trips[0].config)).value();
  for (const RecordedTrip& trip : trips) {
    for (const sim::Slice& slice : trip.slices)
      ASSERT_TRUE(calibrator.Add(slice).ok());
  }
  const batch::Solution solution = std::move(calibrator).Solve().value();
  EXPECT_TRUE(solution.converged);
  EXPECT_LT(sim::ScoreEstimate(solution.online, solution.estimate).worst_sigmas,
            1);
}

}  // namespace
}  // namespace rigcal
