#include "rigcal/core/simulation/imu_clock.h"

#include <algorithm>
#include <cmath>

namespace rigcal::simulation {
namespace {

// The samples of a burst are stamped this share of a period apart.
constexpr double kBurstSpacing = 0.005;
// Newton steps that invert the oscillator's nearly linear lead to rounding.
constexpr int kInversionSteps = 3;

int64_t ToNs(double seconds) { return std::llround(seconds * 1e9); }

}  // namespace

ImuClock::ImuClock(const Scenario& scenario, int imu)
    : rate_hz_(scenario.imus[imu].rate_hz),
      phase_(scenario.imus[imu].phase),
      origin_ns_(scenario.start_stamp_ns -
                 ToNs(scenario.imus[imu].time_offset_s)) {
  using enum FaultKind;
  skews_ = FaultsOf(scenario, imu, {kSkew});
  steps_ = FaultsOf(scenario, imu, {kClockStep});
  resets_ = FaultsOf(scenario, imu, {kClockReset});
  // The last estimate's time may be after the last sample, where nothing
  // happens.
  for (std::vector<ImuFault>* jumps : {&steps_, &resets_}) {
    std::erase_if(*jumps, [&](const ImuFault& jump) {
      return jump.start_s >= scenario.duration_s;
    });
    for (ImuFault& jump : *jumps)
      jump.end_s = std::min(jump.end_s, scenario.duration_s);
  }
  jitters_ = FaultsOf(scenario, imu, {kJitter});
  bursts_ = FaultsOf(scenario, imu, {kBursts});
  losses_ = FaultsOf(scenario, imu, {kLateStart, kDropout, kSampleLoss});
  for (const ImuFault& fault : FaultsOf(scenario, imu, {kWrongRate})) {
    rate_hz_ = scenario.imus[imu].rate_hz * fault.size;
  }
  for (const ImuFault& fault : FaultsOf(scenario, imu, {kEpoch})) {
    origin_ns_ = ToNs(fault.size);
  }
  for (const ImuFault& fault : FaultsOf(scenario, imu, {kClockWander})) {
    wanders_.emplace_back(fault.seed, fault.size, fault.period_s / 2);
  }
}

Jet ImuClock::LeadAt(double time_s) {
  Jet lead;
  for (const ImuFault& skew : skews_) {
    lead.value += skew.size * skew.ElapsedAt(time_s);
    if (skew.ActiveAt(time_s)) lead.rate += skew.size;
  }
  for (RandomCurve& wander : wanders_) lead = lead + wander.At(time_s);
  return lead;
}

double ImuClock::TimeOf(int64_t sample) {
  const double nominal_s = (sample + phase_) / rate_hz_;
  if (skews_.empty() && wanders_.empty()) return nominal_s;
  double time_s = nominal_s;
  for (int i = 0; i < kInversionSteps; ++i) {
    const Jet lead = LeadAt(time_s);
    time_s -= (time_s + lead.value - nominal_s) / (1 + lead.rate);
  }
  return time_s;
}

bool ImuClock::IsLost(int64_t sample, double time_s) const {
  return std::any_of(losses_.begin(), losses_.end(), [&](const ImuFault& loss) {
    if (loss.kind == FaultKind::kLateStart) return time_s < loss.start_s;
    return loss.ActiveAt(time_s) &&
           (loss.kind == FaultKind::kDropout ||
            Random(Subseed(loss.seed, sample)).Chance(loss.size));
  });
}

int64_t ImuClock::RunningNs(double time_s) {
  int64_t reading_ns = origin_ns_ + ToNs(time_s + LeadAt(time_s).value);
  for (const ImuFault& step : steps_) {
    if (time_s < step.start_s) continue;
    const auto repeats =
        static_cast<int64_t>(step.ElapsedAt(time_s) / step.period_s);
    reading_ns += (1 + repeats) * ToNs(step.size);
  }
  return reading_ns;
}

int64_t ImuClock::ReadingAt(double time_s) {
  double reset_s = -kForever;
  for (const ImuFault& reset : resets_) {
    if (time_s >= reset.start_s) reset_s = std::max(reset_s, reset.start_s);
  }
  return RunningNs(time_s) - (reset_s < 0 ? 0 : RunningNs(reset_s));
}

int64_t ImuClock::StampOf(int64_t sample, double time_s) {
  double error_s = 0;
  for (const ImuFault& jitter : jitters_) {
    if (!jitter.ActiveAt(time_s)) continue;
    error_s += jitter.size * Random(Subseed(jitter.seed, sample)).Normal();
  }
  for (const ImuFault& burst : bursts_) {
    if (!burst.ActiveAt(time_s)) continue;
    const int64_t length = std::llround(burst.size);
    const int64_t place = sample % length;
    error_s += (length - 1 - place) * (1 - kBurstSpacing) / rate_hz_;
  }
  return ReadingAt(time_s) + ToNs(error_s);
}

}  // namespace rigcal::simulation
