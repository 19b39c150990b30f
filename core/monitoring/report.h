// Writes the estimate of one second from the state of all stages.
#ifndef RIGCAL_CORE_MONITORING_REPORT_H_
#define RIGCAL_CORE_MONITORING_REPORT_H_

#include <span>
#include <vector>

#include "rigcal/core/estimation/estimator.h"
#include "rigcal/core/estimation/shared_scale.h"
#include "rigcal/core/input/input_monitor.h"
#include "rigcal/core/input/timeline.h"
#include "rigcal/core/monitoring/change_detector.h"
#include "rigcal/core/monitoring/supervisor.h"

namespace rigcal {

struct ReportSources {
  const RigConfig& config;
  const Timeline& timeline;
  std::span<const Track> tracks;
  std::span<const InputMonitor> inputs;
  const Estimator& estimator;
  const ChangeDetector& changes;
  SharedScale shared_scale;
  const Estimate& before;
};

struct Report {
  // Without its sequence. Its state is INITIALIZING or CONVERGING.
  Estimate estimate;
  std::vector<PoseKnowledge> poses;
};

// `factor` is the window's, if it has started.
Report MakeReport(const ReportSources& sources, const Dense& factor);

// What is known before any sample: nominal values, with the priors' widths.
Estimate PriorEstimate(const RigConfig& config);

}  // namespace rigcal

#endif  // RIGCAL_CORE_MONITORING_REPORT_H_
