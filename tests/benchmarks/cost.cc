// The parts on what the estimator alone costs, without the simulator's share.
#include <malloc.h>

#include <cstdio>
#include <memory>

#include "rigcal/core/simulation/rigs.h"
#include "rigcal/tests/benchmarks/bench.h"

namespace rigcal::bench {
namespace {

// What "the same" allows for: the allocator's rounding, and a busy machine.
constexpr double kSameMemory = 1.05;
constexpr double kSameTime = 1.2;

struct Usage {
  double times_real_time = 0;
  double heap_kb = 0;
};

double HeapBytes() {
  const struct mallinfo2 heap = mallinfo2();
  return heap.uordblks + heap.hblkhd;
}

Usage Measure(int imus, double rate_hz, double duration_s) {
  sim::Scenario scenario = {.imus = sim::PaperRig(1, imus),
                            .duration_s = duration_s};
  for (sim::ImuModel& imu : scenario.imus) imu.rate_hz = rate_hz;
  sim::Simulator simulator = Must(sim::Simulator::Create(scenario));
  auto calibrator = std::make_unique<Calibrator>(
      Must(Calibrator::Create(simulator.Config())));
  double spent_s = 0;
  while (!simulator.done()) {
    const sim::Slice& slice = simulator.Next(1);
    spent_s -= ProcessorSeconds();
    for (int i = 0; i < imus; ++i)
      calibrator->AddSamples(i, slice[i]).IgnoreError();
    calibrator->Process();
    spent_s += ProcessorSeconds();
  }
  const CalibrationState state = calibrator->estimate().health.state;
  const double saved_kb = calibrator->Save().size() / 1e3;
  const double with_calibrator = HeapBytes();
  calibrator.reset();
  const Usage usage = {duration_s / spent_s,
                       (with_calibrator - HeapBytes()) / 1e3};
  std::printf(
      "%2d IMUs at %4g Hz for %5g s: %7.0f times real time, %6.0f kB held, "
      "%5.0f kB saved\n",
      imus, rate_hz, duration_s, usage.times_real_time, usage.heap_kb,
      saved_kb);
  if (state != CalibrationState::kCalibrated) {
    throw std::runtime_error("that run ended " + std::string(Name(state)) +
                             ", so its cost says nothing");
  }
  return usage;
}

}  // namespace

void Cost(Bench& bench) {
  constexpr double kUsualS = 600;
  constexpr double kShortS = 120;
  const Usage usual = Measure(4, 100, kUsualS);
  bench.AtLeast("4 IMUs at 100 Hz, times real time", usual.times_real_time,
                100);
  if (bench.Wants("duration")) {
    const Usage longer = Measure(4, 100, 10 * kUsualS);
    bench.AtMost("ten times the duration: time, ratio",
                 10 * usual.times_real_time / longer.times_real_time,
                 10 * kSameTime);
    bench.AtMost("ten times the duration: memory, ratio",
                 longer.heap_kb / usual.heap_kb, kSameMemory);
  }
  if (bench.Wants("rate")) {
    Measure(4, 20, kUsualS);
    const Usage faster = Measure(4, 1000, kUsualS);
    Measure(4, 8000, kShortS);
    bench.AtMost("ten times the sample rate: time, ratio",
                 usual.times_real_time / faster.times_real_time, 3);
  }
  if (bench.Wants("count")) {
    for (const int imus : {2, 8, 16}) Measure(imus, 100, kShortS);
    bench.AtLeast("32 IMUs at 200 Hz, times real time",
                  Measure(32, 200, kShortS).times_real_time, 10);
  }
}

void Memory(Bench& bench) {
  const int hours = bench.options().trials.value_or(24);
  const Usage early = Measure(4, 100, kHourS / 2);
  const Usage late = Measure(4, 100, hours * kHourS);
  bench.AtMost("memory at the end over that after half an hour",
               late.heap_kb / early.heap_kb, kSameMemory);
}

}  // namespace rigcal::bench
