// What Calibrator promises whatever the rig: determinism, saving, commands.
#include "rigcal/core/calibrator.h"

#include <cmath>
#include <limits>
#include <random>

#include "gmock/gmock.h"
#include "rigcal/tests/core/scenarios.h"

namespace rigcal {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

void Append(std::vector<Update> more, std::vector<Update>& updates) {
  updates.insert(updates.end(), more.begin(), more.end());
}

// A scenario's samples, in slices of a tenth of a second of true time.
struct Recording {
  explicit Recording(const sim::Scenario& scenario) {
    sim::Simulator simulator = sim::Simulator::Create(scenario).value();
    config = simulator.Config();
    while (!simulator.done()) slices.push_back(simulator.Next(0.1));
  }

  // Each IMU is sent in batches of random size, up to `lag` slices behind the
  // foremost. With `restarts` the calibrator is often saved and restored.
  std::vector<Update> Play(uint64_t seed, size_t lag,
                           bool restarts = false) const {
    std::mt19937_64 random(seed);
    Calibrator calibrator = Calibrator::Create(config).value();
    std::vector<Update> updates;
    std::vector<size_t> sent(config.imus.size());
    while (std::ranges::min(sent) < slices.size()) {
      const int imu = static_cast<int>(random() % sent.size());
      const size_t end =
          std::min({sent[imu] + 1 + random() % lag,
                    std::ranges::min(sent) + lag, slices.size()});
      std::vector<ImuSample> samples;
      for (; sent[imu] < end; ++sent[imu])
        samples.insert(samples.end(), slices[sent[imu]][imu].begin(),
                       slices[sent[imu]][imu].end());
      const size_t cut = random() % (samples.size() + 1);
      for (const auto part :
           {std::span(samples).first(cut), std::span(samples).subspan(cut)}) {
        EXPECT_TRUE(calibrator.AddSamples(imu, part).ok());
        Append(calibrator.Process(), updates);
      }
      if (restarts && random() % 4 == 0)
        calibrator = Calibrator::Restore(calibrator.Save()).value();
    }
    Append(calibrator.Flush(), updates);
    return updates;
  }

  RigConfig config;
  std::vector<sim::Slice> slices;
};

sim::Scenario Troubled() {
  sim::Scenario scenario = sim::HandHeldScenario(3, 70);
  sim::RandomizeRates(3, scenario.imus);
  sim::RandomizeOffsets(3, 1, scenario.imus);
  return With(
      scenario,
      {"jitter:imu=imu0", "sample-loss:imu=imu1", "late-start:imu=imu2,at=9",
       "dropout:imu=imu3,at=15,until=37", "clock-step:imu=imu1,s=1e8,at=22",
       "clock-reset:imu=imu2,at=31", "knock:imu=imu1,at=48", "scale:imu=all"});
}

TEST(Calibrator, BatchingAndInterleavingChangeNoEstimate) {
  const Recording recording(Troubled());
  const std::vector<Update> in_step = recording.Play(0, 1);
  ASSERT_GE(in_step.size(), 69);
  EXPECT_EQ(in_step.back().estimate.health.state, CalibrationState::kDrifted);
  for (uint64_t seed = 1; seed <= 6; ++seed)
    EXPECT_TRUE(recording.Play(seed, 50) == in_step) << seed;
}

TEST(Calibrator, SavingAndRestoringChangeNoEstimate) {
  const Recording recording(Troubled());
  EXPECT_TRUE(recording.Play(1, 20, /*restarts=*/true) ==
              recording.Play(1, 20));
}

TEST(Calibrator, GivesOneEstimateForEachSecondOnTheBasesClock) {
  const sim::Scenario scenario = sim::HandHeldScenario(1, 20);
  const std::vector<Update> updates = Recording(scenario).Play(0, 1);
  ASSERT_EQ(updates.size(), 20);
  for (int i = 0; i < 20; ++i) {
    EXPECT_EQ(updates[i].estimate.sequence, i + 1);
    EXPECT_NEAR(updates[i].estimate.data_time_ns - scenario.start_stamp_ns,
                (i + 1) * 1e9, 1e5);
  }
}

TEST(Calibrator, CountsBadSamplesAndIsNotChangedByRepeats) {
  const Recording clean(sim::HandHeldScenario(2, 20));
  Recording dirty = clean;
  std::vector<ImuSample>& batch = dirty.slices[100][1];
  const std::vector<ImuSample> resent = batch;
  batch.insert(batch.end(), resent.begin(), resent.end());
  ImuSample straggler = clean.slices[20][2][3];
  straggler.stamp_ns += 1000;
  dirty.slices[120][2].push_back(straggler);
  const Estimate expected = clean.Play(0, 1).back().estimate;
  Estimate estimate = dirty.Play(0, 1).back().estimate;
  EXPECT_EQ(estimate.imus[1].health.dropped_duplicate, resent.size());
  EXPECT_EQ(estimate.imus[2].health.dropped_late, 1);
  EXPECT_EQ(estimate.imus[1].position_m, expected.imus[1].position_m);

  dirty.slices[150][3][4].accel_m_s2.y =
      std::numeric_limits<double>::infinity();
  estimate = dirty.Play(0, 1).back().estimate;
  EXPECT_EQ(estimate.imus[3].health.dropped_non_finite, 1);
  EXPECT_NEAR(estimate.imus[3].position_m.z, expected.imus[3].position_m.z,
              2e-5);
  EXPECT_THAT(Named(estimate, FindingCode::kSamplesDropped),
              ElementsAre("imu1", "imu2", "imu3"));
}

TEST(Calibrator, LearnsNothingFromTheSameRecordingAgain) {
  const Recording once(sim::HandHeldScenario(2, 20));
  Recording twice = once;
  twice.slices.insert(twice.slices.end(), once.slices.begin(),
                      once.slices.end());
  const Estimate estimate = twice.Play(0, 1).back().estimate;
  EXPECT_EQ(estimate.imus[1].position_stddev_m,
            once.Play(0, 1).back().estimate.imus[1].position_stddev_m);
  EXPECT_EQ(estimate.imus[1].health.dropped_duplicate, 2000);
}

TEST(Calibrator, AlignsAClockThatIsSecondsToHoursOff) {
  for (const double offset_s :
       {-3600.0, -25.0, -12.0, -4.0, 4.0, 9.0, 13.0, 25.0, 3600.0}) {
    sim::Scenario scenario = sim::HandHeldScenario(2, 90);
    scenario.imus[1].time_offset_s = offset_s;
    const Estimate estimate = Calibrate(scenario).estimate;
    EXPECT_EQ(estimate.health.state, CalibrationState::kCalibrated) << offset_s;
    EXPECT_NEAR(estimate.imus[1].time_offset_s, offset_s, 1e-4);
  }
}

TEST(Calibrator, NamesAnInputGivenTwice) {
  sim::Scenario scenario = sim::HandHeldScenario(2, 20);
  scenario.imus.resize(2);
  Recording recording(scenario);
  for (sim::Slice& slice : recording.slices) slice[1] = slice[0];
  const Estimate estimate = recording.Play(0, 1).back().estimate;
  EXPECT_THAT(Named(estimate, FindingCode::kDuplicateImu), ElementsAre("imu1"));
  EXPECT_NE(estimate.health.state, CalibrationState::kCalibrated);
}

TEST(Calibrator, RefusesDamagedState) {
  sim::Simulator simulator =
      sim::Simulator::Create(sim::HandHeldScenario(1, 10)).value();
  Calibrator calibrator = Calibrator::Create(simulator.Config()).value();
  sim::Feed(simulator, calibrator, 8);
  const std::string saved = calibrator.Save();
  std::mt19937_64 random(1);
  for (int trial = 0; trial < 50; ++trial) {
    std::string damaged = saved;
    damaged[random() % damaged.size()] ^= static_cast<char>(1 << random() % 8);
    EXPECT_TRUE(absl::IsDataLoss(Calibrator::Restore(damaged).status()));
    EXPECT_TRUE(absl::IsDataLoss(
        Calibrator::Restore(saved.substr(0, random() % saved.size()))
            .status()));
  }
}

TEST(Calibrator, StaysDriftedUntilAcceptedAndForgetsOnReset) {
  sim::Simulator simulator =
      sim::Simulator::Create(
          With(sim::HandHeldScenario(1, 120), {"knock:deg=2,at=30"}))
          .value();
  Calibrator calibrator = Calibrator::Create(simulator.Config()).value();
  EXPECT_TRUE(absl::IsFailedPrecondition(calibrator.Accept().status()));
  sim::Feed(simulator, calibrator, 70);
  const Estimate drifted = calibrator.estimate();
  EXPECT_EQ(drifted.health.state, CalibrationState::kDrifted);
  EXPECT_NEAR(drifted.imus[1].drift.orientation_rad, 2 * kDegree,
              0.1 * kDegree);
  EXPECT_LT(drifted.imus[2].drift.orientation_rad, 0.1 * kDegree);

  const Update accepted = calibrator.Accept().value();
  EXPECT_EQ(accepted.estimate.sequence, drifted.sequence + 1);
  EXPECT_EQ(accepted.events.at(0).type, EventType::kAccepted);
  EXPECT_TRUE(calibrator.accepted() == accepted.estimate);
  sim::Feed(simulator, calibrator, 90);
  EXPECT_EQ(calibrator.estimate().health.state, CalibrationState::kCalibrated);
  EXPECT_TRUE(calibrator.estimate().health.findings.empty());

  const uint64_t sequence = calibrator.estimate().sequence;
  const Estimate reset = calibrator.Reset().estimate;
  EXPECT_EQ(reset.sequence, sequence + 1);
  EXPECT_EQ(reset.health.state, CalibrationState::kInitializing);
  EXPECT_FALSE(calibrator.accepted().has_value());
  sim::Feed(simulator, calibrator, 120);
  EXPECT_EQ(calibrator.estimate().health.state, CalibrationState::kCalibrated);
}

TEST(Calibrator, IsCalibratedOnlyInsideItsTolerances) {
  sim::Simulator simulator =
      sim::Simulator::Create(sim::HandHeldScenario(1, 30)).value();
  Calibrator calibrator = Calibrator::Create(simulator.Config()).value();
  sim::Feed(simulator, calibrator, 20);
  ASSERT_EQ(calibrator.estimate().health.state, CalibrationState::kCalibrated);
  EXPECT_THAT(
      std::string(calibrator.SetLimits({.position_m = -1}, {}).message()),
      HasSubstr("tolerances.position_m"));
  ASSERT_TRUE(
      calibrator.SetLimits({.position_m = 1e-5, .position_per_m = 0}, {}).ok());
  sim::Feed(simulator, calibrator, 30);
  EXPECT_EQ(calibrator.estimate().health.state, CalibrationState::kConverging);
  EXPECT_THAT(Named(calibrator.estimate(), FindingCode::kNeedsMotion),
              ElementsAre("imu1", "imu2", "imu3"));
}

bool IsFinite(const Estimate& estimate) {
  double sum = estimate.angular_acceleration_rad_s2.x;
  for (const ImuEstimate& imu : estimate.imus) {
    for (const Vector3& v :
         {imu.position_m, imu.position_stddev_m, imu.orientation_stddev_rad,
          imu.gyro_misalignment_stddev_rad, imu.accelerometer_bias_m_s2,
          imu.gyro_bias_rad_s, imu.health.excitation_rad_s}) {
      sum += v.x + v.y + v.z;
    }
    for (const double entry : imu.pose_covariance) sum += entry;
    for (const double entry : imu.gyroscope_scale) sum += entry;
    sum += imu.orientation.w + imu.gyro_misalignment.w + imu.time_offset_s +
           imu.time_offset_stddev_s + imu.clock_skew + imu.clock_skew_stddev +
           imu.drift.position_m + imu.drift.orientation_rad +
           imu.health.rate_hz + imu.health.jitter_s +
           imu.health.accelerometer_noise_density +
           imu.health.gyroscope_noise_density;
  }
  return std::isfinite(sum);
}

// Spoils the stamps or the values of some IMUs for a few seconds.
void Spoil(std::mt19937_64& random, size_t earliest, Recording& recording) {
  const size_t begin = earliest + random() % 250,
               end = begin + 1 + random() % 50;
  const uint64_t imus = random(), kind = random() % 9;
  const double size = std::pow(10.0, static_cast<double>(random() % 24) - 12);
  for (size_t slice = begin; slice < end; ++slice) {
    for (size_t imu = 0; imu < recording.config.imus.size(); ++imu) {
      if ((imus >> imu) % 2 == 0) continue;
      for (ImuSample& sample : recording.slices[slice][imu]) {
        const double noise =
            size * (static_cast<double>(random() % 2001) / 1000 - 1);
        if (kind == 0) sample.stamp_ns = static_cast<int64_t>(random());
        if (kind == 1)
          sample.stamp_ns = std::numeric_limits<int64_t>::max() -
                            static_cast<int64_t>(imus % 3);
        if (kind == 2)
          sample.stamp_ns ^= static_cast<int64_t>(random() >> (20 + imus % 40));
        if (kind == 3)
          sample.stamp_ns = static_cast<int64_t>(
              static_cast<uint64_t>(sample.stamp_ns) * (imus % 1000));
        if (kind == 4) sample.gyro_rad_s = {noise, -noise, size};
        if (kind == 5) sample.accel_m_s2.x *= size;
        if (kind == 6) sample.gyro_rad_s.z *= size;
        if (kind == 7)
          sample = {
              .stamp_ns = sample.stamp_ns, .gyro_rad_s = {}, .accel_m_s2 = {}};
        if (kind == 8) sample.gyro_rad_s.x = NAN;
      }
    }
  }
}

TEST(Calibrator, StaysFiniteAndBoundedWhateverTheSamples) {
  const Recording sound(sim::HandHeldScenario(1, 30));
  for (uint64_t seed = 1; seed <= 120; ++seed) {
    std::mt19937_64 random(seed);
    Recording recording = sound;
    for (ImuConfig& imu : recording.config.imus) {
      if (seed % 2 == 0)
        imu.gyroscope_scale = imu.accelerometer_scale = std::nullopt;
    }
    for (uint64_t i = 0; i <= seed % 5; ++i) Spoil(random, 0, recording);
    const std::vector<Update> updates = recording.Play(seed, 10);
    EXPECT_LT(updates.size(), 4 * 3000) << seed;
    for (const Update& update : updates)
      ASSERT_TRUE(IsFinite(update.estimate)) << seed;
  }
}

TEST(Calibrator, KeepsWhatItLearntThroughABurstOfGarbage) {
  const sim::Scenario scenario = sim::HandHeldScenario(1, 90);
  const Recording sound(scenario);
  const Estimate truth = sim::Simulator::Create(scenario)->TruthAt(0);
  for (uint64_t seed = 1; seed <= 40; ++seed) {
    std::mt19937_64 random(seed);
    Recording recording = sound;
    Spoil(random, 300, recording);
    const Estimate estimate = recording.Play(seed, 10).back().estimate;
    EXPECT_EQ(estimate.health.state, CalibrationState::kCalibrated) << seed;
    EXPECT_LT(sim::ScoreEstimate(estimate, truth).worst.position_m, 1e-3)
        << seed;
  }
}

}  // namespace
}  // namespace rigcal
