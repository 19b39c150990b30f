// Writes the estimate of one second from the state of all stages.
#ifndef RIGCAL_CORE_HEALTH_REPORT_H_
#define RIGCAL_CORE_HEALTH_REPORT_H_

#include <span>
#include <vector>

#include "rigcal/core/health/in_vehicle.h"
#include "rigcal/core/inference/estimator.h"
#include "rigcal/core/input/timeline.h"

namespace rigcal {

struct ReportSources {
  const RigConfig& config;
  const Timeline& timeline;
  std::span<const Track> tracks;
  std::span<const InputMonitor> inputs;
  const Estimator& estimator;
  const News& news;
  const Estimate& before;
  // Whether this estimator's poses are being watched for drift.
  bool watched = false;
  // Null without a vehicle.
  const vehicle::Tracker* tracker = nullptr;
};

enum class PoseKnowledge {
  // It is not being estimated, or is in doubt.
  kNone,
  kRough,
  // Good enough to be accepted.
  kWatchable,
};

struct Report {
  // Without its sequence. Its state is INITIALIZING or CONVERGING.
  Estimate estimate;
  std::vector<PoseKnowledge> poses;
  std::optional<VehicleVerdict> vehicle;
};

Report MakeReport(const ReportSources& sources);

// What is known before any sample: nominal values, with the priors' widths.
Estimate PriorEstimate(const RigConfig& config);

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_REPORT_H_
