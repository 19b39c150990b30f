#include "rigcal/tests/benchmarks/bench.h"

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <numeric>

#include "rigcal/core/simulation/specs.h"
#include "rigcal/tests/support/shared_data.h"

namespace rigcal::bench {

std::vector<uint64_t> Bench::Seeds(int usual) const {
  if (options_.seed) return {*options_.seed};
  std::vector<uint64_t> seeds(options_.trials.value_or(usual));
  std::iota(seeds.begin(), seeds.end(), options_.first_seed);
  return seeds;
}

bool Bench::Wants(const std::string& name) const {
  return name.find(options_.only) != std::string::npos;
}

void Bench::Judge(const std::string& what, double value, const char* relation,
                  double limit, bool passed) {
  std::printf("%s  %-62s %10.4g  (%s %.4g)\n", passed ? "pass" : "FAIL",
              what.c_str(), value, relation, limit);
  if (!passed) ++failures_;
}

void Bench::AtMost(const std::string& what, double value, double limit) {
  Judge(what, value, "at most", limit, value <= limit);
}

void Bench::AtLeast(const std::string& what, double value, double limit) {
  Judge(what, value, "at least", limit, value >= limit);
}

void Bench::Trace(const Update& update, const sim::Simulator& simulator) const {
  if (!options_.verbose) return;
  for (const Event& event : update.events) {
    std::printf("%8.2f s  %s %s %s: %s\n", simulator.time_s(),
                Name(event.type).data(), event.code.c_str(),
                event.imu_id.c_str(), event.message.c_str());
  }
  const Estimate& estimate = update.estimate;
  if (estimate.sequence % 10 != 0) return;
  const sim::Score score =
      sim::ScoreEstimate(estimate, sim::TruthFor(estimate, simulator));
  std::printf("%8.2f s  %-12s worst %.3f mm, %.4f deg, %.4f ms, %.1f sd\n",
              simulator.time_s(), Name(estimate.health.state).data(),
              score.worst.position_m * kMmPerM,
              score.worst.orientation_rad * kDegPerRad,
              score.worst.time_offset_s * kMsPerS, score.worst_sigmas);
}

sim::Outcome Bench::Run(const sim::Scenario& scenario,
                        const sim::Observer& observer,
                        const std::optional<RigConfig>& config) const {
  const auto watch = [&](const Update& update, const sim::Simulator& source) {
    Trace(update, source);
    if (observer) observer(update, source);
  };
  sim::Outcome outcome = Must(sim::RunScenario(scenario, watch, config));
  if (options_.verbose) {
    std::fputs(sim::Describe(outcome.estimate, outcome.score).c_str(), stdout);
  }
  return outcome;
}

batch::Solution Bench::RunBatch(const sim::Scenario& scenario,
                                const std::optional<RigConfig>& config) const {
  constexpr double kSliceS = 0.25;
  sim::Simulator simulator = Must(sim::Simulator::Create(scenario));
  batch::Calibrator calibrator =
      Must(batch::Calibrator::Create(config.value_or(simulator.Config())));
  while (!simulator.done()) {
    const absl::Status added = calibrator.Add(simulator.Next(kSliceS));
    if (!added.ok()) throw std::runtime_error(added.ToString());
  }
  batch::Solution solution = Must(std::move(calibrator).Solve());
  if (options_.verbose) {
    const Estimate& estimate = solution.estimate;
    const sim::Score score =
        sim::ScoreEstimate(estimate, sim::TruthFor(estimate, simulator));
    std::printf("batch, %d rounds: %s", solution.rounds,
                sim::Describe(estimate, score).c_str());
  }
  return solution;
}

std::string DataFile(const std::string& relative) {
  if (std::getenv("RIGCAL_DATA_DIR") == nullptr) {
    throw std::runtime_error("set RIGCAL_DATA_DIR to the public recordings");
  }
  return DataPath(relative);
}

void AddFaults(std::initializer_list<std::string> specs,
               sim::Scenario& scenario) {
  for (const std::string& spec : specs) {
    scenario.faults.push_back(Must(sim::ParseFault(spec, scenario.imus)));
  }
}

std::string AxisName(const sim::AxisError& axis) {
  std::string name = kQuantityNames[static_cast<int>(axis.quantity)];
  if (axis.quantity == sim::Quantity::kTimeOffset) return name;
  return name + " " + "xyz"[axis.axis];
}

bool IsAlarm(const Event& event) {
  return event.type == EventType::kMountMoved;
}

double ProcessorSeconds() {
  timespec now = {};
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
  return now.tv_sec + 1e-9 * now.tv_nsec;
}

void Rms::Add(double value) {
  squares_ += value * value;
  ++count_;
}

void Rms::Add(const Rms& other) {
  squares_ += other.squares_;
  count_ += other.count_;
}

double Rms::value() const {
  return count_ > 0 ? std::sqrt(squares_ / count_) : NAN;
}

}  // namespace rigcal::bench
