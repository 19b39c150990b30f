// Findings about how the IMUs agree with each other.
#ifndef RIGCAL_CORE_HEALTH_AGREEMENT_H_
#define RIGCAL_CORE_HEALTH_AGREEMENT_H_

#include <span>
#include <vector>

#include "rigcal/core/estimate.h"
#include "rigcal/core/inference/estimator.h"
#include "rigcal/core/input/input_monitor.h"

namespace rigcal {

// `before` are the last second's, which hold on until they clearly end.
void AddAgreementFindings(const RigConfig& config, const Estimator& estimator,
                          std::span<const InputMonitor> inputs,
                          std::span<const Finding> before,
                          std::vector<Finding>& findings);

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_AGREEMENT_H_
