// Findings about scales that were held, until the data contradicted them.
#ifndef RIGCAL_CORE_HEALTH_SCALES_H_
#define RIGCAL_CORE_HEALTH_SCALES_H_

#include <vector>

#include "rigcal/core/estimate.h"
#include "rigcal/core/inference/estimator.h"

namespace rigcal {

void AddScaleFindings(const RigConfig& config, const Estimator& estimator,
                      std::vector<Finding>& findings);

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_SCALES_H_
