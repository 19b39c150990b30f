#include "rigcal/core/health/events.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "rigcal/core/health/findings.h"

namespace rigcal {

Event EventAt(const Estimate& estimate, EventType type, std::string message) {
  Event event;
  event.type = type;
  event.estimate_sequence = estimate.sequence;
  event.data_time_ns = estimate.data_time_ns;
  event.state = estimate.health.state;
  event.message = std::move(message);
  return event;
}

std::optional<Event> ReplacementEvent(const Estimate& estimate,
                                      const Explanation& change) {
  if (change.cause == Cause::kMoved || change.keys.size() == 1)
    return std::nullopt;
  const std::string &first = change.keys[0].owner,
                    &last = change.keys.back().owner;
  Event event = EventAt(
      estimate, EventType::kImuReplaced,
      absl::StrCat(
          first == last ? first : absl::StrCat("either ", first, " or ", last),
          " has another misalignment or scale than before this trip, "
          "as a new unit in the same seat would. They are learnt "
          "again: then accept the calibration, and export it"));
  event.imu_id = first;
  return event;
}

std::vector<Event> EventsBetween(const Estimate& before,
                                 const Estimate& after) {
  std::vector<Event> events;
  const auto add = [&](EventType type, const Finding& finding,
                       std::string message) {
    Event& event =
        events.emplace_back(EventAt(after, type, std::move(message)));
    event.code = Name(finding.code);
    event.imu_id = finding.imu_id;
  };
  const Trip& trip = after.trip;
  // A state from before trips were counted is in its first.
  if (trip.number > before.trip.number &&
      (trip.number > 1 || !trip.id.empty())) {
    events.push_back(EventAt(
        after, EventType::kTripStarted,
        absl::StrCat("trip ", trip.number,
                     trip.id.empty() ? "" : absl::StrCat(" (", trip.id, ")"),
                     " began")));
  }
  for (const Finding& finding : before.health.findings) {
    if (IsAdvice(finding.code) ||
        Holds(after.health.findings, finding.code, finding.imu_id))
      continue;
    add(EventType::kFindingCleared, finding,
        absl::StrCat(std::string(Name(finding.code)), " no longer holds",
                     finding.imu_id.empty() ? "" : " for ", finding.imu_id));
  }
  for (const Finding& finding : after.health.findings) {
    if (IsAdvice(finding.code) ||
        Holds(before.health.findings, finding.code, finding.imu_id))
      continue;
    add(finding.code == FindingCode::kMountMoved ? EventType::kMountMoved
                                                 : EventType::kFindingRaised,
        finding, finding.message);
  }
  if (before.health.state != after.health.state) {
    events.push_back(
        EventAt(after, EventType::kStateChanged,
                absl::StrCat("the state went from ",
                             std::string(Name(before.health.state)), " to ",
                             std::string(Name(after.health.state)))));
  }
  return events;
}

}  // namespace rigcal
