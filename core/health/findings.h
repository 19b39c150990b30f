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

// Whether no estimate with this finding is CALIBRATED.
inline bool RulesOutCalibration(FindingCode code) {
  using enum FindingCode;
  constexpr std::array kRuling = {
      kRateTooLow,     kAccelerometerUnits, kGyroUnits,
      kGravityRemoved, kLeftHandedAxes,     kStuckAxis,
      kNotRigid,       kUnrelatedMotion,    kDuplicateImu};
  return std::ranges::find(kRuling, code) != kRuling.end();
}

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_FINDINGS_H_
