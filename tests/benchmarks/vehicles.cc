// The parts on what real vehicles do: poor motion, vibration and bad clocks.
#include <algorithm>
#include <array>
#include <cinttypes>
#include <cmath>
#include <cstdio>

#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/specs.h"
#include "rigcal/tests/benchmarks/bench.h"

namespace rigcal::bench {
namespace {

constexpr double kDriveS = 600;
constexpr double kCarLimitMm = 20;

bool IsCalibrated(const Estimate& estimate) {
  return estimate.health.state == CalibrationState::kCalibrated;
}

void Town(Bench& bench) {
  double worst_m = 0;
  Rms rms;
  int calibrated = 0;
  const std::vector<uint64_t> seeds = bench.Seeds(20);
  for (const uint64_t seed : seeds) {
    const sim::Outcome outcome = bench.Run(sim::CarScenario(seed, kDriveS));
    worst_m = std::max(worst_m, outcome.score.worst.position_m);
    rms.Add(outcome.score.worst.position_m);
    calibrated += IsCalibrated(outcome.estimate);
  }
  std::printf("town: RMSE %.2f mm; %d of %zu end CALIBRATED\n",
              rms.value() * kMmPerM, calibrated, seeds.size());
  bench.AtMost("town: worst position, mm", worst_m * kMmPerM, kCarLimitMm);
}

void Plane(Bench& bench) {
  double worst_m = 0;
  int as_expected = 0;
  const std::vector<uint64_t> seeds = bench.Seeds(20);
  for (const uint64_t seed : seeds) {
    sim::Scenario scenario = sim::CarScenario(seed, kDriveS);
    scenario.motion.legs = {{sim::MotionKind::kFlatCar}};
    const sim::Outcome outcome = bench.Run(scenario);
    const ImuEstimate& imu = outcome.estimate.imus[1];
    const Vector3& truth = outcome.truth.imus[1].position_m;
    worst_m = std::max(worst_m, std::hypot(imu.position_m.x - truth.x,
                                           imu.position_m.y - truth.y));
    as_expected += imu.position_unobserved == std::array{false, false, true} &&
                   !IsCalibrated(outcome.estimate);
  }
  bench.AtLeast("plane: trials with the height alone unobserved", as_expected,
                seeds.size());
  bench.AtMost("plane: worst horizontal position, mm", worst_m * kMmPerM,
               kCarLimitMm);
}

bool ClaimsSomething(const Estimate& estimate) {
  return estimate.health.state > CalibrationState::kConverging ||
         estimate.imus[1].position_unobserved != std::array{true, true, true};
}

// A second calibrator joins when the drive starts, and gets the same samples.
void Parked(Bench& bench) {
  constexpr double kParkedS = 8 * kHourS;
  int claims = 0;
  double worst_sigmas = 0;
  double worst_m = 0;
  for (const uint64_t seed : bench.Seeds(3)) {
    sim::Scenario scenario = sim::CarScenario(seed, kParkedS + kDriveS);
    scenario.motion.legs = {{sim::MotionKind::kParked, kParkedS},
                            {sim::MotionKind::kCar}};
    const sim::Outcome both = bench.Run(
        scenario, [&](const Update& update, const sim::Simulator& source) {
          claims +=
              source.time_s() <= kParkedS && ClaimsSomething(update.estimate);
        });
    sim::Simulator simulator = Must(sim::Simulator::Create(scenario));
    while (simulator.time_s() < kParkedS) simulator.Next(1);
    Calibrator drive = Must(Calibrator::Create(simulator.Config()));
    sim::Feed(simulator, drive, sim::kForever);
    worst_sigmas = std::max(
        worst_sigmas,
        sim::ScoreEstimate(drive.estimate(), both.estimate).worst_sigmas);
    worst_m = std::max(worst_m, both.score.worst.position_m);
  }
  bench.AtMost("parked 8 h: estimates that claim a position", claims, 0);
  bench.AtMost("parked, then driven: from the drive alone, sd", worst_sigmas,
               1);
  bench.AtMost("parked, then driven: worst position, mm", worst_m * kMmPerM,
               kCarLimitMm);
}

// The axis that is most standard deviations off, and when.
struct WorstAxis {
  void Consider(const sim::Score& score, double now_s) {
    for (const sim::AxisError& axis : score.axes) {
      if (axis.unobserved || axis.Sigmas() <= worst.Sigmas()) continue;
      worst = axis;
      time_s = now_s;
    }
  }
  void PrintIfOver(double sigmas, const char* among, uint64_t seed) const {
    if (worst.Sigmas() <= sigmas) return;
    std::printf("seed %" PRIu64 ": %s, imu%d's %s is %.1f sd off at %.0f s\n",
                seed, among, worst.imu, AxisName(worst).c_str(), worst.Sigmas(),
                time_s);
  }

  sim::AxisError worst;
  double time_s = 0;
};

// A base's clock that has just stepped back has shown the estimate's stamp
// twice, and the estimate may be of either moment.
sim::Score ScoreAtItsStamp(const Estimate& estimate,
                           const sim::Simulator& source) {
  const double time_s = source.TimeOfBaseStamp(estimate.data_time_ns);
  sim::Score score = sim::ScoreEstimate(estimate, source.TruthAt(time_s));
  for (const sim::Fault& step : source.scenario().faults) {
    if (step.kind != sim::FaultKind::kClockStep || step.size >= 0 ||
        time_s + step.size < 0)
      continue;
    const Estimate earlier = source.TruthAt(time_s + step.size);
    if (std::abs(earlier.data_time_ns - estimate.data_time_ns) > 100'000)
      continue;
    const sim::Score other = sim::ScoreEstimate(estimate, earlier);
    if (other.worst_sigmas < score.worst_sigmas) score = other;
  }
  return score;
}

struct Coverage {
  void Add(const sim::AxisError& axis) {
    if (axis.unobserved) return;
    ++axes;
    within += axis.Sigmas() <= 3;
    sigmas.Add(axis.Sigmas());
  }
  double Percent() const { return 100.0 * within / axes; }

  int axes = 0;
  int within = 0;
  Rms sigmas;
};

}  // namespace

void Car(Bench& bench) {
  if (bench.Wants("town")) Town(bench);
  if (bench.Wants("plane")) Plane(bench);
  if (bench.Wants("parked")) Parked(bench);
}

void Honesty(Bench& bench) {
  std::array<Coverage, std::size(kQuantityNames)> by_quantity;
  Coverage all;
  double worst_calibrated = 0;
  int calibrated = 0;
  int alarms = 0;
  const std::vector<uint64_t> seeds = bench.Seeds(200);
  for (const uint64_t seed : seeds) {
    const sim::Scenario scenario = sim::RandomScenario(seed);
    if (bench.options().verbose)
      std::fputs(sim::Describe(scenario).c_str(), stdout);
    WorstAxis on_the_way, at_the_end;
    const sim::Outcome outcome = bench.Run(
        scenario, [&](const Update& update, const sim::Simulator& source) {
          alarms += std::count_if(update.events.begin(), update.events.end(),
                                  IsAlarm);
          if (!IsCalibrated(update.estimate)) return;
          on_the_way.Consider(ScoreAtItsStamp(update.estimate, source),
                              source.time_s());
        });
    for (const sim::AxisError& axis : outcome.score.axes) {
      all.Add(axis);
      by_quantity[static_cast<int>(axis.quantity)].Add(axis);
    }
    at_the_end.Consider(outcome.score, scenario.duration_s);
    at_the_end.PrintIfOver(4, "in the last estimate", seed);
    on_the_way.PrintIfOver(5, "while CALIBRATED", seed);
    worst_calibrated = std::max(worst_calibrated, on_the_way.worst.Sigmas());
    calibrated += IsCalibrated(outcome.estimate);
  }
  for (size_t i = 0; i < by_quantity.size(); ++i) {
    std::printf("%-13s %5d axes, %6.2f %% within 3 sd, RMS %.2f sd\n",
                kQuantityNames[i], by_quantity[i].axes,
                by_quantity[i].Percent(), by_quantity[i].sigmas.value());
  }
  std::printf("%d of %zu end CALIBRATED; %d false alarms\n", calibrated,
              seeds.size(), alarms);
  bench.AtLeast("reported axes of last estimates within 3 sd, %", all.Percent(),
                99);
  bench.AtMost("worst axis of any CALIBRATED estimate, sd", worst_calibrated,
               5);
}

void Clocks(Bench& bench) {
  constexpr const char* kFaults[] = {
      "skew:ppm=200",
      "skew:ppm=-200,imu=imu0",
      "bursts:samples=4",
      "bursts:samples=5,imu=all",
      "jitter:ms=1,imu=all",
      "clock-step:s=1e8,at=40",
      "clock-step:s=1e8,at=40,imu=imu0",
      "clock-step:s=1e8,at=40,imu=all",
      "clock-reset:at=40",
      "clock-reset:at=40,imu=all",
      "clock-step:s=0.05,at=20,every=30",
      "clock-step:s=-0.004,at=20,every=30",
      "clock-wander:ms=1,period=120",
      "epoch",
  };
  for (const std::string fault : kFaults) {
    if (!bench.Wants(fault)) continue;
    double worst_m = 0;
    for (const uint64_t seed : bench.Seeds(10)) {
      sim::Scenario scenario = sim::HandHeldScenario(seed, 120);
      AddFaults({fault}, scenario);
      worst_m = std::max(worst_m, bench.Run(scenario).score.worst.position_m);
    }
    bench.AtMost(fault + ": worst position, mm", worst_m * kMmPerM, 1);
  }
}

}  // namespace rigcal::bench
