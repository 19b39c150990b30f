// The part on a vehicle's life: one calibrator through many trips.
#include "rigcal/core/simulation/life.h"

#include <algorithm>
#include <cinttypes>
#include <cmath>
#include <cstdio>
#include <utility>

#include "absl/strings/str_format.h"
#include "rigcal/core/simulation/random.h"
#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/specs.h"
#include "rigcal/tests/benchmarks/bench.h"

namespace rigcal::bench {
namespace {

constexpr double kReportWithinS = 180;
constexpr double kHonestSigmas = 4;
// Apart from the labels that the simulator takes from the same seed.
constexpr uint64_t kChoiceSeed = 300;

struct Trial {
  std::string Describe() const {
    return absl::StrFormat(
        "%s, %d IMUs, %s, %s, %s%s%s", vehicle, life.typical.imus.size(),
        rig_file ? "rig file" : "no rig file",
        life.typical.faults.empty() ? "true scales" : "scale errors",
        life.clocks_from_boot ? "boot clocks" : "dated clocks",
        life.cheap ? ", cheap" : "", marks_logs ? "" : ", logs unmarked");
  }

  sim::Life life;
  const char* vehicle = "car";
  bool rig_file = false;
  // Whether the calibrator is told where each log begins and ends.
  bool marks_logs = true;
};

// A calibrator that follows a trial's trips.
class Follower {
 public:
  Follower(const Bench& bench, const Trial& trial)
      : bench_(bench),
        marks_logs_(trial.marks_logs),
        trips_(Must(sim::TripsOf(trial.life))),
        simulator_(Must(sim::Simulator::Create(trips_[0]))),
        calibrator_(Must(Calibrator::Create(Config(trial.rig_file)))) {
    if (bench.options().verbose) std::puts(trial.Describe().c_str());
  }

  // False after the last trip.
  bool BeginTrip() {
    if (trip_ == std::ssize(trips_)) return false;
    const sim::Scenario& scenario = trips_[trip_++];
    simulator_ = Must(sim::Simulator::Create(scenario));
    if (marks_logs_) calibrator_.BeginLog();
    if (bench_.options().verbose) {
      const sim::Warming& warming = scenario.imus[0].warming;
      std::printf("trip %d: %.0f s from %s, %+.0f K towards %+.0f K\n", trip_,
                  scenario.duration_s,
                  scenario.motion.joined_at_s > 0 ? "under way" : "parked",
                  warming.start_k, warming.settled_k);
    }
    return true;
  }

  // Goes on with the trip up to its end, or to `until_s` into it.
  void Drive(const sim::Observer& observer, double until_s = sim::kForever) {
    const auto report = [&](const std::vector<Update>& updates) {
      for (const Update& update : updates) {
        bench_.Trace(update, simulator_);
        observer(update, simulator_);
      }
    };
    while (!simulator_.done() && simulator_.time_s() < until_s) {
      const sim::Slice& slice = simulator_.Next(kSliceS);
      for (int i = 0; i < std::ssize(slice); ++i)
        calibrator_.AddSamples(i, slice[i]).IgnoreError();
      report(calibrator_.Process());
      if (!simulator_.done()) continue;
      if (marks_logs_ || trip_ == std::ssize(trips_))
        report(calibrator_.Flush());
      if (bench_.options().verbose)
        std::fputs(sim::Describe(estimate(), Score()).c_str(), stdout);
    }
  }

  sim::Score Score() const {
    return sim::ScoreEstimate(estimate(),
                              sim::TruthFor(estimate(), simulator_));
  }
  const Estimate& estimate() const { return calibrator_.estimate(); }
  const sim::Simulator& simulator() const { return simulator_; }
  int trip() const { return trip_; }

 private:
  static constexpr double kSliceS = 0.5;

  RigConfig Config(bool rig_file) const {
    RigConfig config = simulator_.Config();
    if (rig_file) return config;
    for (ImuConfig& imu : config.imus) {
      ImuConfig name_alone;
      name_alone.id = imu.id;
      imu = name_alone;
    }
    return config;
  }

  const Bench& bench_;
  bool marks_logs_;
  std::vector<sim::Scenario> trips_;
  int trip_ = 0;
  sim::Simulator simulator_;
  Calibrator calibrator_;
};

sim::Scenario Van(uint64_t seed, double trip_s) {
  sim::Scenario scenario = sim::CarScenario(seed, trip_s);
  scenario.imus.push_back(sim::PaperRig(seed, 3)[2]);
  scenario.imus[2].position_m = {-0.9, -0.6, 0.2};
  return scenario;
}

// Three IMUs and no rig file. Something happens to one before the third trip.
Trial WithIncident(uint64_t seed, sim::Incident incident) {
  Trial trial;
  trial.life = {.typical = Van(seed, 900), .trips = 3, .length_spread = 1. / 3};
  AddFaults({"scale:imu=all"}, trial.life.typical);
  incident.before_trip = 3;
  incident.imu = static_cast<int>(seed % 3);
  trial.life.incidents = {incident};
  return trial;
}

const std::string& Victim(const Trial& trial) {
  return trial.life.typical.imus[trial.life.incidents[0].imu].id;
}

struct Response {
  // From the start of the trip after the knock.
  double delay_s = sim::kForever;
  std::string complaint;
};

Response RespondToKnock(const Bench& bench, const Trial& trial) {
  Response response;
  Follower follower(bench, trial);
  const auto watch = [&](const Update& update, const sim::Simulator& source) {
    for (const Finding& finding : update.estimate.health.findings) {
      if (finding.code != FindingCode::kMountMoved) continue;
      if (follower.trip() < trial.life.trips) {
        response.complaint = ", an alarm before the knock";
        continue;
      }
      response.delay_s = std::min(response.delay_s, source.time_s());
      if (finding.imu_id != Victim(trial) && response.complaint.empty())
        response.complaint = ", blames '" + finding.imu_id + "'";
    }
  };
  while (follower.BeginTrip() && follower.trip() < trial.life.trips)
    follower.Drive(watch);
  if (!follower.estimate().health.monitored)
    response.complaint = ", nothing accepted before the knock";
  follower.Drive(watch, kReportWithinS);
  while (response.delay_s == sim::kForever && !follower.simulator().done())
    follower.Drive(watch, follower.simulator().time_s() + 1);
  return response;
}

void KnocksWhileOff(Bench& bench, const std::string& name, bool cheap,
                    bool boot) {
  std::vector<double> delays_s;
  int good = 0;
  for (const uint64_t seed : bench.Seeds(20)) {
    Trial trial = WithIncident(seed, {.turn_rad = 1 / kDegPerRad});
    trial.life.cheap = cheap;
    trial.life.clocks_from_boot = boot;
    const Response r = RespondToKnock(bench, trial);
    delays_s.push_back(r.delay_s);
    if (r.delay_s <= kReportWithinS && r.complaint.empty()) {
      ++good;
      continue;
    }
    std::printf("%s, seed %" PRIu64 ": %s reported after %.1f s%s\n",
                name.c_str(), seed, Victim(trial).c_str(), r.delay_s,
                r.complaint.c_str());
  }
  std::sort(delays_s.begin(), delays_s.end());
  std::printf("%s: reported after a median %.1f s, at worst %.1f s\n",
              name.c_str(), delays_s[delays_s.size() / 2], delays_s.back());
  bench.AtLeast(name + ": the right IMU within 180 s", good,
                std::ceil(delays_s.size() * 19 / 20.0));
}

void Swaps(Bench& bench) {
  int alarms = 0, noticed = 0;
  double worst_sigmas = 0;
  const std::vector<uint64_t> seeds = bench.Seeds(20);
  for (const uint64_t seed : seeds) {
    const Trial trial =
        WithIncident(seed, {.kind = sim::Incident::Kind::kSwap});
    Follower follower(bench, trial);
    int alarmed = 0, right = 0, wrong = 0;
    while (follower.BeginTrip()) {
      follower.Drive([&](const Update& update, const sim::Simulator&) {
        for (const Event& event : update.events) {
          alarmed += IsAlarm(event);
          if (event.type != EventType::kImuReplaced) continue;
          const bool swapped = follower.trip() == trial.life.trips &&
                               event.imu_id == Victim(trial);
          ++(swapped ? right : wrong);
        }
      });
    }
    const double sigmas = follower.Score().worst_sigmas;
    alarms += alarmed;
    noticed += right == 1 && wrong == 0;
    worst_sigmas = std::max(worst_sigmas, sigmas);
    if (alarmed == 0 && right == 1 && wrong == 0 && sigmas <= kHonestSigmas)
      continue;
    std::printf("swap, seed %" PRIu64
                ": %d alarms, IMU_REPLACED %d times for %s and %d wrongly, "
                "ends %.1f sd off\n",
                seed, alarmed, right, Victim(trial).c_str(), wrong, sigmas);
  }
  bench.AtMost("swap: alarms", alarms, 0);
  bench.AtLeast("swap: that unit alone is reported as replaced", noticed,
                std::ceil(seeds.size() * 19 / 20.0));
  bench.AtMost("swap: worst axis at the end, sd", worst_sigmas, kHonestSigmas);
}

// Five hours in 8 to 24 trips.
Trial Untouched(uint64_t seed) {
  sim::Random random(sim::Subseed(seed, kChoiceSeed));
  Trial trial;
  sim::Life& life = trial.life;
  life.trips = 8 + random.Index(17);
  life.length_spread = 0.8;
  const double trip_s = 5 * kHourS / life.trips;
  const double kind = random.Uniform(0, 1);
  if (kind < 0.9) {
    life.typical =
        kind < 0.75 ? sim::CarScenario(seed, trip_s) : Van(seed, trip_s);
  } else {
    life.typical = sim::HandHeldScenario(seed, trip_s);
    life.typical.imus.resize(2 + random.Index(2));
    trial.vehicle = kind < 0.95 ? "handheld" : "drone";
    life.typical.motion = Must(sim::ParseMotion(trial.vehicle));
  }
  trial.rig_file = random.Chance(0.4);
  // A rig file states the scales if they are true, and else the noise alone.
  if (random.Chance(trial.rig_file ? 0.5 : 0.8))
    AddFaults({"scale:imu=all"}, life.typical);
  life.cheap = random.Chance(0.3);
  life.clocks_from_boot = random.Chance(0.4);
  trial.marks_logs = random.Chance(0.7);

  // Stretch the trips, so that they add up to what their mean promises.
  double total_s = 0;
  for (const sim::Scenario& trip : Must(sim::TripsOf(life)))
    total_s += trip.duration_s;
  life.typical.duration_s *= 5 * kHourS / total_s;
  return trial;
}

bool IsAdvice(std::string_view code) {
  return code == Name(FindingCode::kNeedsMotion) ||
         code == Name(FindingCode::kPositionUnobserved) ||
         code == Name(FindingCode::kOrientationUnobserved);
}

bool IsFalseFinding(const Event& event) {
  return event.type == EventType::kImuReplaced ||
         (event.type == EventType::kFindingRaised && !IsAdvice(event.code) &&
          event.code != Name(FindingCode::kMountMoved));
}

struct QuietCounts {
  double simulated_s = 0;
  int monitored_s = 0;
  int suspected_s = 0;
  int alarms = 0;
  int findings = 0;
  int miscounted = 0;
  int dishonest = 0;
  double worst_sigmas = 0;
};

void LiveQuietly(const Bench& bench, uint64_t seed, QuietCounts& counts) {
  const Trial trial = Untouched(seed);
  Follower follower(bench, trial);
  bool described = false;
  const auto complain = [&](const std::string& text) {
    if (!std::exchange(described, true))
      std::printf("seed %" PRIu64 " is a %s\n", seed, trial.Describe().c_str());
    std::printf("seed %" PRIu64 ": %s\n", seed, text.c_str());
  };
  int suspected_s = 0;
  const auto watch = [&](const Update& update, const sim::Simulator& source) {
    const std::vector<ImuEstimate>& imus = update.estimate.imus;
    counts.monitored_s += update.estimate.health.monitored;
    suspected_s += std::any_of(imus.begin(), imus.end(), [](const auto& imu) {
      return imu.drift.suspected;
    });
    for (const Event& event : update.events) {
      if (!IsAlarm(event) && !IsFalseFinding(event)) continue;
      ++(IsAlarm(event) ? counts.alarms : counts.findings);
      complain(absl::StrFormat(
          "trip %d, %.0f s: %s %s: %s", follower.trip(), source.time_s(),
          event.code.empty() ? std::string(Name(event.type)) : event.code,
          event.imu_id, event.message));
    }
  };
  while (follower.BeginTrip()) {
    follower.Drive(watch);
    counts.simulated_s += follower.simulator().time_s();
  }
  counts.suspected_s += suspected_s;
  if (suspected_s > 0)
    complain(absl::StrFormat("drift suspected for %d s", suspected_s));
  const uint64_t counted = follower.estimate().trip.number;
  if (counted != static_cast<uint64_t>(trial.life.trips)) {
    ++counts.miscounted;
    complain(
        absl::StrFormat("%d trips, counted as %d", trial.life.trips, counted));
  }
  const sim::Score score = follower.Score();
  counts.worst_sigmas = std::max(counts.worst_sigmas, score.worst_sigmas);
  counts.dishonest += score.worst_sigmas > kHonestSigmas;
  for (const sim::AxisError& axis : score.axes) {
    if (axis.unobserved || axis.Sigmas() <= kHonestSigmas) continue;
    complain(absl::StrFormat("imu%d's %s ends %.1f sd off", axis.imu,
                             AxisName(axis), axis.Sigmas()));
  }
}

void QuietLives(Bench& bench) {
  QuietCounts counts;
  const std::vector<uint64_t> seeds = bench.Seeds(200);
  for (const uint64_t seed : seeds) LiveQuietly(bench, seed, counts);
  std::printf(
      "quiet: %.0f h in %zu lives, %.1f h of them monitored; drift suspected "
      "for %d s; %d lives end over 4 sd\n",
      counts.simulated_s / kHourS, seeds.size(), counts.monitored_s / kHourS,
      counts.suspected_s, counts.dishonest);
  // Silence proves nothing unless the rigs were being watched.
  bench.AtLeast("quiet: share of the time monitored, %",
                100 * counts.monitored_s / counts.simulated_s, 90);
  bench.AtMost("quiet: alarms", counts.alarms, 0);
  bench.AtMost("quiet: findings of a fault", counts.findings, 0);
  bench.AtMost("quiet: lives whose trips are miscounted", counts.miscounted, 0);
  bench.AtMost("quiet: worst axis at the end of a life, sd",
               counts.worst_sigmas, kHonestSigmas);
}

}  // namespace

void Life(Bench& bench) {
  if (bench.Wants("knock dated"))
    KnocksWhileOff(bench, "knock dated", false, false);
  if (bench.Wants("knock cheap"))
    KnocksWhileOff(bench, "knock cheap", true, false);
  if (bench.Wants("knock boot"))
    KnocksWhileOff(bench, "knock boot", false, true);
  if (bench.Wants("swap")) Swaps(bench);
  if (bench.Wants("quiet")) QuietLives(bench);
}

}  // namespace rigcal::bench
