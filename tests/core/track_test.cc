// The cases that the rules of the sample clock and the repairs exist for.
#include "gtest/gtest.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/tests/core/readings.h"

namespace rigcal {
namespace {

// The accelerometer's x reads the time at which the sample was taken.
TimedReading TakenAt(double t, Chance& chance) {
  const Vec3 noise(chance.Normal(), chance.Normal(), chance.Normal());
  return {t, ReadingOf(Vec3(std::sin(7 * t) + 0.3 * t,
                            std::cos(11 * t) + 0.3 * t, 0) +
                           0.002 * noise,
                       {t, 0, 9.8})};
}

struct Stream {
  double rate_hz = 100;
  int seconds = 30;
  // From the time that a steady clock shows to when the sample is taken.
  std::function<double(double)> taken = [](double t) { return t; };
  // In periods: how unevenly the samples are taken, and the stamps' noise.
  double unevenness = 0;
  double jitter = 0;
  int burst = 1;
  // Once a second, the link holds samples back for up to this long.
  double stall_s = 0;
  double loss = 0;
  std::function<void(Readings&)> edit = [](Readings&) {};

  Readings Make(uint64_t seed) const {
    Chance chance(seed);
    const double period_s = 1 / rate_hz, phase = chance.Uniform();
    Readings readings;
    double free_s = 0;
    for (int i = 0; i < rate_hz * seconds; ++i) {
      const double tick = i + phase + unevenness * (2 * chance.Uniform() - 1);
      TimedReading reading = TakenAt(taken(tick * period_s), chance);
      if (chance.Uniform() < period_s && stall_s > 0)
        free_s = reading.time_s + stall_s * chance.Uniform();
      reading.time_s =
          std::max(reading.time_s, free_s += 1e-5) +
          period_s * (burst - 1 - i % burst + jitter * chance.Normal());
      if (chance.Uniform() >= loss) readings.push_back(reading);
    }
    edit(readings);
    return readings;
  }
};

// Means over some seeds, and over each second from the third on.
struct Timing {
  double error_s = 0;
  // Of samples that begin a new run, per second.
  double breaks = 0;
  // Per run.
  double jumps = 0;
};

Timing Time(const Stream& stream) {
  constexpr int kSeeds = 6;
  Timing timing;
  double samples = 0;
  for (int seed = 1; seed <= kSeeds; ++seed) {
    Play(stream.Make(seed), [&](const Track& track, int second) {
      timing.jumps += (track.clock().jump_s() != 0) / double{kSeeds};
      for (const Stretch& stretch : track.history()) {
        if (second < 4 || std::ceil(stretch.start_s) != second - 1) continue;
        timing.breaks += !stretch.continues / (kSeeds * (stream.seconds - 3.0));
        double time_s = stretch.start_s - track.clock().delay_s();
        for (const Reading& value : stretch.values) {
          timing.error_s += std::abs(time_s - value[3]);
          time_s += stretch.period_s;
          ++samples;
        }
      }
    });
  }
  timing.error_s /= samples;
  return timing;
}

// From 12.4 s on, time passes `factor` times as fast, after a pause.
auto Changing(double factor, double pause_s = 0) {
  return [=](double t) {
    return t < 12.4 ? t : 12.4 + pause_s + factor * (t - 12.4);
  };
}

auto Holes(double length_s, double every_s = 0.3) {
  return [=](Readings& readings) {
    std::erase_if(readings, [&](const TimedReading& reading) {
      return std::fmod(reading.time_s, every_s) < length_s;
    });
  };
}

TEST(SampleClock, FollowsARateThatHalves) {
  EXPECT_NEAR(Play(Stream{.taken = Changing(2)}.Make(1)).rate_hz(), 50, 0.01);
}

TEST(SampleClock, RecoversFromLossesThatItMissedAtFirst) {
  EXPECT_LT(Time({.rate_hz = 400, .jitter = 0.1, .loss = 0.15}).error_s, 2e-3);
}

TEST(SampleClock, FindsTheRateOfSlowBursts) {
  EXPECT_LT(Time({.rate_hz = 25, .burst = 4}).error_s, 1e-4);
}

TEST(SampleClock, FindsTheRateThroughJitterAsWideAsThePeriod) {
  EXPECT_LT(Time({.jitter = 0.6}).error_s, 4e-4);
  EXPECT_LT(Time({.rate_hz = 400, .jitter = 1.5}).error_s, 2e-4);
}

TEST(SampleClock, CountsTheHolesInItsFirstSecond) {
  EXPECT_LT(Time({.edit = Holes(0.05)}).error_s, 1e-5);
}

TEST(SampleClock, KeepsRunsLongUnderHeavyLoss) {
  EXPECT_LT(Time({.rate_hz = 400, .loss = 0.4}).breaks, 3);
}

TEST(SampleClock, DoesNotTakeJitterForLoss) {
  const Timing timing = Time({.jitter = 0.25});
  EXPECT_LT(timing.error_s, 3e-4);
  EXPECT_EQ(timing.breaks, 0);
}

TEST(SampleClock, TakesUpThePhaseAfterAPause) {
  const Timing timing = Time({.taken = Changing(1, 0.2137)});
  EXPECT_LT(timing.error_s, 1e-5);
  EXPECT_GT(timing.jumps, 0.9);
}

TEST(SampleClock, KeepsUpWithARateThatDoubles) {
  EXPECT_LT(Time({.taken = Changing(0.5)}).error_s, 2.8e-3);
}

TEST(SampleClock, CatchesUpWithAStepOfLessThanAPeriod) {
  EXPECT_LT(Time({.taken = Changing(1, 0.0017)}).error_s, 1e-4);
}

TEST(SampleClock, FollowsAClockThatIsSlewed) {
  EXPECT_LT(Time({.taken = Changing(1.002)}).error_s, 5e-5);
}

TEST(SampleClock, FollowsAnOscillatorThatWarmsUp) {
  // By 30 ppm in five minutes.
  const auto warming = [](double t) { return t + 5e-8 * t * t; };
  EXPECT_LT(Time({.seconds = 300, .taken = warming, .jitter = 0.1}).error_s,
            6e-5);
}

TEST(SampleClock, DoesNotTakeAStalledLinkForLoss) {
  EXPECT_LT(Time({.rate_hz = 25, .stall_s = 0.08}).error_s, 2.5e-3);
  EXPECT_LT(Time({.stall_s = 0.08}).error_s, 1.3e-3);
}

TEST(SampleClock, SeesNoJumpInOneLateStamp) {
  const auto late = [](Readings& readings) {
    for (int i = 999; i < 3000; i += 1000) readings[i].time_s += 0.001;
  };
  EXPECT_EQ(Time({.edit = late}).jumps, 0);
}

TEST(SampleClock, SeesNoJumpInTheExcursionsOfJitteryStamps) {
  const auto busy = [](Readings& readings) {
    for (int i = 997; i < 1002; ++i) readings[i].time_s += 0.004;
  };
  EXPECT_EQ(Time({.jitter = 0.03, .edit = busy}).jumps, 0);
}

// The RMS difference of the gyro's x in the last seconds from its true value.
double GyroError(const Stream& stream,
                 const std::function<double(double)>& truth) {
  double sum = 0, count = 0;
  const Track track = Play(stream.Make(1));
  for (const Stretch& stretch : track.history()) {
    for (const Reading& value : stretch.values) {
      sum += Square(value[0] - truth(value[3]));
      ++count;
    }
  }
  return std::sqrt(sum / count);
}

double Wave(double t) { return std::sin(7 * t) + 0.3 * t; }

TEST(Repair, BridgesShortHolesOfAFastStreamWithoutMagnifyingNoise) {
  const Stream stream{.rate_hz = 4000, .seconds = 6, .edit = Holes(0.008)};
  EXPECT_EQ(Time(stream).breaks, 0);
  EXPECT_LT(GyroError(stream, Wave), 6e-4);
}

TEST(Repair, LeavesAHoleOpenThatHidesMotionUnlessItComesOften) {
  EXPECT_GT(Time({.seconds = 20, .edit = Holes(0.05, 4)}).breaks, 0);
  EXPECT_EQ(Time({.seconds = 20, .edit = Holes(0.05)}).breaks, 0);
  EXPECT_GT(Time({.edit = Holes(0.15)}).breaks, 3);
}

TEST(UnevenSampling, IsNotSeenInJitterWithLostSamples) {
  EXPECT_LT(Time({.jitter = 0.1, .loss = 0.03}).error_s, 2e-4);
}

TEST(UnevenSampling, IsNotSeenInJitterUnderVibration) {
  for (int seed = 1; seed <= 6; ++seed) {
    Readings readings = Stream{.seconds = 15, .jitter = 0.02}.Make(seed);
    Chance chance(seed + 10);
    for (TimedReading& reading : readings)
      reading.value[2] += static_cast<float>(chance.Normal());
    const Track track = Play(readings);
    size_t i = 0;
    for (const Stretch& stretch : track.history()) {
      for (const Reading& value : stretch.values)
        ASSERT_EQ(value[2], readings[i++].value[2]) << seed;
    }
  }
}

TEST(UnevenSampling, SurvivesStampsThatAlmostRepeat) {
  const auto repeat = [](Readings& readings) {
    for (size_t i = 50; i < readings.size(); i += 500)
      readings[i].time_s = readings[i + 1].time_s - 1e-6;
  };
  EXPECT_LT(GyroError({.unevenness = 0.3, .edit = repeat}, Wave), 3e-3);
}

TEST(UnevenSampling, DoesNotExtrapolateFromStampsThatStalled) {
  const auto stall = [](Readings& readings) {
    for (int i = 0; i < 12; ++i)
      readings[2020 + i].time_s = readings[2032].time_s - 0.003 * (12 - i);
  };
  EXPECT_LT(GyroError({.unevenness = 0.3, .edit = stall}, Wave), 3e-3);
}

// How many readings are far from `expected` after the spike filter.
int Left(Readings readings, const Readings& expected) {
  const int count = std::ssize(readings);
  SpikeFilter().Apply(readings, SpikeFilter::kReach,
                      count - SpikeFilter::kReach);
  int far = 0;
  for (int i = 0; i < count; ++i)
    far +=
        (AccelOf(readings[i].value) - AccelOf(expected[i].value)).norm() > 0.1;
  return far;
}

TEST(SpikeFilter, MendsMostSpikesThatComeInPairs) {
  const Readings clean = Sense(Tumbling, 51);
  Readings spiked = clean;
  for (int pair = 1; pair <= 50; ++pair) {
    spiked[100 * pair].value[3] += 8;
    spiked[100 * pair + 1 + pair % 2].value[3] += 8;
  }
  EXPECT_LT(Left(spiked, clean), 25);
}

TEST(SpikeFilter, MendsSmallSpikesBehindALargeOne) {
  const Readings clean = Sense(Tumbling, 5);
  Readings spiked = clean;
  spiked[400].value[3] += 100;
  for (int i = 410; i < 450; i += 10) spiked[i].value[3] += 2;
  EXPECT_EQ(Left(spiked, clean), 0);
}

TEST(SpikeFilter, HardlyTouchesShocksThatRing) {
  for (const double size : {0.5, 8.0}) {
    Readings readings = Sense(Tumbling, 60);
    for (int shock = 1; shock < 30; ++shock) {
      for (int i = 0; i < 30; ++i)
        readings[200 * shock + i].value[3] += static_cast<float>(
            size * std::exp(-i / 4.0) * std::sin((1 + 0.05 * shock) * i));
    }
    // Of 870 samples that ring.
    EXPECT_LT(Left(readings, readings), 20) << size;
  }
}

TEST(SpikeFilter, LeavesTheFirstSamplesAlone) {
  for (uint64_t seed = 1; seed <= 40; ++seed) {
    const Readings readings = Sense(Still, 0.2, {.noise = 10, .seed = seed});
    EXPECT_EQ(Left(readings, readings), 0) << seed;
  }
}

int CountClipped(const Readings& readings, std::optional<double> range = {}) {
  ClippingDetector detector(range, {});
  int count = 0;
  for (const TimedReading& reading : readings)
    count += detector.IsClipped(reading.value);
  return count;
}

// Limits the gyro's x, and tells how many samples that changes.
int Clip(Readings& readings, float limit) {
  int count = 0;
  for (TimedReading& reading : readings) {
    count += std::abs(reading.value[0]) > limit;
    reading.value[0] = std::clamp(reading.value[0], -limit, limit);
  }
  return count;
}

TEST(Clipping, IsNotSeenInCoarseQuantization) {
  for (const int bits : {10, 12}) {
    EXPECT_EQ(
        CountClipped(Quantized(Sense(Pendulum, 60, {.noise = 0.2}), bits)), 0)
        << bits;
    EXPECT_EQ(CountClipped(Quantized(Sense(Still, 60, {.noise = 20}), bits)), 0)
        << bits;
  }
}

TEST(Clipping, IsNotSeenInAnAxisThatSticks) {
  Readings readings = Sense(Still, 10);
  for (size_t i = 100; i < readings.size(); ++i) readings[i].value[0] = 0.02f;
  EXPECT_EQ(CountClipped(readings), 0);
}

TEST(Clipping, IsNotSeenInAQuantizedRateThatCreepsUp) {
  const auto winding = [](double t) { return Vec3(0.005 * t * t, 0, 0); };
  EXPECT_LT(CountClipped(Quantized(Sense(winding, 100), 16)), 5);
}

TEST(Clipping, IsNotSeenInANoiselessSignalThatRepeats) {
  Readings readings = Sense(Still, 60);
  for (auto& [time_s, value] : readings) {
    const double phase = std::numbers::pi * time_s;
    value[0] = static_cast<float>(std::sin(phase) + 0.5 * std::sin(2 * phase));
  }
  EXPECT_EQ(CountClipped(readings), 0);
}

TEST(Clipping, IsNotSeenInARateThatReturnsToZero) {
  Readings readings = Sense(Tumbling, 20);
  for (TimedReading& reading : readings)
    reading.value[0] = std::max(reading.value[0], 0.0f);
  EXPECT_EQ(CountClipped(readings), 0);
}

TEST(Clipping, IsSeenDespiteAWildValue) {
  for (const int wild : {3, 2000}) {
    Readings readings = Sense([](double t) { return Pendulum(t + 0.37); }, 60);
    const int clipped = Clip(readings, 1);
    readings[wild].value[0] = 30;
    EXPECT_GT(CountClipped(readings), 0.9 * clipped) << wild;
  }
}

TEST(Clipping, IsSeenInSinglePeaksOfVibration) {
  Readings readings = Sense(Pendulum, 30);
  for (size_t i = 200; i < readings.size(); i += 10) readings[i].value[0] = 2;
  EXPECT_GT(CountClipped(readings), 250);
}

TEST(Clipping, TakesInTheValuesThatAFilterSmears) {
  Readings readings = Sense(Pendulum, 60);
  const int clipped = Clip(readings, 1);
  Chance chance(1);
  for (size_t i = 2000; i < readings.size(); i += 2)
    readings[i].value[0] *= static_cast<float>(1 - 0.008 * chance.Uniform());
  EXPECT_GT(CountClipped(readings), 0.9 * clipped);
}

TEST(Clipping, IsSeenAtOnceJustUnderAStatedRange) {
  Readings readings = Sense(Pendulum, 1);
  const int clipped = Clip(readings, 0.995f);
  EXPECT_GE(CountClipped(readings, 1), clipped);
}

}  // namespace
}  // namespace rigcal
