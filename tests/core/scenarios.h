// Short ways to build scenarios and to look at what came of them.
#ifndef RIGCAL_TESTS_CORE_SCENARIOS_H_
#define RIGCAL_TESTS_CORE_SCENARIOS_H_

#include <algorithm>
#include <numbers>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "rigcal/core/simulation/evaluation.h"
#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/specs.h"

namespace rigcal {

namespace sim = simulation;

inline constexpr double kDegree = std::numbers::pi / 180;

inline sim::Scenario With(sim::Scenario scenario,
                          const std::vector<std::string>& faults) {
  for (const std::string& fault : faults)
    scenario.faults.push_back(sim::ParseFault(fault, scenario.imus).value());
  return scenario;
}

inline sim::Scenario Moving(sim::Scenario scenario, const std::string& motion) {
  scenario.motion = sim::ParseMotion(motion).value();
  return scenario;
}

inline sim::Outcome Calibrate(const sim::Scenario& scenario,
                              const sim::Observer& observer = {}) {
  return sim::RunScenario(scenario, observer).value();
}

// The IMUs that a finding names.
inline std::vector<std::string> Named(const Estimate& estimate,
                                      FindingCode code) {
  std::vector<std::string> ids;
  for (const Finding& finding : estimate.health.findings) {
    if (finding.code == code) ids.push_back(finding.imu_id);
  }
  return ids;
}

// When the first event of a type came, or never.
inline double TimeOf(const sim::Outcome& outcome, EventType type) {
  const auto first = std::ranges::find(
      outcome.events, type,
      [](const sim::TimedEvent& timed) { return timed.event.type; });
  return first == outcome.events.end() ? sim::kForever : first->time_s;
}

inline bool EverCalibrated(const sim::Outcome& outcome) {
  return std::ranges::any_of(outcome.events, [](const sim::TimedEvent& timed) {
    return timed.event.state == CalibrationState::kCalibrated;
  });
}

}  // namespace rigcal

#endif  // RIGCAL_TESTS_CORE_SCENARIOS_H_
