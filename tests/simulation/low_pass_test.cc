#include "rigcal/core/simulation/low_pass.h"

#include <gmock/gmock.h>

#include <cmath>
#include <complex>
#include <numbers>

#include "rigcal/core/simulation/rigs.h"
#include "rigcal/tests/simulation/simulated.h"

namespace rigcal::simulation {
namespace {

using ::testing::HasSubstr;
using Complex = std::complex<double>;
using Samples = std::vector<ImuSample>;

constexpr double kTwoPi = 2 * std::numbers::pi;

Complex Response(const LowPassFilter& filter, double hz) {
  const Complex s(0, hz / filter.cutoff_hz);
  return 1.0 /
         (filter.order == 1 ? 1.0 + s : 1.0 + std::numbers::sqrt2 * s + s * s);
}

// Two noiseless IMUs in one place.
Scenario Twins(double duration_s) {
  Scenario scenario = {.imus = PaperRig(1, 2), .duration_s = duration_s};
  scenario.imus[1] = scenario.imus[0];
  scenario.imus[1].id = "imu1";
  return Noiseless(scenario);
}

// One coefficient of 20 s of samples under a window with very low side lobes.
Complex Coefficient(const Samples& samples, Vector3 ImuSample::*sensor,
                    double rate_hz, double hz) {
  Complex sum;
  for (size_t k = 0; k < samples.size(); ++k) {
    const double t = k / rate_hz;
    sum += (samples[k].*sensor).x * std::pow(std::sin(kTwoPi * t / 40), 4) *
           std::polar(1 / rate_hz, -kTwoPi * hz * t);
  }
  return sum;
}

TEST(LowPass, ATonePassesWithTheGainAndPhaseOfTheClosedForm) {
  constexpr double kStepS = 0.002;
  for (const int order : {1, 2}) {
    for (const double cutoff_hz : {0.5, 4.0, 42.0, 5000.0}) {
      for (const double hz : {0.3, 5.0, 45.0}) {
        const auto tone = [&](double steps) {
          return Vec3(std::cos(kTwoPi * hz * steps * kStepS),
                      std::sin(kTwoPi * hz * steps * kStepS), 1);
        };
        LowPass filter({order, cutoff_hz}, tone(0));
        for (int k = 1; k <= 5000; ++k) {
          filter.Follow(kStepS, tone(k - 0.5), tone(k));
        }
        const Vec3 out = filter.output();
        const Complex expected = Response({order, cutoff_hz}, hz) *
                                 Complex(tone(5000).x(), tone(5000).y());
        EXPECT_LT(std::abs(Complex(out.x(), out.y()) / expected - 1.0), 5e-4)
            << order << ", " << cutoff_hz << ", " << hz;
        EXPECT_NEAR(out.z(), 1, 1e-12);
      }
    }
  }
}

// Shaking at 130 Hz is filtered as such, although it is sampled as 30 Hz.
TEST(LowPass, SamplesHaveTheAnalogResponseAtAnyRate) {
  for (const double hz : {3.0, 35.0, 130.0}) {
    Scenario scenario = Twins(20);
    scenario.motion = ParseMotion("parked").value();
    scenario.faults = {
        {.kind = FaultKind::kVibration, .size = 1, .frequency_hz = hz}};
    for (const double rate_hz : {100.0, 833.0}) {
      scenario.imus[1].rate_hz = rate_hz;
      const Samples plain = AllSamples(scenario)[1];
      const Samples filtered = AllSamples(
          With(scenario, {"low-pass:sensor=gyro,hz=42",
                          "low-pass:sensor=accel,hz=10,order=2"}))[1];
      const auto miss = [&](Vector3 ImuSample::*sensor, LowPassFilter filter) {
        return std::abs(Coefficient(filtered, sensor, rate_hz, hz) /
                            Coefficient(plain, sensor, rate_hz, hz) /
                            Response(filter, hz) -
                        1.0);
      };
      // The window spans about 0.1 Hz, over which the response changes.
      EXPECT_LT(miss(&ImuSample::gyro_rad_s, {1, 42}), 0.01) << hz;
      EXPECT_LT(miss(&ImuSample::accel_m_s2, {2, 10}), 0.02) << hz;
    }
  }
}

TEST(LowPass, StartsSettledAndLeavesOtherSensorsAndTheNoiseAsTheyWere) {
  Scenario scenario = {.imus = PaperRig(1, 2), .duration_s = 2};
  scenario.motion = ParseMotion("parked").value();
  const Samples parked = AllSamples(scenario)[1];
  const Samples settled = AllSamples(With(scenario, {"low-pass:order=2"}))[1];
  for (size_t k = 0; k < parked.size(); ++k) {
    ASSERT_NEAR(settled[k].accel_m_s2.z, parked[k].accel_m_s2.z, 1e-11);
  }
  scenario.motion = {};
  const Slice plain = AllSamples(scenario);
  const Slice slow = AllSamples(With(scenario, {"low-pass:sensor=gyro"}));
  EXPECT_EQ(slow[0], plain[0]);
  EXPECT_EQ(slow[1][150].accel_m_s2, plain[1][150].accel_m_s2);
  EXPECT_NE(slow[1][150].gyro_rad_s, plain[1][150].gyro_rad_s);
}

TEST(LowPass, FilteredNoiseHasTheFiltersNoiseBandwidth) {
  Scenario scenario = Twins(600);
  scenario.motion = ParseMotion("parked").value();
  scenario.imus[1].gyroscope_noise_density = 1;
  const auto variance = [&](const char* fault) {
    const Samples samples = AllSamples(With(scenario, {fault}))[1];
    double sum = 0;
    for (const ImuSample& s : samples) sum += std::pow(s.gyro_rad_s.x, 2);
    return sum / samples.size();
  };
  // The integral of the squared gain over all frequencies, of either sign.
  EXPECT_NEAR(variance("low-pass:hz=5,noise=filtered"), kTwoPi * 5 / 2, 0.7);
  EXPECT_NEAR(variance("low-pass:hz=5,order=2,noise=filtered"),
              kTwoPi * 5 / std::sqrt(8), 0.5);
  EXPECT_NEAR(variance("low-pass:hz=5"), 100, 2);
}

TEST(LowPass, TheTrueOffsetAndDelayAlignSlowMotion) {
  Scenario scenario =
      With(Twins(20),
           {"low-pass:imu=imu0,hz=200", "low-pass:sensor=gyro,hz=40,order=2",
            "low-pass:sensor=accel,hz=30,order=2", "accel-delay:ms=3"});
  scenario.imus[0].rate_hz = 10'000;
  Simulator simulator = Start(scenario);
  const Slice& slice = simulator.Next(kForever);
  const ImuEstimate truth = simulator.TruthAt(10).imus[1];
  for (int k = 500; k < 2000; k += 100) {
    const auto base = [&](double shift_s) {
      return slice[0][std::lround(100 * k + 1e4 * shift_s)];
    };
    EXPECT_NEAR(slice[1][k].gyro_rad_s.x,
                base(truth.time_offset_s).gyro_rad_s.x, 1e-3);
    EXPECT_NEAR(
        slice[1][k].accel_m_s2.x,
        base(truth.time_offset_s - truth.accelerometer_delay_s).accel_m_s2.x,
        5e-3);
  }
  EXPECT_NEAR(truth.time_offset_s, (1 / 200.0 - std::sqrt(2) / 40) / kTwoPi,
              1e-12);
  EXPECT_NEAR(truth.accelerometer_delay_s,
              0.003 + std::sqrt(2) * (1 / 30.0 - 1 / 40.0) / kTwoPi, 1e-12);
}

TEST(LowPass, TheTruthNamesEveryFilterButTheFastestSensors) {
  const Estimate truth =
      Start(With(Twins(1), {"low-pass:imu=all,hz=42",
                            "low-pass:sensor=accel,hz=5,order=2"}))
          .TruthAt(0);
  EXPECT_EQ(truth.imus[0].accelerometer_filter, LowPassFilter{});
  EXPECT_EQ(truth.imus[1].gyroscope_filter, LowPassFilter{});
  EXPECT_EQ(truth.imus[1].accelerometer_filter, (LowPassFilter{2, 5}));
  EXPECT_EQ(truth.imus[1].time_offset_s, 0);
}

TEST(LowPass, SpecsAreDescribedAndChecked) {
  EXPECT_THAT(
      Describe(With(Twins(1), {"low-pass:order=2,noise=filtered"})),
      HasSubstr("low-pass:imu=imu1,sensor=both,hz=5,order=2,noise=filtered\n"));
  const auto refusal = [](const char* spec) {
    return ParseFault(spec, PaperRig(1)).status().ToString();
  };
  EXPECT_THAT(refusal("low-pass:order=3"), HasSubstr("1 or 2"));
  EXPECT_THAT(refusal("low-pass:noise=pink"), HasSubstr("white or filtered"));
  EXPECT_THAT(refusal("clipping:sensor=both"), HasSubstr("gyro or accel"));
  EXPECT_THAT(With(Twins(1), {"low-pass:hz=0"}).Validate().ToString(),
              HasSubstr("the cutoff"));
}

}  // namespace
}  // namespace rigcal::simulation
