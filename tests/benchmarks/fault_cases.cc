#include "rigcal/tests/benchmarks/fault_cases.h"

#include <cmath>

#include "absl/strings/str_format.h"

namespace rigcal::bench {

FaultCase DrawFault(simulation::Random& random, bool on_wheels) {
  using enum FindingCode;
  using absl::StrFormat;
  const auto below = [&](int count) {
    return static_cast<int>(random.Uniform(0, count));
  };
  const auto spread = [&](double low, double high) {
    return std::exp(random.Uniform(std::log(low), std::log(high)));
  };
  const bool gyro = random.Chance(0.5);
  const char* const sensor = gyro ? "gyro" : "accel";
  const char axis = "xyz"[below(3)];
  const double factor =
      std::exp((random.Chance(0.5) ? 1 : -1) * spread(0.05, 2.1));
  const double share = random.Uniform(0, 1);
  const auto between = [&](double low, double high) {
    return low + share * (high - low);
  };
  const std::vector axes = {kLeftHandedAxes, kAxesDiffer};
  const std::vector stamps = {kStampJitter, kStampBursts, kSamplesDropped};
  const std::vector<FaultCase> all = {
      {"gyro gain",
       StrFormat("gain:sensor=gyro,factor=%g", factor),
       {kGyroUnits, kScaleUnknown, kScaleContradicted}},
      {"accelerometer gain",
       StrFormat("gain:sensor=accel,factor=%g", factor),
       {kAccelerometerUnits, kScaleUnknown, kScaleContradicted}},
      {"negated", StrFormat("gain:sensor=%s,factor=-1", sensor), axes, true,
       !gyro},
      {"mirrored", StrFormat("mirrored-axis:sensor=%s,axis=%c", sensor, axis),
       axes},
      {"turned",
       StrFormat("sensor-turned:sensor=%s,axis=%c,deg=%d", sensor, axis,
                 90 * (1 + below(3))),
       axes},
      {"columns swapped", "columns-swapped:", {kColumnsSwapped}},
      {"held",
       StrFormat("held:sensor=%s,hz=%g", random.Chance(0.3) ? "both" : sensor,
                 spread(10, 60)),
       {kReadingsRepeated}},
      {"either fires",
       StrFormat("either-fires:hz=%g", between(20, 50)),
       {kReadingsRepeated}},
      {"freezes",
       StrFormat("freezes:ms=%g,every=%g", between(50, 400), spread(1, 8)),
       {kReadingsRepeated}},
      {"zeros",
       StrFormat("zeros:sensor=%s,percent=%g", sensor, spread(1, 50)),
       {kZeroReadings}},
      {"wrapping",
       StrFormat("wrapping:limit=%g",
                 on_wheels ? between(0.25, 0.5) : between(1.2, 3)),
       {kClipping}},
      {"dead band",
       StrFormat("dead-band:limit=%g", spread(0.003, 0.05)),
       {kZeroReadings}},
      {"stamps repeat", StrFormat("repeated-stamps:samples=%d", 2 + below(4)),
       stamps},
      {"stamps step back",
       StrFormat("backward-stamps:percent=%g", spread(0.2, 5)), stamps},
      {"loss",
       StrFormat("sample-loss:percent=%g", between(5, 50)),
       {kSamplesLost}},
      {"holes",
       StrFormat("holes:ms=%g,every=%g", between(20, 80), spread(0.2, 0.7)),
       {kSamplesLost}},
      {"accelerometer late",
       StrFormat("accel-lag:ms=%g", between(10, 100)),
       {kAccelerometerLate}},
      {"rate changes",
       StrFormat("thinned:samples=%d", 2 + below(3)),
       {kRateMismatch}},
      {"counted stamps",
       StrFormat("counted-stamps:percent=%g",
                 (gyro ? 1 : -1) * between(0.5, 5)),
       {kRateMismatch, kScaleUnknown}},
      {"warm-up",
       StrFormat("warm-up:deg-s=%g,period=%g", between(0.5, 3),
                 spread(30, 300)),
       {}},
      {"aliasing",
       StrFormat("vibration:rms=%g,hz=%g", spread(0.2, 2), between(97, 103)),
       {kHighNoise},
       false}};
  return all[below(std::ssize(all))];
}

}  // namespace rigcal::bench
