// Questions about an estimate's findings.
#ifndef RIGCAL_CORE_HEALTH_FINDINGS_H_
#define RIGCAL_CORE_HEALTH_FINDINGS_H_

#include <algorithm>
#include <array>
#include <span>
#include <string_view>

#include "rigcal/core/estimate.h"

namespace rigcal {

inline bool Holds(std::span<const Finding> findings, FindingCode code,
                  std::string_view imu_id) {
  return std::ranges::any_of(findings, [&](const Finding& finding) {
    return finding.code == code && finding.imu_id == imu_id;
  });
}

// Whether it is a fault of a sensor or its driver, which says nothing against a
// pose that was learnt before it.
inline bool IsSensorFault(FindingCode code) {
  using enum FindingCode;
  constexpr std::array kFaults = {
      kRateTooLow,     kAccelerometerUnits, kGyroUnits,
      kGravityRemoved, kLeftHandedAxes,     kStuckAxis,
      kAxesDiffer,     kColumnsSwapped,     kDuplicateImu};
  return std::ranges::find(kFaults, code) != kFaults.end();
}

// Whether no estimate with this finding is CALIBRATED.
inline bool RulesOutCalibration(FindingCode code) {
  return IsSensorFault(code) || code == FindingCode::kNotRigid ||
         code == FindingCode::kUnrelatedMotion ||
         code == FindingCode::kOpposesNominal;
}

// Advice comes and goes with the motion, and is no event.
inline bool IsAdvice(FindingCode code) {
  return code == FindingCode::kNeedsMotion ||
         code == FindingCode::kPositionUnobserved ||
         code == FindingCode::kOrientationUnobserved;
}

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_FINDINGS_H_
