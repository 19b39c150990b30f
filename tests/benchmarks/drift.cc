// The parts on monitoring: alarms that must come, and those that must not.
#include <algorithm>
#include <cinttypes>
#include <cmath>
#include <cstdio>
#include <set>

#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/specs.h"
#include "rigcal/tests/benchmarks/bench.h"

namespace rigcal::bench {
namespace {

struct Change {
  const char* name;
  bool on_car;
  const char* fault;
  double report_within_s;
  // Whether the rig must be solved again to 1 mm within kResolveWithinS.
  bool resolve;
};

constexpr double kResolveWithinS = 60;
constexpr double kResolvedM = 1e-3;
// Creep of 1° an hour reaches 0.5° in this time.
constexpr double kCreepWithinS = 1800;

constexpr Change kChanges[] = {
    {"hand 0.5 deg", false, "knock:deg=0.5", 15, true},
    {"hand 5 mm", false, "knock:mm=5", 15, true},
    {"hand 90 deg remount", false, "knock:deg=90,mm=30", 15, true},
    {"car 1 deg", true, "knock:deg=1", 60, false},
    {"car 50 mm", true, "knock:mm=50", 120, false},
    {"hand creep", false, "creep:deg=1", kCreepWithinS, false},
    {"car creep", true, "creep:deg=1", kCreepWithinS, false},
};

std::set<std::string> Blamed(const Estimate& estimate) {
  std::set<std::string> ids;
  for (const Finding& finding : estimate.health.findings) {
    if (finding.code == FindingCode::kMountMoved) ids.insert(finding.imu_id);
  }
  return ids;
}

struct Response {
  // From the change to the last sample that the calibrator had at its alarm.
  double delay_s = sim::kForever;
  // Whether no other IMU was ever blamed. Of two, either may be.
  bool blamed_rightly = true;
  double error_m = 0;
};

Response Respond(const Bench& bench, const Change& change, uint64_t seed) {
  // The change comes at any point of a second, and of the car's route.
  const double at_s = (change.on_car ? 600 : 60) + std::fmod(seed * 7.37, 36);
  const double end_s = at_s + std::max(change.report_within_s, kResolveWithinS);
  sim::Scenario scenario = change.on_car
                               ? sim::CarScenario(seed, end_s + 1)
                               : sim::HandHeldScenario(seed, end_s + 1);
  AddFaults({change.fault}, scenario);
  sim::Fault& fault = scenario.faults[0];
  fault.start_s = at_s;
  fault.imu = static_cast<int>(seed % scenario.imus.size());
  const std::set<std::string> culprit = {scenario.imus[fault.imu].id};

  Response response;
  const auto watch = [&](const Update& update, const sim::Simulator& source) {
    bench.Trace(update, source);
    const std::set<std::string> blamed = Blamed(update.estimate);
    if (blamed.empty()) return;
    response.delay_s = std::min(response.delay_s, source.time_s() - at_s);
    response.blamed_rightly &= change.on_car || blamed == culprit;
  };
  sim::Simulator simulator = Must(sim::Simulator::Create(scenario));
  Calibrator calibrator = Must(Calibrator::Create(simulator.Config()));
  while (simulator.time_s() < end_s &&
         (change.resolve || response.delay_s == sim::kForever)) {
    sim::Feed(simulator, calibrator, std::min(end_s, simulator.time_s() + 1),
              watch);
  }
  const Estimate& last = calibrator.estimate();
  response.error_m =
      sim::ScoreEstimate(last, sim::TruthFor(last, simulator)).worst.position_m;
  return response;
}

void MeasureChange(Bench& bench, const Change& change) {
  std::vector<double> delays_s;
  double worst_m = 0;
  int good = 0;
  for (const uint64_t seed : bench.Seeds(20)) {
    const Response r = Respond(bench, change, seed);
    delays_s.push_back(r.delay_s);
    worst_m = std::max(worst_m, r.error_m);
    if (r.delay_s >= 0 && r.delay_s <= change.report_within_s &&
        r.blamed_rightly && (!change.resolve || r.error_m <= kResolvedM)) {
      ++good;
      continue;
    }
    std::printf("%s, seed %" PRIu64 ": reported after %.1f s%s, %.2f mm off\n",
                change.name, seed, r.delay_s,
                r.blamed_rightly ? "" : ", wrong IMU", r.error_m * kMmPerM);
  }
  std::sort(delays_s.begin(), delays_s.end());
  std::printf(
      "%s: reported after a median %.1f s, at worst %.1f s (limit %g s)",
      change.name, delays_s[delays_s.size() / 2], delays_s.back(),
      change.report_within_s);
  if (change.resolve)
    std::printf("; then at worst %.2f mm off", worst_m * kMmPerM);
  std::puts("");
  bench.AtLeast(std::string(change.name) + ": trials that meet every limit",
                good, std::ceil(delays_s.size() * 19 / 20.0));
}

// Three IMUs on a van that is never touched, with all else going wrong.
sim::Scenario UntouchedVan(uint64_t seed, double hours) {
  sim::Scenario scenario = sim::CarScenario(seed, hours * kHourS);
  scenario.imus.push_back(sim::PaperRig(seed, 3)[2]);
  scenario.imus[2].position_m = {-0.9, -0.6, 0.2};
  scenario.imus[2].rate_hz = 125;
  sim::RandomizeOffsets(seed, 0.5, scenario.imus);
  scenario.motion = Must(sim::ParseMotion(
      "car:1500,parked:200,flat-car:700,car:900,parked:2500,car:2100,"
      "parked:9000,repeat"));
  AddFaults(
      {"bias-wander:imu=all,factor=2", "skew:ppm=80",
       "clock-wander:imu=imu2,ms=2,period=900", "jitter:imu=imu0,ms=0.3",
       "clock-step:s=-0.03,at=1000,every=2700",
       "clock-step:imu=all,s=1e8,at=6500", "clock-reset:imu=imu2,at=18000"},
      scenario);
  // Troubles that come and go, at a period that drifts against the schedule.
  constexpr double kCycleS = 5 * kHourS;
  for (int cycle = 0; cycle * kCycleS < scenario.duration_s; ++cycle) {
    const size_t first = scenario.faults.size();
    AddFaults(
        {"vibration:imu=all,rms=0.5,at=1200,until=5000",
         "broadband:imu=imu2,rms=0.7,at=2800,until=7000",
         "flex:mm=500,at=5900,until=9000",
         "bursts:imu=imu2,at=7200,until=12000", "dropout:at=3000,until=3090"},
        scenario);
    for (size_t i = first; i < scenario.faults.size(); ++i) {
      scenario.faults[i].start_s += cycle * kCycleS;
      scenario.faults[i].end_s += cycle * kCycleS;
    }
  }
  return scenario;
}

}  // namespace

void Knocks(Bench& bench) {
  for (const Change& change : kChanges) {
    if (bench.Wants(change.name)) MeasureChange(bench, change);
  }
}

void Quiet(Bench& bench) {
  const int hours = bench.options().trials.value_or(100);
  int alarms = 0;
  int monitored_s = 0;
  const sim::Outcome outcome = bench.Run(
      UntouchedVan(bench.Seeds(1)[0], hours),
      [&](const Update& update, const sim::Simulator& source) {
        monitored_s += update.estimate.health.monitored;
        for (const Event& event : update.events) {
          if (!IsAlarm(event)) continue;
          ++alarms;
          std::printf("%.0f s: %s\n", source.time_s(), event.message.c_str());
        }
      });
  std::printf("after %d h: %s, %.2f mm and %.3f deg off\n", hours,
              Name(outcome.estimate.health.state).data(),
              outcome.score.worst.position_m * kMmPerM,
              outcome.score.worst.orientation_rad * kDegPerRad);
  // Silence proves nothing unless the rig was being watched.
  bench.AtLeast("hours monitored", monitored_s / kHourS, 0.98 * hours - 0.2);
  bench.AtMost("alarms", alarms, 0);
}

}  // namespace rigcal::bench
