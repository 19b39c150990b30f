// What an operator is told has happened.
#ifndef RIGCAL_CORE_HEALTH_EVENTS_H_
#define RIGCAL_CORE_HEALTH_EVENTS_H_

#include <optional>
#include <string>
#include <vector>

#include "rigcal/core/estimate.h"
#include "rigcal/core/inference/explanation.h"

namespace rigcal {

// The events that lead from one estimate to the next.
std::vector<Event> EventsBetween(const Estimate& before, const Estimate& after);

// For a change of a unit that has been proven, if it is more than a unit's own
// ageing.
std::optional<Event> ReplacementEvent(const Estimate& estimate,
                                      const Explanation& change);

// An event that comes with `estimate`.
Event EventAt(const Estimate& estimate, EventType type, std::string message);

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_EVENTS_H_
