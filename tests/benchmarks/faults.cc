// The part on faults of sensors and drivers: right, or the true cause named.
#include <algorithm>
#include <cinttypes>
#include <cstdio>
#include <map>
#include <utility>

#include "absl/strings/str_format.h"
#include "rigcal/core/simulation/driver.h"
#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/specs.h"
#include "rigcal/tests/benchmarks/fault_cases.h"
#include "rigcal/tests/benchmarks/public_data.h"

namespace rigcal::bench {
namespace {

constexpr double kHandHeldS = 120, kCarS = 400, kWalkS = 39;
constexpr double kLimitSigmas = 5;
// How good the walk's reference is.
constexpr double kReferenceM = 0.002, kReferenceRad = 0.3 / kDegPerRad;

enum class Platform { kHandHeld, kCar, kWalk };

struct Trial {
  Platform platform = Platform::kHandHeld;
  bool rig_file = false;
  FaultCase fault;
  // With the fault last. For the walk, only its IMUs' names and that count.
  sim::Scenario scenario;
  std::string name;
};

Trial DrawTrial(uint64_t seed) {
  sim::Random random(sim::Subseed(seed, 12));
  Trial trial;
  const double platform = random.Uniform(0, 1);
  trial.platform = platform < 0.4   ? Platform::kHandHeld
                   : platform < 0.8 ? Platform::kCar
                                    : Platform::kWalk;
  trial.rig_file = random.Chance(0.5);
  sim::Scenario& scenario = trial.scenario;
  if (trial.platform == Platform::kCar) {
    scenario = sim::CarScenario(seed, kCarS);
  } else if (trial.platform == Platform::kHandHeld) {
    scenario = sim::HandHeldScenario(seed, kHandHeldS);
    scenario.imus.resize(static_cast<size_t>(random.Uniform(2, 5)));
    sim::RandomizeMountings(seed, 0.3, scenario.imus);
  } else {
    scenario = {.imus = std::vector<sim::ImuModel>(5),
                .duration_s = kWalkS,
                .seed = seed};
    for (size_t n = 0; n < scenario.imus.size(); ++n)
      scenario.imus[n].id = absl::StrFormat("imu%d", n + 1);
  }
  if (trial.platform != Platform::kWalk && !trial.rig_file)
    AddFaults({"scale:imu=all"}, scenario);
  while (true) {
    trial.fault = DrawFault(random, trial.platform == Platform::kCar);
    const bool all = random.Chance(0.2);
    const auto imu =
        static_cast<size_t>(random.Uniform(0, std::ssize(scenario.imus)));
    const double onset_s =
        random.Chance(0.5) ? 0 : scenario.duration_s * random.Uniform(0.3, 0.6);
    if ((trial.platform == Platform::kWalk && !trial.fault.of_samples) ||
        (all && onset_s == 0 && trial.fault.blind_if_shared))
      continue;
    const std::string spec =
        absl::StrFormat("%s,imu=%s,at=%.1f", trial.fault.spec,
                        all ? "all" : scenario.imus[imu].id, onset_s);
    AddFaults({spec}, scenario);
    trial.name = absl::StrFormat(
        "%s of %d, %s rig file, %s",
        std::array{"hand-held", "car",
                   "walk"}[static_cast<int>(trial.platform)],
        scenario.imus.size(), trial.rig_file ? "with" : "no", spec);
    return trial;
  }
}

void KeepNamesAlone(RigConfig& config) {
  for (ImuConfig& imu : config.imus) imu.id = std::exchange(imu, {}).id;
}

struct Result {
  Estimate estimate;
  // Of the poses' worst axis that is claimed.
  double sigmas = 0;
  size_t alarms = 0;
};

double WorstSigmas(const Estimate& estimate, const Estimate& truth,
                   double slack_m, double slack_rad) {
  double worst = 0;
  for (const sim::AxisError& axis : sim::ScoreEstimate(estimate, truth).axes) {
    if (axis.unobserved || axis.quantity > sim::Quantity::kOrientation)
      continue;
    const double slack =
        axis.quantity == sim::Quantity::kPosition ? slack_m : slack_rad;
    worst = std::max(worst, (std::abs(axis.error) - slack) / axis.stddev);
  }
  return worst;
}

Result Simulate(const Bench& bench, const Trial& trial) {
  RigConfig config = Must(sim::Simulator::Create(trial.scenario)).Config();
  if (!trial.rig_file) KeepNamesAlone(config);
  Result result;
  const sim::Outcome outcome = bench.Run(
      trial.scenario,
      [&](const Update& update, const sim::Simulator&) {
        result.alarms += std::ranges::count_if(update.events, IsAlarm);
      },
      config);
  result.estimate = outcome.estimate;
  result.sigmas = WorstSigmas(outcome.estimate, outcome.truth, 0, 0);
  return result;
}

Result SpoilTheWalk(const Bench& bench, const Trial& trial) {
  static const Loaded walk = Load(MagpieSource("walk"));
  Loaded spoilt = walk;
  if (!trial.rig_file) KeepNamesAlone(spoilt.config);
  const sim::Fault& fault = trial.scenario.faults.back();
  for (int n = 0; n < std::ssize(walk.config.imus); ++n) {
    sim::Driver driver(trial.scenario, n);
    sim::Random random(sim::Subseed(trial.scenario.seed, n));
    const bool lossy = fault.kind == sim::FaultKind::kSampleLoss &&
                       (fault.imu == n || fault.imu == sim::kAllImus);
    const int64_t start_ns = walk.slices[0].samples[n].at(0).stamp_ns;
    for (formats::Slice& slice : spoilt.slices) {
      std::vector<ImuSample> passed;
      for (ImuSample sample : slice.samples[n]) {
        const double time_s =
            static_cast<double>(sample.stamp_ns - start_ns) / 1e9;
        if (driver.Pass(time_s, sample) &&
            !(lossy && time_s >= fault.start_s && random.Chance(fault.size)))
          passed.push_back(sample);
      }
      slice.samples[n] = std::move(passed);
    }
  }
  const Replay replay = Calibrate(bench, spoilt);
  return {replay.estimate,
          WorstSigmas(replay.estimate, LoadReference("magpie2"), kReferenceM,
                      kReferenceRad),
          replay.alarms.size()};
}

// A finding may be on another IMU, if it says that it may as well be this
// one's.
bool NamesTheCause(const Trial& trial, const Finding& finding) {
  const int imu = trial.scenario.faults.back().imu;
  if (std::ranges::count(trial.fault.causes, finding.code) == 0) return false;
  if (imu == sim::kAllImus || finding.imu_id.empty()) return true;
  const std::string& id = trial.scenario.imus[imu].id;
  return finding.imu_id == id ||
         finding.message.find("as well be " + id) != std::string::npos;
}

struct Tally {
  int runs = 0, right = 0, named = 0, wrong = 0, alarmed = 0;
};

}  // namespace

void Faults(Bench& bench) {
  std::map<std::string, Tally> tallies;
  Tally all;
  for (const uint64_t seed : bench.Seeds(500)) {
    const Trial trial = DrawTrial(seed);
    if (!bench.Wants(trial.name)) continue;
    const Result result = trial.platform == Platform::kWalk
                              ? SpoilTheWalk(bench, trial)
                              : Simulate(bench, trial);
    const Health& health = result.estimate.health;
    const bool calibrated = health.state == CalibrationState::kCalibrated;
    const bool wrong = calibrated && result.sigmas > kLimitSigmas;
    const bool misleads =
        wrong || result.alarms > 0 ||
        std::ranges::any_of(health.findings, [](const Finding& finding) {
          return finding.code == FindingCode::kNotRigid ||
                 finding.code == FindingCode::kUnrelatedMotion;
        });
    const bool right = !misleads && calibrated;
    const bool named =
        !misleads && !right &&
        std::ranges::any_of(health.findings, [&](const Finding& finding) {
          return NamesTheCause(trial, finding);
        });
    for (Tally* tally : {&tallies[trial.fault.kind], &all}) {
      ++tally->runs;
      tally->right += right;
      tally->named += named;
      tally->wrong += wrong;
      tally->alarmed += result.alarms > 0;
    }
    if ((right || named) && !bench.options().verbose) continue;
    std::printf("seed %" PRIu64 ": %s: %s, %.1f sd%s", seed, trial.name.c_str(),
                Name(health.state).data(), result.sigmas,
                result.alarms > 0 ? ", alarm" : "");
    for (const Finding& finding : health.findings) {
      if (finding.code != FindingCode::kStampJitter)
        std::printf(" %s(%s)", Name(finding.code).data(),
                    finding.imu_id.c_str());
    }
    std::puts("");
  }
  std::printf("%-20s %5s %6s %6s %6s %7s\n", "kind", "runs", "right", "named",
              "wrong", "alarms");
  tallies["~ all"] = all;
  for (const auto& [kind, tally] : tallies) {
    std::printf("%-20s %5d %6d %6d %6d %7d\n", kind.c_str(), tally.runs,
                tally.right, tally.named, tally.wrong, tally.alarmed);
  }
  bench.AtMost("runs that end CALIBRATED and over 5 sd off", all.wrong, 0);
  bench.AtMost("runs with an alarm", all.alarmed, 0);
  bench.AtLeast("runs that are right, or name the true cause, %",
                100.0 * (all.right + all.named) / all.runs, 95);
}

}  // namespace rigcal::bench
