// The signal path, on signals whose answers are known in closed form.
#include <cmath>
#include <random>

#include "gtest/gtest.h"
#include "rigcal/core/input/track.h"
#include "rigcal/core/spectrum/spectrum.h"

namespace rigcal {
namespace {

using std::numbers::pi;

// Runs `seconds` of a gyro signal through a track. `stamp` and `taken` map a
// sample's tick to its stamp and to the time at which it was really taken.
template <typename Signal, typename Stamp, typename Taken>
Track Record(double rate_hz, int seconds, const Signal& signal,
             const Stamp& stamp, const Taken& taken) {
  Track track{ImuConfig()};
  int tick = 0;
  for (int second = 1; second <= seconds; ++second) {
    Delivery delivery;
    for (; tick / rate_hz < second; ++tick) {
      delivery.readings.push_back(
          {stamp(tick / rate_hz),
           {static_cast<float>(signal(taken(tick / rate_hz))), 0, 0, 0, 0,
            9.8f}});
    }
    track.Append(delivery, second);
  }
  return track;
}

double Same(double t) { return t; }
// Rising, so that no peak repeats and looks like clipping.
double Wave(double t) { return std::sin(2 * pi * 2.03 * t) + 0.3 * t; }

// The largest error of the frames of Wave(), and of their derivatives, over
// the derivative's amplitude.
double WorstFrameError(const Track& track, double first_s) {
  const Frames frames = FormFrames(track.history(), {}, first_s, kBlockFrames);
  const double rate = 2 * pi * 2.03;
  const double gain = std::pow(
      std::sin(rate * kFrameSpacingS / 2) / (rate * kFrameSpacingS / 2), 6);
  double worst = 0;
  for (int j = 0; j < kBlockFrames; ++j) {
    const double t = first_s + j * kFrameSpacingS;
    if (!frames.valid[j]) return INFINITY;
    worst = std::max({worst,
                      std::abs(frames.values(j, kRateColumn) -
                               gain * std::sin(rate * t) - 0.3 * t),
                      std::abs(frames.values(j, kAngularAccelColumn) -
                               gain * rate * std::cos(rate * t) - 0.3) /
                          rate});
  }
  return worst;
}

TEST(Frames, AreTheKernelsMeansAtAnyRate) {
  for (const double rate_hz : {100.0, 104.3, 200.0, 1000.0, 8000.0}) {
    EXPECT_LT(WorstFrameError(Record(rate_hz, 4, Wave, Same, Same), 1.01), 3e-4)
        << rate_hz;
  }
}

TEST(Frames, TouchedByAGapAreNotValid) {
  const auto with_gap = [](double t) { return t < 2 ? t : t + 0.1; };
  const Frames frames = FormFrames(
      Record(100, 4, Wave, with_gap, with_gap).history(), {}, 1, kBlockFrames);
  for (int j = 0; j < kBlockFrames; ++j) {
    const double from_gap_s = std::abs(1 + j * kFrameSpacingS - 2.05) - 0.05;
    if (from_gap_s < 0.07 || from_gap_s > 0.1) {
      EXPECT_EQ(frames.valid[j], from_gap_s > 0.1) << j;
    }
  }
}

TEST(SampleClock, SeesThroughJitteredStamps) {
  std::mt19937_64 random(1);
  std::normal_distribution<double> jitter(0, 0.002);
  const Track track = Record(
      100, 30, Wave, [&](double t) { return t + jitter(random); }, Same);
  EXPECT_LT(WorstFrameError(track, 26), 4e-3);
}

TEST(SampleClock, PlacesBurstsOfUnevenSizeByTheirEarliestStamps) {
  std::mt19937_64 random(1);
  double arrival_s = 0;
  const auto on_arrival = [&](double t) {
    while (arrival_s < t)
      arrival_s += std::uniform_real_distribution<double>(0.025, 0.075)(random);
    return arrival_s += 2e-5;
  };
  const SampleClock clock = Record(100, 30, Wave, on_arrival, Same).clock();
  EXPECT_TRUE(clock.bursty());
  EXPECT_LT(clock.stddev_s(), 1e-3);
}

TEST(SampleClock, KeepsStampsThatAreTrulyUneven) {
  const auto uneven = [](double t) {
    return t + 0.002 * std::sin(12345 * t * t);
  };
  EXPECT_LT(WorstFrameError(Record(100, 30, Wave, uneven, uneven), 26), 1e-3);
}

TEST(Spectrum, KeepsAConstantInCoefficientZeroEvenWithGaps) {
  Frames frames{Dense::Constant(kBlockFrames, kFrameColumns, 9.8),
                std::vector<uint8_t>(kBlockFrames, 1)};
  for (const int gap : {0, 9}) {
    std::fill_n(frames.valid.begin() + 20, gap, 0);
    const Spectrum spectrum = Taper(frames.valid).Transform(frames);
    EXPECT_NEAR(spectrum(0, 0), 9.8, 1e-12);
    EXPECT_LT(spectrum.bottomRows<kCoefficients - 1>().norm(), 1e-12);
  }
}

TEST(Spectrum, OfWhiteNoiseHasTheDensityAsItsStandardDeviation) {
  std::mt19937_64 random(1);
  std::normal_distribution<double> noise(0, 0.003 * std::sqrt(100.0));
  std::array<double, kBands> power = {};
  constexpr int kBlocks = 300;
  for (int block = 0; block < kBlocks; ++block) {
    const Track track = Record(
        100, 3, [&](double) { return noise(random); }, Same, Same);
    const Frames frames = FormFrames(track.history(), {}, 0.3, kBlockFrames);
    const Spectrum spectrum = Taper(frames.valid).Transform(frames);
    for (int band = 0; band < kBands; ++band) {
      for (int k = kBandStart[band]; k < kBandStart[band + 1]; ++k)
        power[band] +=
            spectrum(k, 0) * spectrum(k, 0) / (BandSize(band) * kBlocks);
    }
  }
  for (const double level : power) EXPECT_NEAR(std::sqrt(level), 0.003, 0.0004);
}

}  // namespace
}  // namespace rigcal
