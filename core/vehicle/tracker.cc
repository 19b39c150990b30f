#include "rigcal/core/vehicle/tracker.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace rigcal::vehicle {
namespace {

// Gravity's direction is lost over longer times. A stretch that has shown
// nothing by then goes on, as gentle driving needs that.
constexpr int kUsualSteps = 300;
constexpr int kFewestSteps = 100;
// Until so many stretches are in, the open one is fitted as it grows.
constexpr int kYoungStretches = 6;
constexpr int kYoungIntervalSteps = 50;
constexpr int kSharpeningStretches = 20;

constexpr double kShortestSpeedIntervalS = 0.045;
// Speeds may come this much after the samples of their time.
constexpr double kSpeedLagS = kAllowedLagS;
constexpr double kLongestSpeedDelayS = 2;
constexpr double kHighestReading = 1e4;

Reference ReferenceAt(const Placement& placement, int64_t sharpening) {
  return {placement.vehicle_from_imu,
          placement.covariance.bottomRightCorner<3, 3>(), sharpening};
}

}  // namespace

void Tracker::AddSpeeds(std::span<const SpeedSample> speeds) {
  for (const SpeedSample& sample : speeds) {
    if (!(std::abs(sample.speed_m_s) < kHighestReading)) continue;
    // By the stamp alone, so that batching changes nothing.
    constexpr auto kSlotNs =
        static_cast<int64_t>(1e9 * kShortestSpeedIntervalS);
    if (!queued_speeds.empty() &&
        queued_speeds.back().stamp_ns / kSlotNs == sample.stamp_ns / kSlotNs)
      continue;
    queued_speeds.push_back(sample);
    if (queued_speeds.size() <= kMostQueuedSpeeds) continue;
    queued_speeds.pop_front();
    has_speed = true;
  }
}

void Tracker::TakeSpeeds(int64_t origin_ns) {
  const double end_s = stretch.end_s() - kSpeedLagS;
  // After a clock has gone back, the last ones of before would wait for ever.
  const auto back = std::ranges::adjacent_find(
      queued_speeds, [](const SpeedSample& a, const SpeedSample& b) {
        return SecondsBetween(a.stamp_ns, b.stamp_ns) < -kSpeedLagS;
      });
  if (back != queued_speeds.end() &&
      SecondsBetween(origin_ns, queued_speeds.front().stamp_ns) >
          end_s + 2 * kSpeedLagS)
    queued_speeds.erase(queued_speeds.begin(), back + 1);

  std::vector<SpeedReading>& taken = stretch.speeds;
  for (; !queued_speeds.empty(); queued_speeds.pop_front()) {
    const SpeedSample& sample = queued_speeds.front();
    const double time_s = SecondsBetween(origin_ns, sample.stamp_ns);
    if (time_s > end_s) break;
    has_speed = true;
    if (time_s > stretch.start_s - kLongestSpeedDelayS &&
        (taken.empty() ||
         time_s > taken.back().time_s + kShortestSpeedIntervalS / 2))
      taken.push_back({time_s, sample.speed_m_s});
  }
}

void Tracker::Follow(const ImuConfig& base, const History& history,
                     int64_t origin_ns, bool sound) {
  if (history.empty()) return;
  const double end_s = history.back().end_s();
  // The history keeps far more than the second that is new.
  constexpr double kLongestBacklogS = 3;
  if (!sound || !(std::abs(end_s - stretch.end_s()) < kLongestBacklogS)) {
    Close(base);
    stretch.start_s = sound ? end_s - 1 : end_s;
  }
  for (int i = 0;
       i < kLongestBacklogS / kStepS && stretch.end_s() + kStepS <= end_s;
       ++i) {
    const std::optional<Step> step = StepAt(history, base, stretch.end_s());
    if (!step) {
      Close(base);
      stretch.start_s += kStepS;
      continue;
    }
    stretch.steps.push_back(*step);
    if (stretch.steps.size() % kYoungIntervalSteps != 0) continue;
    TakeSpeeds(origin_ns);
    Review(base);
  }
  TakeSpeeds(origin_ns);
}

StretchFit Tracker::Fit(const ImuConfig& base) const {
  const Evidence total = consensus.Total(open);
  return FitStretch(
      stretch, base, biases,
      total.stretches > 0 ? std::optional(total.forward) : std::nullopt);
}

void Tracker::Review(const ImuConfig& base) {
  const auto steps = std::ssize(stretch.steps);
  const bool is_due = steps % kUsualSteps == 0;
  if (!is_due && (steps < kFewestSteps || shown >= kYoungStretches)) return;
  const StretchFit fit = Fit(base);
  if (steps >= kLongestStretchSteps ||
      (is_due && fit.driving != Driving::kTooLittle && !fit.is_gentle)) {
    return Close(fit);
  }
  open.reset();
  if (fit.driving == Driving::kShown) open = fit.evidence;
}

void Tracker::Close(const ImuConfig& base) {
  Close(stretch.steps.size() >= kFewestSteps ? Fit(base) : StretchFit());
}

void Tracker::Close(const StretchFit& fit) {
  stretch = {.start_s = stretch.end_s(), .steps = {}, .speeds = {}};
  open.reset();
  if (fit.speed != SpeedUse::kUntested) speed = fit.speed;
  if (fit.driving == Driving::kNotOnWheels) {
    ++not_on_wheels;
    // They may be the cause.
    biases.reset();
  }
  if (fit.driving != Driving::kShown) {
    constexpr double kAging = 1.3;
    if (biases) biases->stddevs *= kAging;
    if (biases && biases->stddevs.tail<3>().maxCoeff() > kUsualRateErrorRadS)
      biases.reset();
    return;
  }
  ++shown;
  not_on_wheels = 0;
  biases = fit.biases;
  const std::optional<Placement> before_turn = consensus.Add(fit.evidence);
  if (!reference || reference->sharpening <= 0) return;
  if (before_turn) {
    reference = ReferenceAt(*before_turn, 0);
  } else if (const std::optional<Placement> now = placement()) {
    reference = ReferenceAt(*now, reference->sharpening - 1);
  }
}

void Tracker::BeginTrip(const ImuConfig& base) {
  Close(base);
  biases.reset();
  // Under another load it would be blunted, unless it is still rough.
  if (reference &&
      reference->sharpening <= kSharpeningStretches - kYoungStretches)
    reference->sharpening = 0;
  consensus.BeginTrip();
  not_on_wheels = 0;
  had_speed = std::exchange(has_speed, false);
}

void Tracker::Watch() {
  if (const std::optional<Placement> now = placement())
    reference = ReferenceAt(*now, kSharpeningStretches);
}

std::optional<Placement> Tracker::placement() const {
  const Evidence total = consensus.Total(open);
  if (!(total.advance_m >= kDecisiveAdvanceM)) return std::nullopt;
  return consensus.PlaceHonestly(total);
}

size_t Tracker::memory_bytes() const {
  return sizeof *this + queued_speeds.size() * sizeof(SpeedSample) +
         stretch.steps.capacity() * sizeof(Step) +
         stretch.speeds.capacity() * sizeof(SpeedReading) +
         consensus.recent.capacity() * sizeof(Consensus::Recent);
}

}  // namespace rigcal::vehicle
