// Findings about how the IMUs agree with each other.
#ifndef RIGCAL_CORE_HEALTH_AGREEMENT_H_
#define RIGCAL_CORE_HEALTH_AGREEMENT_H_

#include "rigcal/core/health/writer.h"

namespace rigcal {

void AddAgreementFindings(const FindingWriter& writer);

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_AGREEMENT_H_
