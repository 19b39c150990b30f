#include <gmock/gmock.h>

#include <cmath>
#include <set>
#include <sstream>

#include "rigcal/core/simulation/rigs.h"
#include "rigcal/tests/simulation/simulated.h"

namespace rigcal::simulation {
namespace {

using ::testing::HasSubstr;
using Samples = std::vector<ImuSample>;

constexpr int64_t kSecondNs = 1'000'000'000;

Scenario Pair(double duration_s) {
  return {.imus = PaperRig(1, 2), .duration_s = duration_s};
}

// The second IMU's samples.
Samples Faulty(const Scenario& scenario, std::string_view fault) {
  return AllSamples(With(scenario, {fault}))[1];
}

template <typename Function>
double Rms(size_t count, Function value) {
  double sum = 0;
  for (size_t k = 0; k < count; ++k) sum += std::pow(value(k), 2);
  return std::sqrt(sum / count);
}

std::string Message(const absl::Status& status) {
  EXPECT_EQ(status.code(), absl::StatusCode::kInvalidArgument);
  return status.ToString();
}

TEST(Simulator, SamplesDoNotDependOnSlicing) {
  for (uint64_t seed = 1; seed <= 8; ++seed) {
    Scenario scenario = With(RandomScenario(seed), {"outliers", "hinge"});
    scenario.duration_s = 6;
    Simulator simulator = Start(scenario);
    Slice joined(scenario.imus.size());
    while (!simulator.done()) {
      const Slice& slice = simulator.Next(0.0731 * seed);
      for (size_t i = 0; i < slice.size(); ++i) {
        joined[i].insert(joined[i].end(), slice[i].begin(), slice[i].end());
      }
      simulator.TruthAt(simulator.time_s() / 2);
    }
    EXPECT_TRUE(joined == AllSamples(scenario)) << seed;
  }
}

TEST(Simulator, NoiseAndBiasWalkHaveTheStatedDensities) {
  Scenario scenario = Pair(600);
  scenario.motion = ParseMotion("parked").value();
  scenario.imus[0].rate_hz = 400;
  Simulator simulator = Start(scenario);
  double noise = 0, walk = 0;
  ImuEstimate last = simulator.TruthAt(0).imus[0];
  for (int second = 1; second <= 600; ++second) {
    const Samples& samples = simulator.Next(1)[0];
    const ImuEstimate now = simulator.TruthAt(second).imus[0];
    for (const ImuSample& sample : samples) {
      noise += std::pow(sample.gyro_rad_s.x - now.gyro_bias_rad_s.x, 2);
    }
    walk += std::pow(
        now.accelerometer_bias_m_s2.y - last.accelerometer_bias_m_s2.y, 2);
    last = now;
  }
  EXPECT_NEAR(std::sqrt(noise / 600) / 400, 1.6968e-4, 2e-6);
  EXPECT_NEAR(std::sqrt(walk / 600), 3e-3, 3e-4);
}

TEST(Simulator, ConfigHoldsNoGeometryAndNoScaleThatIsWrong) {
  const Simulator simulator = Start(With(Pair(1), {"scale"}));
  const RigConfig config = simulator.Config();
  EXPECT_TRUE(config.Validate().ok());
  EXPECT_EQ(config.imus[0].gyroscope_scale, kIdentityMatrix3);
  EXPECT_FALSE(config.imus[1].gyroscope_scale);
  EXPECT_FALSE(config.imus[1].position_m || config.imus[1].orientation);
  const Matrix3 scale = simulator.TruthAt(0).imus[1].accelerometer_scale;
  EXPECT_NEAR(Faulty(Noiseless(Pair(1)), "scale")[9].accel_m_s2.x,
              scale[0] * AllSamples(Noiseless(Pair(1)))[1][9].accel_m_s2.x,
              1e-12);
}

TEST(Simulator, RandomScenariosAreValidAndVaried) {
  std::set<FaultKind> faults;
  std::set<MotionKind> motions;
  for (uint64_t seed = 1; seed <= 200; ++seed) {
    const Scenario scenario = RandomScenario(seed);
    ASSERT_EQ(scenario.Validate(), absl::OkStatus()) << seed;
    for (const Fault& fault : scenario.faults) faults.insert(fault.kind);
    for (const Leg& leg : scenario.motion.legs) motions.insert(leg.kind);
  }
  EXPECT_EQ(faults.size(), 11);
  EXPECT_EQ(motions.size(), 5);
}

// Two IMUs in one place read the same once the true offset aligns them.
TEST(Clocks, TheTrueOffsetAlignsTheSignalsUnderEveryClockFault) {
  for (const char* fault :
       {"skew:ppm=900", "skew:imu=imu0,at=3", "clock-wander:ms=20,period=9",
        "epoch", "epoch:imu=imu0", "clock-step:at=4,s=3e8",
        "clock-step:at=1,s=-0.02,every=2", "clock-reset:at=5,imu=all",
        "wrong-rate"}) {
    Scenario scenario = Noiseless(Pair(10));
    scenario.imus[0].rate_hz = 4000;
    scenario.imus[0].gyro_misalignment = {};
    scenario.imus[1] = scenario.imus[0];
    scenario.imus[1].id = "imu1";
    scenario.imus[1].rate_hz = 100;
    scenario.imus[1].time_offset_s = 0.7;
    Simulator simulator = Start(With(scenario, {fault}));
    simulator.Next(7.5);
    const Slice& slice = simulator.Next(1);
    const ImuSample& sample = slice[1][slice[1].size() / 2];
    const double offset_s = simulator.TruthAt(8).imus[1].time_offset_s;
    const int64_t base_ns = sample.stamp_ns + std::llround(offset_s * 1e9);
    const auto match = std::find_if(
        slice[0].begin(), slice[0].end(),
        [&](const ImuSample& s) { return s.stamp_ns >= base_ns - 125'000; });
    ASSERT_NE(match, slice[0].end()) << fault;
    EXPECT_NEAR(match->gyro_rad_s.x, sample.gyro_rad_s.x, 2e-3) << fault;
    EXPECT_NEAR(match->gyro_rad_s.z, sample.gyro_rad_s.z, 2e-3) << fault;
  }
}

TEST(Clocks, TrueSkewIsTheRateAtWhichTheOffsetGrows) {
  const Simulator simulator = Start(With(Pair(100), {"skew:ppm=200"}));
  const ImuEstimate early = simulator.TruthAt(10).imus[1];
  const ImuEstimate late = simulator.TruthAt(60).imus[1];
  EXPECT_NEAR(late.clock_skew, -200e-6, 1e-12);
  EXPECT_NEAR(late.time_offset_s - early.time_offset_s, -0.01, 1e-8);
}

TEST(Clocks, ABaseStampIsTracedBackAcrossAReset) {
  Simulator simulator =
      Start(With(Pair(100), {"clock-reset:imu=imu0,at=50", "skew:imu=imu0"}));
  simulator.Next(53);
  for (const double t : {47.2, 52.0}) {
    EXPECT_NEAR(simulator.TimeOfBaseStamp(simulator.TruthAt(t).data_time_ns), t,
                1e-6);
  }
  EXPECT_EQ(simulator.TruthAt(50).data_time_ns, 0);
}

TEST(Clocks, JitterScattersStampsAndBurstsDelayThem) {
  const Samples clean = AllSamples(Pair(20))[1];
  const Samples jittered = Faulty(Pair(20), "jitter:ms=1");
  EXPECT_NEAR(
      Rms(clean.size(),
          [&](size_t k) { return jittered[k].stamp_ns - clean[k].stamp_ns; }),
      1e6, 5e4);

  Simulator simulator = Start(With(Pair(20), {"bursts:samples=4"}));
  const Samples bursts = simulator.Next(kForever)[1];
  EXPECT_LT(bursts[3].stamp_ns - bursts[0].stamp_ns, 200'000);
  EXPECT_EQ(bursts[4].stamp_ns - bursts[0].stamp_ns, 40'000'000);
  EXPECT_EQ(bursts[3].stamp_ns, clean[3].stamp_ns);
  EXPECT_EQ(simulator.TruthAt(5).imus[1].time_offset_s, 0);
}

TEST(Faults, MissingSamplesLeaveTheOthersAsTheyWere) {
  const Samples clean = AllSamples(Pair(20))[1];
  EXPECT_EQ(Faulty(Pair(20), "late-start:at=5")[0], clean[500]);
  const Samples dropout = Faulty(Pair(20), "dropout:at=5,until=8");
  EXPECT_EQ(dropout[500], clean[800]);
  EXPECT_EQ(dropout[500].stamp_ns - dropout[499].stamp_ns,
            3 * kSecondNs + 10'000'000);
  EXPECT_NEAR(Faulty(Pair(20), "sample-loss:percent=10").size(), 1800, 50);
  EXPECT_EQ(Faulty(Pair(20), "wrong-rate:factor=1.25").size(), 2500);
}

TEST(Faults, CorruptReadingsAsNamedAndOnlyWhileActive) {
  const Samples clean = AllSamples(Pair(5))[1];
  const ImuSample& at = clean[300];
  EXPECT_NEAR(Faulty(Pair(5), "accel-in-g")[300].accel_m_s2.z * 9.80665,
              at.accel_m_s2.z, 1e-12);
  EXPECT_NEAR(Faulty(Pair(5), "gyro-in-deg")[300].gyro_rad_s.y,
              at.gyro_rad_s.y * 57.29578, 1e-5);
  EXPECT_EQ(Faulty(Pair(5), "left-handed:axis=y")[300].gyro_rad_s.y,
            -at.gyro_rad_s.y);
  const Samples stuck = Faulty(Pair(5), "stuck-axis:sensor=accel,at=1,until=4");
  EXPECT_EQ(stuck[300].accel_m_s2.x, clean[100].accel_m_s2.x);
  EXPECT_EQ(stuck[99], clean[99]);
  EXPECT_EQ(stuck[400], clean[400]);
  double largest = 0;
  for (const ImuSample& sample : Faulty(Pair(5), "clipping:limit=0.2")) {
    largest = std::max(largest, std::abs(sample.gyro_rad_s.x));
  }
  EXPECT_EQ(largest, 0.2);
}

TEST(Faults, WithGravityRemovedAParkedImuReadsNothing) {
  Scenario scenario = Noiseless(Pair(1));
  scenario.motion = ParseMotion("parked").value();
  EXPECT_NEAR(AllSamples(scenario)[0][9].accel_m_s2.z, 9.80665, 1e-12);
  EXPECT_NEAR(Faulty(scenario, "gravity-removed")[9].accel_m_s2.z, 0, 1e-12);
}

TEST(Faults, DisturbancesHaveTheStatedRms) {
  const Samples clean = AllSamples(Pair(100))[1];
  const auto added = [&](const char* fault) {
    const Samples samples = Faulty(Pair(100), fault);
    return Rms(clean.size(), [&](size_t k) {
      return samples[k].accel_m_s2.x - clean[k].accel_m_s2.x;
    });
  };
  EXPECT_NEAR(added("vibration:rms=2"), 2, 0.15);
  EXPECT_NEAR(added("broadband:rms=2"), 2, 0.1);
  EXPECT_NEAR(added("noise:factor=11"), 10 * 0.02, 0.01);
  EXPECT_NEAR(added("outliers:percent=4"), 20 * 0.2, 0.6);
  EXPECT_GT(added("bias-wander:factor=100"), 0.3);
}

TEST(Specs, EveryFaultInTheHelpParsesAndRunsWithItsDefaults) {
  std::istringstream help(FaultHelp());
  std::set<FaultKind> kinds;
  for (std::string line; std::getline(help, line);) {
    if (!line.starts_with("  ") || line[2] == ' ') continue;
    Scenario scenario = With(Pair(1), {line.substr(2)});
    if (IsOfVehicle(scenario.faults[0].kind))
      scenario = With(TownScenario(1, 1, 1, /*speed=*/true), {line.substr(2)});
    kinds.insert(scenario.faults[0].kind);
    EXPECT_EQ(AllSamples(scenario)[0].size(), 100) << line;
  }
  EXPECT_EQ(kinds.size(), static_cast<int>(FaultKind::kSpeedAbsent) + 1);
}

TEST(Specs, ADescriptionGivesFaultsAsTheyAreWritten) {
  EXPECT_THAT(Describe(With(Pair(9), {"skew:imu=all,ppm=50,until=7"})),
              HasSubstr("\nskew:imu=all,ppm=50,at=0,until=7\n"));
}

TEST(Specs, ErrorsNameTheCauseAndWhatWouldDo) {
  const auto fault = [](const char* spec) {
    return Message(ParseFault(spec, PaperRig(1)).status());
  };
  EXPECT_THAT(fault("nock"), HasSubstr("knock"));
  EXPECT_THAT(fault("skew:ms=1"), HasSubstr("imu, ppm, at, until"));
  EXPECT_THAT(fault("skew:ppm=nan"), HasSubstr("expected a number"));
  EXPECT_THAT(fault("skew:imu=7"), HasSubstr("imu3, or all"));
  EXPECT_THAT(fault("left-handed:axis="), HasSubstr("x, y or z"));
  EXPECT_THAT(Message(ParseMotion("").status()), HasSubstr("flat-car"));
  EXPECT_THAT(Message(ParseMotion("car,parked").status()),
              HasSubstr("car:300"));
}

TEST(Scenario, RefusesWhatCannotBeSimulated) {
  const auto refusal = [](const Scenario& scenario) {
    return Message(Simulator::Create(scenario).status());
  };
  EXPECT_THAT(refusal({.imus = PaperRig(1, 1)}), HasSubstr("2 to 32"));
  EXPECT_THAT(refusal(Pair(NAN)), HasSubstr("duration_s"));
  EXPECT_THAT(refusal(With(Pair(9), {"bursts:samples=0"})),
              HasSubstr("fault 1: the samples in a burst"));
  EXPECT_THAT(refusal(With(Pair(99), {"clock-step:s=1e9,every=1"})),
              HasSubstr("sum of clock steps"));
  EXPECT_THAT(refusal(With(Pair(9), {"clock-wander:ms=900,period=1"})),
              HasSubstr("rate error"));
  Scenario scenario = Pair(9);
  scenario.motion.poses = {{.time_s = 0}, {.time_s = 2}, {.time_s = 1}};
  EXPECT_THAT(refusal(scenario), HasSubstr("pose 3"));
}

}  // namespace
}  // namespace rigcal::simulation
