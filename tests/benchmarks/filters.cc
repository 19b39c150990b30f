// The part on sensors whose low-pass filters differ.
#include <algorithm>
#include <cinttypes>
#include <cstdio>

#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/specs.h"
#include "rigcal/tests/benchmarks/bench.h"

namespace rigcal::bench {
namespace {

constexpr double kLimitSigmas = 4;

// An IMU's cutoffs, or 0 for no filter.
struct Cutoffs {
  double gyro_hz;
  double accelerometer_hz;
};

struct Pairing {
  const char* name;
  int order;
  Cutoffs fast;
  Cutoffs slow;
};

constexpr Pairing kPairings[] = {
    {"imus-42-5", 1, {42, 42}, {5, 5}},
    {"imus-40-5", 2, {40, 40}, {5, 5}},
    {"all-gyro40-accel5", 2, {40, 5}, {40, 5}},
    {"all-gyro4-accel10", 2, {4, 10}, {4, 10}},
    {"one-gyro4-accel10", 2, {0, 0}, {4, 10}},
};

struct Carrier {
  const char* name;
  sim::Scenario (*scenario)(uint64_t seed, double duration_s);
  double duration_s;
  double limit_mm;
};

constexpr Carrier kCarriers[] = {{"hand", sim::HandHeldScenario, 120, 1},
                                 {"car", sim::CarScenario, 600, 20}};

// Any four seeds in a row make each IMU the slow one, with and without filtered
// noise.
sim::Scenario Filtered(const Carrier& carrier, const Pairing& pairing,
                       uint64_t seed) {
  sim::Scenario scenario = carrier.scenario(seed, carrier.duration_s);
  scenario.imus.resize(2);
  const auto add = [&](int imu, sim::Sensor sensor, double cutoff_hz) {
    if (cutoff_hz == 0) return;
    scenario.faults.push_back({.kind = sim::FaultKind::kLowPass,
                               .imu = imu,
                               .frequency_hz = cutoff_hz,
                               .sensor = sensor,
                               .order = pairing.order,
                               .filters_noise = seed / 2 % 2 == 1});
  };
  const int slow_imu = static_cast<int>(seed % 2);
  for (const int imu : {0, 1}) {
    const Cutoffs& cutoffs = imu == slow_imu ? pairing.slow : pairing.fast;
    add(imu, sim::Sensor::kGyro, cutoffs.gyro_hz);
    add(imu, sim::Sensor::kAccelerometer, cutoffs.accelerometer_hz);
  }
  return scenario;
}

void Measure(Bench& bench, const Carrier& carrier, const Pairing& pairing) {
  const std::string name = std::string(carrier.name) + " " + pairing.name;
  if (!bench.Wants(name)) return;
  double worst_m = 0;
  double worst_sigmas = 0;
  int alarms = 0;
  int calibrated = 0;
  const std::vector<uint64_t> seeds = bench.Seeds(10);
  for (const uint64_t seed : seeds) {
    const sim::Scenario scenario = Filtered(carrier, pairing, seed);
    if (bench.options().verbose) {
      std::printf("seed %" PRIu64 ", %s", seed,
                  sim::Describe(scenario).c_str());
    }
    const sim::Outcome outcome = bench.Run(scenario);
    worst_m = std::max(worst_m, outcome.score.worst.position_m);
    worst_sigmas = std::max(worst_sigmas, outcome.score.worst_sigmas);
    alarms +=
        std::ranges::count_if(outcome.events, IsAlarm, &sim::TimedEvent::event);
    calibrated +=
        outcome.estimate.health.state == CalibrationState::kCalibrated;
  }
  std::printf("%s: %d of %zu end CALIBRATED\n", name.c_str(), calibrated,
              seeds.size());
  bench.AtMost(name + ": worst position, mm", worst_m * kMmPerM,
               carrier.limit_mm);
  bench.AtMost(name + ": worst axis, sd", worst_sigmas, kLimitSigmas);
  bench.AtMost(name + ": alarms", alarms, 0);
}

}  // namespace

void Filters(Bench& bench) {
  for (const Carrier& carrier : kCarriers) {
    for (const Pairing& pairing : kPairings) Measure(bench, carrier, pairing);
  }
}

}  // namespace rigcal::bench
