// The part on the public recordings, run as `rigcal calibrate` runs them.
#include <algorithm>
#include <cstdio>

#include "rigcal/core/math/rotation.h"
#include "rigcal/core/paper/paper_method.h"
#include "rigcal/tests/benchmarks/public_data.h"

namespace rigcal::bench {
namespace {

// Nothing was touched in any recording.
Estimate CalibrateQuietly(Bench& bench, const Loaded& loaded) {
  const Replay replay = Calibrate(bench, loaded);
  const Health& health = replay.estimate.health;
  std::printf("%s ends %s, %s\n", loaded.name.c_str(),
              Name(health.state).data(),
              health.monitored ? "monitored" : "not monitored");
  bench.AtMost(loaded.name + ": alarms", replay.alarms.size(), 0);
  return replay.estimate;
}

// Only the poses of a reference mean anything.
sim::Score ScorePoses(const Bench& bench, const Estimate& estimate,
                      const Estimate& reference) {
  sim::Score score = sim::ScoreEstimate(estimate, reference);
  std::erase_if(score.axes, [](const sim::AxisError& axis) {
    return axis.quantity > sim::Quantity::kOrientation;
  });
  if (bench.options().verbose)
    std::fputs(sim::Describe(estimate, score).c_str(), stdout);
  return score;
}

sim::Score CheckAgainst(Bench& bench, const Loaded& loaded,
                        const Estimate& reference, double limit_mm,
                        double limit_deg) {
  sim::Score score =
      ScorePoses(bench, CalibrateQuietly(bench, loaded), reference);
  bench.AtMost(loaded.name + ": worst position, mm",
               score.worst.position_m * kMmPerM, limit_mm);
  bench.AtMost(loaded.name + ": worst orientation, deg",
               score.worst.orientation_rad * kDegPerRad, limit_deg);
  return score;
}

void PrintPaper(const Bench& bench, const Loaded& loaded,
                const Estimate& reference) {
  if (bench.options().paper_trials == 0) return;
  sim::Slice all(loaded.config.imus.size());
  for (const formats::Slice& slice : loaded.slices) {
    for (size_t i = 0; i < all.size(); ++i) {
      all[i].insert(all[i].end(), slice.samples[i].begin(),
                    slice.samples[i].end());
    }
  }
  const paper::Solution solution = Must(paper::Calibrate(loaded.config, all));
  const sim::ImuError worst =
      ScorePoses(bench, solution.estimate, reference).worst;
  std::printf(
      "%s by the paper's method: %.3g mm, %.3g deg, %s after %d iterations\n",
      loaded.name.c_str(), worst.position_m * kMmPerM,
      worst.orientation_rad * kDegPerRad,
      Name(solution.estimate.health.state).data(), solution.iterations);
}

void Walk(Bench& bench) {
  const Loaded loaded = Load(MagpieSource("walk"));
  CheckAgainst(bench, loaded, LoadReference("magpie2"), 4, 0.3);
  PrintPaper(bench, loaded, LoadReference("magpie2"));
}

void GroundRobot(Bench& bench) {
  const Loaded loaded = Load(MagpieSource("ground_robot"));
  const sim::Score score =
      CheckAgainst(bench, loaded, LoadReference("magpie2"), 20, 1);
  double excess_m = -sim::kForever;
  for (const sim::AxisError& axis : score.axes) {
    if (axis.quantity != sim::Quantity::kPosition) continue;
    excess_m = std::max(excess_m, std::abs(axis.error) - 3 * axis.stddev);
  }
  bench.AtMost("ground_robot: worst axis beyond 3 sd, mm", excess_m * kMmPerM,
               3);
  PrintPaper(bench, loaded, LoadReference("magpie2"));
}

void Quadrotor(Bench& bench) {
  std::vector<Estimate> flights;
  for (const std::string flight : {"flight9", "flight11"}) {
    flights.push_back(CalibrateQuietly(bench, Load(QuadrotorSource(flight))));
  }
  // Two estimates that never left their start would agree too.
  double longest_m = 0;
  for (const ImuEstimate& imu : flights[0].imus) {
    longest_m = std::max(longest_m, ToEigen(imu.position_m).norm());
  }
  bench.AtLeast("quadrotor: longest arm (about 104), mm", longest_m * kMmPerM,
                90);
  bench.AtMost(
      "quadrotor: the flights differ by, mm",
      ScorePoses(bench, flights[0], flights[1]).worst.position_m * kMmPerM, 5);
}

void Logs(Bench& bench) {
  for (const Source& log : LogSources()) CalibrateQuietly(bench, Load(log));
}

void TurnFrom(double start_s, int imu, const Mat3& turn, Loaded& loaded) {
  for (formats::Slice& slice : loaded.slices) {
    if (slice.elapsed_s <= start_s) continue;
    for (ImuSample& sample : slice.samples[imu]) {
      sample.gyro_rad_s = ToVector3(turn * ToEigen(sample.gyro_rad_s));
      sample.accel_m_s2 = ToVector3(turn * ToEigen(sample.accel_m_s2));
    }
  }
}

// Each IMU of the walk in turn, about each of its axes.
void Turned(Bench& bench) {
  const Loaded walk = Load(MagpieSource("walk"));
  const double half_s = walk.slices.back().elapsed_s / 2;
  const int trials = 3 * std::ssize(walk.config.imus);
  int reported = 0;
  double slowest_s = 0;
  for (int trial = 0; trial < trials; ++trial) {
    const std::string& id = walk.config.imus[trial / 3].id;
    Loaded turned = walk;
    TurnFrom(half_s, trial / 3, Exp(2 * kRadPerDeg * Vec3::Unit(trial % 3)),
             turned);
    const auto alarms = Calibrate(bench, turned).alarms;
    if (!alarms.empty() && alarms[0].first > half_s && alarms[0].second == id) {
      ++reported;
      slowest_s = std::max(slowest_s, alarms[0].first - half_s);
    } else {
      std::printf("turned: missed %s about %c\n", id.c_str(), "xyz"[trial % 3]);
    }
  }
  std::printf("turned: the slowest report took %.1f s\n", slowest_s);
  bench.AtLeast("walk, turned 2 deg half-way: reported and blamed", reported,
                trials);
}

}  // namespace

void Recordings(Bench& bench) {
  if (bench.Wants("walk")) Walk(bench);
  if (bench.Wants("ground_robot")) GroundRobot(bench);
  if (bench.Wants("mimu4444")) {
    CheckAgainst(bench, Load(BoardSource()), LoadReference("mimu4444"), 1.2, 1);
  }
  if (bench.Wants("quadrotor")) Quadrotor(bench);
  if (bench.Wants("logs")) Logs(bench);
  if (bench.Wants("turned")) Turned(bench);
}

}  // namespace rigcal::bench
