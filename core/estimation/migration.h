// Carries what an earlier release learnt over into today's unknowns.
#ifndef RIGCAL_CORE_ESTIMATION_MIGRATION_H_
#define RIGCAL_CORE_ESTIMATION_MIGRATION_H_

#include "rigcal/core/estimation/belief.h"

namespace rigcal {

// The costs of version 1 lack each IMU's kAccelOffset, which gets its prior.
Belief WithAccelOffsets(const Belief& version_1);

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_MIGRATION_H_
