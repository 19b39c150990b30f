// Logs that come twice, in part, or out of order.
#include <random>

#include "rigcal/tests/core/lives.h"

namespace rigcal {
namespace {

using enum EventType;

constexpr int kTripS = 40;
constexpr int64_t kDayNs = 86'400'000'000'000;

struct Piece {
  int trip, from, until;
};

// Three trips of two IMUs, with a knock before the last.
std::vector<RecordedTrip> KnockedLife(uint64_t seed, bool boot) {
  sim::Life life = HandHeldLife(seed, 3, kTripS, 2);
  life.clocks_from_boot = boot;
  life.incidents = {{.before_trip = 3, .turn_rad = kDegree}};
  return Recorded(life);
}

// Without what counts the samples that were ignored.
Estimate Uncounted(Estimate estimate) {
  estimate.sequence = 0;
  for (ImuEstimate& imu : estimate.imus)
    imu.health.dropped_duplicate = imu.health.dropped_late = 0;
  return estimate;
}

RecordedTrip Restamped(RecordedTrip trip, int64_t start_ns) {
  const int64_t shift_ns = start_ns - trip.slices[1][0][0].stamp_ns;
  for (sim::Slice& slice : trip.slices) {
    for (std::vector<ImuSample>& samples : slice) {
      for (ImuSample& sample : samples) sample.stamp_ns += shift_ns;
    }
  }
  return trip;
}

int Between(std::mt19937& random, int least, int most) {
  return least + static_cast<int>(random() % (most - least + 1));
}

TEST(Logs, ThatRepeatOrOverlapChangeNoEstimate) {
  for (uint64_t seed = 1; seed <= 12; ++seed) {
    const std::vector<RecordedTrip> trips = KnockedLife(seed, seed % 2 == 0);
    std::mt19937 random(seed);
    Receiver plain(trips[0].config), pestered(trips[0].config);
    for (int t = 0; t < 3; ++t) {
      for (int from = 0, until = 0; from < kTripS; from = until) {
        until = std::min(from + Between(random, 10, 25), kTripS);
        const SampleTally once = plain.Upload(trips[t], from, until);
        const SampleTally again =
            pestered.Upload(trips[t], Between(random, 0, from), until);
        EXPECT_EQ(once.used, once.received) << seed;
        EXPECT_EQ(again.used, once.used) << seed;
        EXPECT_EQ(again.repeated, again.received - once.used) << seed;
        for (int i = Between(random, 0, 2); i > 0; --i) {
          const int old = Between(random, 0, t);
          const int end = old == t ? until : kTripS;
          const int begin = Between(random, 0, end - 1);
          EXPECT_EQ(
              pestered
                  .Upload(trips[old], begin, Between(random, begin + 1, end))
                  .used,
              0)
              << seed;
        }
      }
    }
    EXPECT_EQ(Uncounted(pestered.estimate()), Uncounted(plain.estimate()))
        << seed;
    EXPECT_EQ(pestered.Who(kMountMoved), Ids{"imu1"}) << seed;
  }
}

TEST(Logs, InAnyOrderLoseNoKnockAndBringNoOldPoseBack) {
  for (uint64_t seed = 21; seed <= 32; ++seed) {
    const std::vector<RecordedTrip> trips = KnockedLife(seed, /*boot=*/false);
    std::mt19937 random(seed);
    std::vector<Piece> pieces = {{2, 0, 25}, {2, 15, kTripS}};
    for (int i = 0; i < 6; ++i) {
      const int from = Between(random, 0, kTripS - 1);
      pieces.push_back({i % 2, from, Between(random, from + 1, kTripS)});
    }
    for (int i = std::ssize(pieces) - 1; i > 0; --i)
      std::swap(pieces[i], pieces[Between(random, 0, i)]);

    Receiver rig(trips[0].config);
    rig.Upload(trips[0]);
    // Only what is later than all before can be of use.
    int newest = kTripS;
    for (const auto& [t, from, until] : pieces) {
      const SampleTally tally = rig.Upload(trips[t], from, until);
      const int fresh_s =
          std::max(t * kTripS + until - std::max(t * kTripS + from, newest), 0);
      newest = std::max(newest, t * kTripS + until);
      EXPECT_NEAR(tally.used, 200 * fresh_s, 4) << seed;
      EXPECT_EQ(tally.used + tally.repeated + tally.older, tally.received);
    }
    EXPECT_EQ(rig.Who(kMountMoved), Ids{"imu1"}) << seed;
    EXPECT_LT(rig.SigmasFrom(trips[2].truth), 4.5) << seed;
  }
}

TEST(Logs, ThatBreakOffAreTakenUpWhereTheyDid) {
  for (const bool boot : {false, true}) {
    const std::vector<RecordedTrip> trips = KnockedLife(41, boot);
    Receiver whole(trips[0].config), broken(trips[0].config);
    for (const RecordedTrip& trip : trips) {
      whole.Upload(trip);
      for (const int until : {13, 29}) {
        broken.calibrator.BeginLog();
        broken.Send(trip, 0, until);
      }
      broken.Upload(trip);
    }
    EXPECT_EQ(Uncounted(broken.estimate()), Uncounted(whole.estimate()))
        << boot;
  }
}

TEST(Logs, OfAnEarlierTripAreIgnoredToTheirEnd) {
  for (const int from : {0, 25}) {
    const std::vector<RecordedTrip> trips = KnockedLife(42, /*boot=*/true);
    Receiver rig(trips[0].config);
    rig.Upload(trips[1], 0, 25);
    rig.Upload(trips[2]);
    const Estimate before = rig.estimate();
    const SampleTally tally = rig.Upload(trips[1], from);
    EXPECT_EQ(tally.used, 0);
    EXPECT_NEAR(tally.older, 200 * 15, 4);
    EXPECT_EQ(Uncounted(rig.estimate()), Uncounted(before));
    EXPECT_EQ(rig.events.back().type, kSamplesIgnored);
    EXPECT_EQ(rig.estimate().imus[0].health.dropped_late +
                  rig.estimate().imus[1].health.dropped_late,
              tally.older);
  }
}

TEST(Logs, ThatRepeatWithinOneStreamHideNoLaterTrip) {
  const std::vector<RecordedTrip> trips = KnockedLife(43, /*boot=*/true);
  Receiver rig(trips[0].config);
  uint64_t fresh = rig.Send(trips[0]) + rig.Send(trips[1], 0, 20);
  rig.Send(trips[0], 5, 20);
  fresh += rig.Send(trips[1], 20);
  rig.Send(trips[1], 10, 30);
  fresh += rig.Send(trips[2]);
  rig.Note(rig.calibrator.Flush());
  EXPECT_NEAR(rig.calibrator.tally().used, fresh, 4);
  EXPECT_EQ(rig.estimate().trip.number, 3);
  EXPECT_EQ(rig.Who(kMountMoved), Ids{"imu1"});
}

TEST(Logs, OfAClockThatAlwaysStartsAtOneDateAreNew) {
  const std::vector<RecordedTrip> trips = KnockedLife(44, /*boot=*/false);
  Receiver rig(trips[0].config);
  int64_t start_ns = 20'000 * kDayNs;
  for (const RecordedTrip& trip : trips) {
    const SampleTally tally =
        rig.Upload(Restamped(trip, start_ns -= 500'000'000));
    EXPECT_GT(tally.used, 0.98 * tally.received);
  }
  EXPECT_EQ(rig.estimate().trip.number, 3);
  EXPECT_EQ(rig.Who(kMountMoved), Ids{"imu1"});
}

TEST(Logs, AreNotLockedOutByOneWithAWrongDate) {
  const std::vector<RecordedTrip> trips = KnockedLife(45, /*boot=*/false);
  Receiver rig(trips[0].config);
  rig.Upload(trips[0]);
  rig.Upload(Restamped(trips[1], 30'000 * kDayNs));
  const SampleTally tally = rig.Upload(trips[2]);
  EXPECT_EQ(tally.used, tally.received);
  EXPECT_EQ(rig.Who(kMountMoved), Ids{"imu1"});
}

TEST(Logs, AreNewAgainAfterAReset) {
  const std::vector<RecordedTrip> trips = KnockedLife(47, /*boot=*/false);
  Receiver rig(trips[0].config);
  rig.Upload(trips[0], 0, kTripS, "first");
  rig.Upload(trips[1], 0, kTripS, "second");
  rig.calibrator.Reset();
  const SampleTally tally = rig.Upload(trips[0], 0, kTripS, "first");
  EXPECT_EQ(tally.used, tally.received);
  EXPECT_EQ(rig.state(), CalibrationState::kCalibrated);
}

TEST(Logs, SayWhySamplesWereNotUsed) {
  RecordedTrip trip = Recorded(HandHeldLife(46, 1, kTripS))[0];
  trip.slices[3][0][7].gyro_rad_s.x = NAN;
  trip.slices[5][1][7].stamp_ns -= 500'000'000;
  for (sim::Slice& slice : trip.slices) {
    for (ImuSample& sample : slice[2]) sample.gyro_rad_s.y = 0.25;
  }
  const SampleTally tally = Receiver(trip.config).Upload(trip);
  EXPECT_EQ(tally.non_finite, 1);
  EXPECT_EQ(tally.late, 1);
  EXPECT_GT(tally.faulty, 100 * (kTripS - 10));
  EXPECT_LE(tally.faulty, 100 * kTripS);
}

}  // namespace
}  // namespace rigcal
