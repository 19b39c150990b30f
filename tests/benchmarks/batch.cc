// The part in which the batch method referees the window.
#include <algorithm>
#include <cinttypes>
#include <cstdio>

#include "rigcal/core/simulation/rigs.h"
#include "rigcal/tests/benchmarks/bench.h"

namespace rigcal::bench {
namespace {

constexpr double kLimitSigmas = 0.3;

struct Case {
  const char* name;
  sim::Scenario (*scenario)(uint64_t seed, double duration_s);
  double duration_s;
  int imus;
  std::vector<std::string> faults;
};

void Compare(Bench& bench, const Case& c) {
  if (!bench.Wants(c.name)) return;
  double worst = 0, seconds = 0;
  int unsettled = 0;
  Rms apart, online_m, batch_m;
  const std::vector<uint64_t> seeds = bench.Seeds(3);
  for (const uint64_t seed : seeds) {
    sim::Scenario scenario = c.scenario(seed, c.duration_s);
    scenario.imus.resize(c.imus);
    for (const std::string& fault : c.faults) AddFaults({fault}, scenario);
    const double start_s = ProcessorSeconds();
    const batch::Solution solution = bench.RunBatch(scenario);
    seconds += ProcessorSeconds() - start_s;
    unsettled += !solution.converged;

    for (const sim::AxisError& axis :
         sim::ScoreEstimate(solution.online, solution.estimate).axes) {
      if (axis.unobserved) continue;
      apart.Add(axis.Sigmas());
      worst = std::max(worst, axis.Sigmas());
      if (axis.Sigmas() > kLimitSigmas)
        std::printf("seed %" PRIu64 ": imu%d's %s is %.2f sd apart\n", seed,
                    axis.imu, AxisName(axis).c_str(), axis.Sigmas());
    }
    const Estimate truth = Must(sim::Simulator::Create(scenario)).TruthAt(0);
    online_m.Add(sim::ScoreEstimate(solution.online, truth).worst.position_m);
    batch_m.Add(sim::ScoreEstimate(solution.estimate, truth).worst.position_m);
  }
  std::printf(
      "%s: %.3f sd apart RMS; online %.3g mm, batch %.3g mm; %.1f s a trial\n",
      c.name, apart.value(), online_m.value() * kMmPerM,
      batch_m.value() * kMmPerM, seconds / seeds.size());
  bench.AtMost(std::string(c.name) + ": window against batch, worst axis, sd",
               worst, kLimitSigmas);
  bench.AtMost(std::string(c.name) + ": solves that did not converge",
               unsettled, 0);
}

}  // namespace

void Batch(Bench& bench) {
  const Case cases[] = {
      {"hand", sim::HandHeldScenario, 120, 4, {}},
      {"unknown scales", sim::HandHeldScenario, 120, 4, {"scale:imu=all"}},
      {"low-pass",
       sim::HandHeldScenario,
       600,
       2,
       {"low-pass:imu=imu0,hz=42", "low-pass:hz=5"}},
      {"car", sim::CarScenario, 600, 2, {}}};
  for (const Case& c : cases) Compare(bench, c);
  BatchBiases(bench);
}

}  // namespace rigcal::bench
