// The cases that the rules of the intake and the timeline exist for.
#include "rigcal/core/input/timeline.h"

#include "gtest/gtest.h"
#include "rigcal/tests/core/readings.h"

namespace rigcal {
namespace {

constexpr double kPeriodS = 0.01;

// A sample, and when it reaches the timeline.
struct Sent {
  double arrival_s = 0;
  ImuSample sample;
};
using Link = std::vector<Sent>;

// Samples that are stamped truly and arrive at once. The accelerometer's x
// reads the time at which they were taken.
Link Send(double from_s, double until_s, bool moving = false) {
  Chance chance(1);
  Link link;
  for (int i = 0; from_s + (i + 0.5) * kPeriodS < until_s; ++i) {
    const double t = from_s + (i + 0.5) * kPeriodS;
    const double rate =
        (moving ? std::sin(3 * t) : 0) + 0.002 * chance.Normal();
    link.push_back({t,
                    {.stamp_ns = Nanoseconds(1000 + t),
                     .gyro_rad_s = {rate, 0, 0},
                     .accel_m_s2 = {t, 0, 9.8 + 0.1 * chance.Normal()}}});
  }
  return link;
}

Link Stepped(Link link, double at_s, double step_s) {
  for (Sent& sent : link)
    sent.sample.stamp_ns += sent.arrival_s > at_s ? Nanoseconds(step_s) : 0;
  return link;
}

Link Without(Link link, double from_s, double until_s) {
  std::erase_if(link, [&](const Sent& sent) {
    return sent.arrival_s > from_s && sent.arrival_s < until_s;
  });
  return link;
}

// Twice a second, so many samples are lost.
Link Lossy(Link link, int samples) {
  std::erase_if(link, [&](const Sent& sent) {
    return std::fmod(sent.arrival_s, 0.5) > 0.5 - samples * kPeriodS;
  });
  return link;
}

Link Delayed(Link link, const std::function<double(double)>& arrival_s) {
  for (Sent& sent : link) sent.arrival_s = arrival_s(sent.arrival_s);
  std::ranges::stable_sort(link, {}, &Sent::arrival_s);
  return link;
}

// What became of the last IMU.
struct Received {
  int samples = 0;
  int steps = 0;
  uint64_t trips = 0;
  bool harmless = false;
  bool blindly = false;
  DropCounts drops;
  // Of its last sample, the local time less the true one; and less the same of
  // the first IMU.
  double error_s = 0;
  double offset_s = 0;
  // The most that the timeline fell behind the arrivals.
  double backlog_s = 0;
};

// At `unrelated_s`, the last IMU is found to match no other.
Received Receive(const std::vector<Link>& links, int unrelated_s = -1) {
  const int count = std::ssize(links);
  const std::vector<double> offsets_s(count);
  Timeline timeline(offsets_s);
  Received received;
  std::vector<double> errors_s(count);
  const auto drain = [&](bool flush) {
    while (timeline.Advance(offsets_s, flush)) {
      if (timeline.now_s() == unrelated_s)
        timeline.PlaceByArrival(count - 1, offsets_s);
      for (int n = 0; n < count; ++n) {
        const Delivery delivery = timeline.Take(n);
        for (const TimedReading& r : delivery.readings)
          errors_s[n] = r.time_s - r.value[3];
        if (n < count - 1) continue;
        received.samples += static_cast<int>(delivery.readings.size());
        received.steps += static_cast<int>(delivery.steps_s.size());
        received.harmless |= delivery.step_harmless;
        received.blindly |= delivery.placed_blindly;
      }
    }
  };
  std::vector<size_t> next(count);
  bool more = true;
  for (int tenth = 1; std::exchange(more, false); ++tenth) {
    for (int n = 0; n < count; ++n) {
      for (; next[n] < links[n].size() &&
             links[n][next[n]].arrival_s < tenth / 10.0;
           ++next[n])
        timeline.Add(n, {&links[n][next[n]].sample, 1});
      more |= next[n] < links[n].size();
    }
    drain(/*flush=*/false);
    received.backlog_s =
        std::max(received.backlog_s, tenth / 10.0 - timeline.now_s());
  }
  drain(/*flush=*/true);
  received.trips = timeline.trips().number;
  received.drops = timeline.drops(count - 1);
  received.error_s = errors_s.back();
  received.offset_s = errors_s.back() - errors_s[0];
  return received;
}

TEST(Intake, DropsOneWildStamp) {
  for (const double error_s : {-500.0, -0.5, -0.012, 0.5, 500.0}) {
    Link link = Send(0, 10);
    link[500].sample.stamp_ns += Nanoseconds(error_s);
    const Received received = Receive({link});
    EXPECT_EQ(received.drops.late, 1) << error_s;
    EXPECT_EQ(received.steps, 0) << error_s;
  }
}

TEST(Intake, DropsALateBatch) {
  const Received received = Receive(
      {Delayed(Send(0, 10), [](double t) { return t > 3 && t < 4 ? 6 : t; })});
  EXPECT_EQ(received.drops.late, 100);
  EXPECT_EQ(received.steps, 0);
}

TEST(Intake, DropsAReplayFromAnyPoint) {
  for (int first = 100; first < 170; first += 7) {
    Link link = Send(0, 10);
    const Link again(link.begin() + first, link.begin() + 600);
    link.insert(link.begin() + 600, again.begin(), again.end());
    const Received received = Receive({link});
    EXPECT_EQ(received.samples, 1000) << first;
    EXPECT_EQ(received.drops.duplicate, again.size()) << first;
  }
}

TEST(Intake, KnowsALongUploadAgainByItsFirstSample) {
  const Link once = Send(0, 400);
  Link twice = once;
  twice.insert(twice.end(), once.begin(), once.end());
  EXPECT_EQ(Receive({twice}).samples, once.size());
}

TEST(Intake, DropsSamplesThatAllComeTwiceAcrossAStep) {
  Link link;
  for (const Sent& sent : Stepped(Send(0, 10), 5, 100))
    link.insert(link.end(), 2, sent);
  EXPECT_EQ(Receive({link}).samples, 1000);
}

TEST(Intake, KeepsStampsThatJitterPutsOutOfOrder) {
  Link link = Send(0, 60);
  Chance chance(1);
  for (size_t i = 100; i < link.size(); ++i)
    link[i].sample.stamp_ns += Nanoseconds(
        std::min(static_cast<double>(i - 100) * 2e-5, 0.008) * chance.Normal());
  EXPECT_EQ(Receive({link}).samples, link.size());
}

TEST(Intake, TakesOutAStepBackOfAnySize) {
  for (const double step_s : {-0.05, -3.0, -900.0}) {
    const Received received = Receive({Stepped(Send(0, 10), 5, step_s)});
    EXPECT_EQ(received.samples, 1000) << step_s;
    EXPECT_NEAR(received.error_s, -kPeriodS / 2, 1e-4) << step_s;
  }
}

TEST(Intake, TellsAShortStepFromAGapByTheSignal) {
  const Link moving = Send(0, 10, /*moving=*/true);
  EXPECT_TRUE(Receive({Stepped(moving, 4.2, 0.3)}).harmless);
  EXPECT_EQ(Receive({Without(moving, 4.2, 4.5)}).steps, 0);
  EXPECT_EQ(Receive({Without(Send(0, 10), 4.2, 4.5)}).steps, 0);
}

TEST(Intake, FollowsStepsOnALossyLink) {
  const Link link = Lossy(Send(0, 10, /*moving=*/true), 8);
  for (const double step_s : {-0.05, -900.0})
    EXPECT_EQ(Receive({Stepped(link, 5.1, step_s)}).samples, link.size())
        << step_s;
  EXPECT_TRUE(Receive({Stepped(link, 4.3, 0.3)}).harmless);
}

TEST(Intake, SeldomTakesTwoLostSamplesForAStep) {
  // Of 400 holes.
  EXPECT_LE(Receive({Lossy(Send(0, 200, /*moving=*/true), 2)}).steps, 16);
}

TEST(Intake, SeesNoStepBetweenBursts) {
  Link link = Send(0, 20, /*moving=*/true);
  for (size_t i = 0; i < link.size(); ++i)
    link[i].sample.stamp_ns = link[i / 20 * 20 + 19].sample.stamp_ns;
  EXPECT_EQ(Receive({link}).steps, 0);
}

TEST(Intake, KeepsItsIntervalThroughAGap) {
  EXPECT_NEAR(Receive({Stepped(Without(Send(0, 20), 5, 10), 10.3, -9)}).error_s,
              0, kPeriodS);
}

TEST(Intake, HoldsABoundedQueueWhileStampsStandStill) {
  Intake intake;
  for (int i = 0; i < 100'000; ++i)
    intake.Add(
        {.stamp_ns = 1, .gyro_rad_s = {1e-3 * i, 0, 0}, .accel_m_s2 = {}});
  EXPECT_LT(intake.queue().size(), 30'000);
}

TEST(Intake, KeepsOnlyTheStampOfAnAbsurdValue) {
  Intake intake;
  intake.Add({.stamp_ns = 1, .gyro_rad_s = {1e30, 0, 0}, .accel_m_s2 = {}});
  EXPECT_TRUE(std::isnan(intake.queue().at(0).value[0]));
}

TEST(Timeline, WaitsForAnImuWithinTheAllowedLag) {
  const Link late =
      Delayed(Send(0, 30), [](double t) { return 5 * std::ceil(t / 5); });
  EXPECT_EQ(Receive({Send(0, 30), late}).samples, 3000);
}

TEST(Timeline, GoesOnWithoutASilentImu) {
  EXPECT_LT(Receive({Send(0, 60), Send(0, 10)}).backlog_s, 10);
}

TEST(Timeline, WaitsForASlowLinkButNotForEver) {
  const auto slow = [](double t) { return 2 * t; };
  EXPECT_EQ(Receive({Send(0, 40), Delayed(Send(0, 20), slow)}).samples, 2000);
  EXPECT_LT(Receive({Send(0, 120), Delayed(Send(0, 60), slow)}).backlog_s, 33);
}

TEST(Timeline, MovesAnImuThatStaysLate) {
  const Link late =
      Delayed(Send(0, 60), [](double t) { return t < 10 ? t : t + 20; });
  const Received received = Receive({Send(0, 80), late});
  EXPECT_TRUE(received.blindly);
  EXPECT_GT(received.samples, 4500);
  EXPECT_LT(received.backlog_s, 10);
}

TEST(Timeline, UsesSamplesThatOnlyJustMissedTheirSecond) {
  const Link late = Delayed(
      Send(0, 30), [](double t) { return t < 10.5 ? t : std::max(t, 19.0); });
  EXPECT_EQ(Receive({Send(0, 30), late}).samples, 3000);
}

TEST(Timeline, StartsWithTheEarliestImu) {
  EXPECT_NEAR(Receive({Send(4, 20), Send(0, 20)}).error_s, 0, kPeriodS);
}

TEST(Timeline, PlacesANewcomerByItsStampsUnlessTheyAreForeign) {
  EXPECT_FALSE(Receive({Send(0, 40), Send(20, 40)}).blindly);
  const Received foreign =
      Receive({Send(0, 40), Stepped(Send(20, 40), 0, 500)});
  EXPECT_TRUE(foreign.blindly);
  EXPECT_NEAR(foreign.offset_s, 0, 1);
}

TEST(Timeline, TakesForeignClocksThatArriveTogetherToStartTogether) {
  const Link late =
      Delayed(Stepped(Send(0, 20), 0, 500), [](double t) { return t + 4; });
  EXPECT_NEAR(Receive({Send(0, 20), late}).offset_s, 0, kPeriodS);
}

TEST(Timeline, TakesALongDropoutForNoStep) {
  EXPECT_EQ(Receive({Send(0, 50), Without(Send(0, 50), 10, 30)}).steps, 0);
}

TEST(Timeline, PlacesAnImuThatRebootedByItsArrival) {
  const Received received =
      Receive({Send(0, 50), Stepped(Without(Send(0, 50), 10, 30), 20, -900)});
  EXPECT_TRUE(received.blindly);
  EXPECT_EQ(received.samples, 3000);
  EXPECT_NEAR(received.offset_s, 0, 1);
}

TEST(Timeline, KeepsOffsetsThroughAStepOfASharedClock) {
  const Link link = Stepped(Send(0, 20), 10, -9);
  EXPECT_TRUE(Receive({link, link}).harmless);
  const Link dated = Stepped(Stepped(Send(0, 20), 0, 1.7e9), 10, -90'000);
  EXPECT_TRUE(Receive({dated, dated}).harmless);
}

TEST(Timeline, BeginsATripWhereAllMayHaveBeenOff) {
  for (const double step_s : {-900.0, 900.0}) {
    const Link link = Stepped(Send(0, 20), 10, step_s);
    const Received received = Receive({link, Without(link, 7, 11)});
    EXPECT_EQ(received.trips, 2) << step_s;
    EXPECT_EQ(received.steps, 0) << step_s;
    EXPECT_NEAR(received.offset_s, 0, 1e-4) << step_s;
    EXPECT_EQ(Receive({Send(0, 20), link}).trips, 1) << step_s;
  }
  const Link moving = Stepped(Send(0, 10, /*moving=*/true), 4.2, 900);
  EXPECT_EQ(Receive({moving, moving}).trips, 1);
}

TEST(Timeline, KeepsOffsetsThroughAPauseOfAll) {
  EXPECT_NEAR(
      Receive({Without(Send(0, 70), 10, 50), Without(Send(0, 70), 10.3, 52)})
          .offset_s,
      0, 1e-4);
}

TEST(Timeline, MovesAnUnrelatedImuWhoseStampsRunAhead) {
  const Link ahead = Stepped(Send(0, 40), 0, 9);
  EXPECT_NEAR(Receive({Send(0, 40), ahead}, /*unrelated_s=*/20).offset_s, 0, 1);
}

}  // namespace
}  // namespace rigcal
