#include "rigcal/core/pipeline/pipeline.h"

#include <Eigen/LU>
#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "rigcal/core/health/events.h"
#include "rigcal/core/health/observability.h"
#include "rigcal/core/health/report.h"
#include "rigcal/core/math/prefetch.h"

namespace rigcal {
namespace {

// One clock may stamp all IMUs. Their offsets then survive its step.
void IgnoreSharedJump(std::span<const Track> tracks,
                      std::span<ImuCondition> conditions) {
  const double least_s =
      std::ranges::min(conditions, {}, &ImuCondition::jump_s).jump_s;
  for (size_t n = 0; n < tracks.size(); ++n) {
    // Some may have lost samples too.
    const double jump_s = conditions[n].jump_s;
    if (jump_s == 0 ||
        std::abs(std::remainder(jump_s - least_s,
                                tracks[n].clock().period_s())) > kSmallestStepS)
      return;
  }
  for (ImuCondition& condition : conditions) condition.jump_s = 0;
}

// The later of two IMUs with the same samples is left out.
void NoteCopies(std::span<InputMonitor> inputs,
                std::span<ImuCondition> conditions) {
  for (int n = 1; n < std::ssize(inputs); ++n) {
    int original = 0;
    while (original < n && !inputs[n].Repeats(inputs[original])) ++original;
    inputs[n].NoteCopyOf(original < n ? original : -1);
    conditions[n].sound &= inputs[n].copy_of() < 0;
  }
}

}  // namespace

Pipeline::Pipeline(RigConfig rig)
    : config(std::move(rig)),
      inputs(config.imus.size()),
      estimate(PriorEstimate(config)) {
  std::vector<double> nominal_offsets_s;
  for (const ImuConfig& imu : config.imus) {
    nominal_offsets_s.push_back(tracks.empty() ? 0
                                               : imu.time_offset_s.value_or(0));
    tracks.emplace_back(imu);
  }
  timeline = Timeline(nominal_offsets_s);
  StartAfresh();
}

std::optional<Update> Pipeline::Step() {
  Prefetch(tracks.data(), tracks.size());
  Prefetch(inputs.data(), inputs.size());
  if (timeline.trip_begins() && timeline.trips().number > 1) BeginTrip();
  bool any_samples = false;
  const std::vector<ImuCondition> conditions = Screen(any_samples);
  if (Misled()) estimator = Estimator(config);
  const News news =
      estimator.Step({config, timeline.now_s(), tracks, conditions,
                      static_cast<double>(timeline.trips().first_second)});
  NoteClocks(news);
  if (tracker) {
    tracker->Follow(config.imus[0], tracks[0].history(), timeline.origin_ns(0),
                    conditions[0].sound);
  }
  if (!any_samples && !news.broke_down) return std::nullopt;

  Report report =
      MakeReport({config, timeline, tracks, inputs, estimator, news, estimate,
                  acceptance.watching(), tracker ? &*tracker : nullptr});
  report.estimate.sequence = estimate.sequence + 1;
  Decision decision = acceptance.Judge(config, news, report);
  if (tracker && !tracker->reference && report.vehicle &&
      report.vehicle->shortfall <= kEntryShare)
    tracker->Watch();
  if (news.adopted) {
    if (auto event = ReplacementEvent(report.estimate, *news.adopted))
      decision.events.push_back(*std::move(event));
  }
  return Publish(std::move(report.estimate), std::move(decision));
}

std::optional<Update> Pipeline::TellIgnored() {
  Estimate next = estimate;
  DropCounts all;
  for (int n = 0; n < std::ssize(tracks); ++n) {
    const DropCounts& drops = timeline.drops(n);
    const ImuHealth health = inputs[n].Health(tracks[n], drops);
    next.imus[n].health.dropped_duplicate = health.dropped_duplicate;
    next.imus[n].health.dropped_late = health.dropped_late;
    all.resent += drops.resent;
    all.older += drops.older;
  }
  const DropCounts before = std::exchange(told, all);
  std::vector<std::string> reasons;
  if (all.resent > before.resent)
    reasons.push_back(absl::StrCat(all.resent - before.resent,
                                   " samples that the rig has seen before"));
  if (all.older > before.older)
    reasons.push_back(absl::StrCat(all.older - before.older,
                                   " samples from before its newest log"));
  if (reasons.empty()) return std::nullopt;
  ++next.sequence;
  std::vector<Event> events = {
      EventAt(next, EventType::kSamplesIgnored,
              absl::StrCat(absl::StrJoin(reasons, " and "), " were ignored"))};
  return Publish(std::move(next), {std::move(events), {}});
}

void Pipeline::BeginTrip() {
  if (tracker) tracker->BeginTrip(config.imus[0]);
  for (size_t n = 0; n < tracks.size(); ++n) {
    tracks[n] = Track(config.imus[n], tracks[n].counts());
    inputs[n].BeginTrip(tracks[n].counts());
  }
}

bool Pipeline::SharesStamps() const {
  return std::ranges::all_of(tracks, [&](const Track& track) {
    return track.clock().InStepWith(tracks[0].clock());
  });
}

// The offsets by which the IMUs' samples are cut into seconds. IMUs that share
// their stamps are cut alike, so that their clocks stay in step.
std::vector<double> Pipeline::CutsS() const {
  std::vector<double> offsets_s = estimator.NextOffsetsS();
  const auto [least_s, most_s] = std::ranges::minmax(offsets_s);
  if (most_s - least_s < kFrameSpacingS && SharesStamps())
    std::ranges::fill(offsets_s, least_s);
  return offsets_s;
}

std::vector<ImuCondition> Pipeline::Screen(bool& any_samples) {
  std::vector<double> offsets_s = CutsS();
  if (timeline.trip_begins()) std::ranges::fill(offsets_s, 0);
  std::vector<ImuCondition> conditions;
  const bool in_step = SharesStamps();
  for (int n = 0; n < std::ssize(tracks); ++n) {
    const Delivery delivery = timeline.Take(n);
    const double end_s = timeline.now_s() - offsets_s[n];
    any_samples |= !delivery.readings.empty();
    const uint64_t clipped = tracks[n].counts().clipped;
    tracks[n].Append(delivery, end_s,
                     in_step && n > 0 ? tracks.data() : nullptr);
    const ImuState& state = estimator.state()[n];
    conditions.push_back(inputs[n].Update(
        delivery, tracks[n], timeline.drops(n), end_s,
        {state.rig_from_gyro().transpose() * state.map.gyro,
         ToEigen(config.imus[n].accelerometer_scale.value_or(kIdentityMatrix3))
             .inverse()}));
    const bool ruled_out =
        (inputs[n].checks().has_samples() && !conditions[n].sound) ||
        inputs[n].copy_of() >= 0 || IsFaultOfOne(estimator.member(n).verdict);
    timeline.NoteFaulty(n, ruled_out ? delivery.readings.size()
                                     : tracks[n].counts().clipped - clipped);
  }
  NoteCopies(inputs, conditions);
  const bool swinging = std::ranges::any_of(
      inputs,
      [](const InputMonitor& input) { return input.checks().swinging(); });
  for (InputMonitor& input : inputs) input.checks().NoteRigTurning(swinging);
  IgnoreSharedJump(tracks, conditions);
  if (SharesStamps()) {
    for (ImuCondition& condition : conditions) {
      condition.clock_event = condition.stepped_alone = false;
      condition.jump_s = 0;
      condition.shares_stamps = true;
      condition.shares_clock = !tracks[0].clock().even();
    }
  }
  return conditions;
}

void Pipeline::NoteClocks(const News& news) {
  for (int n = 0; n < std::ssize(tracks); ++n) {
    if (!news.clock_steps_s.empty() && news.clock_steps_s[n] != 0)
      inputs[n].NoteClockStep(news.clock_steps_s[n]);
    if (estimator.member(n).verdict == Verdict::kUnrelated)
      timeline.PlaceByArrival(n, estimator.NextOffsetsS());
  }
}

Update Pipeline::Publish(Estimate next, Decision decision) {
  for (const Revision& revision : decision.revisions)
    estimator.Apply(config, revision);
  std::ranges::move(EventsBetween(estimate, next),
                    std::back_inserter(decision.events));
  estimate = std::move(next);
  return {estimate, std::move(decision.events)};
}

// IMUs that all have the same wrong unit agree, and may have joined before it
// showed.
bool Pipeline::Misled() const {
  for (int n = 0; n < std::ssize(inputs) && !acceptance.watching(); ++n) {
    if (!inputs[n].checks().gravity().verdict().sound() &&
        estimator.member(n).standing != Standing::kWaiting)
      return true;
  }
  return false;
}

void Pipeline::StartAfresh() {
  estimator = Estimator(config);
  if (config.vehicle != Vehicle::kNone) tracker = vehicle::Tracker();
  acceptance = Acceptance(
      {.estimate = {}, .imus = std::vector<Watch>(config.imus.size())});
}

absl::StatusOr<Update> Pipeline::Accept() {
  Estimate next = estimate;
  absl::StatusOr<Decision> decision = acceptance.Accept(next);
  if (!decision.ok()) return decision.status();
  if (tracker) tracker->Watch();
  return Publish(std::move(next), *std::move(decision));
}

Update Pipeline::Reset() {
  StartAfresh();
  timeline.ForgetSeen();
  for (size_t n = 0; n < tracks.size(); ++n) {
    tracks[n] = Track(config.imus[n], tracks[n].counts());
  }
  Estimate next = PriorEstimate(config);
  next.sequence = estimate.sequence + 1;
  next.data_time_ns = estimate.data_time_ns;
  next.trip = estimate.trip;
  std::vector<Event> events = {
      EventAt(next, EventType::kReset, "all that was learnt was discarded")};
  return Publish(std::move(next), {std::move(events), {}});
}

Update Pipeline::Relearn(RigConfig rig) {
  Pipeline fresh(std::move(rig));
  fresh.acceptance = acceptance.Heir(estimate, fresh.config);
  if (const auto& accepted = acceptance.calibration();
      fresh.tracker && accepted)
    fresh.tracker->reference = ReferenceFrom(*accepted, fresh.config);
  Estimate next = std::exchange(fresh.estimate, std::move(estimate));
  *this = std::move(fresh);
  next.sequence = estimate.sequence + 1;
  acceptance.Describe(next);
  std::vector<Event> events = {EventAt(
      next, EventType::kReset,
      "all that was learnt was discarded" + acceptance.WhatStays(next))};
  return Publish(std::move(next), {std::move(events), {}});
}

}  // namespace rigcal
