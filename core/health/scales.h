// What the estimate says of the sensors' scales, delays and clock rates.
#ifndef RIGCAL_CORE_HEALTH_SCALES_H_
#define RIGCAL_CORE_HEALTH_SCALES_H_

#include "rigcal/core/health/writer.h"

namespace rigcal {

// Returns the variance, as a share of each lever arm, that is left by signs of
// an error which all accelerometers, or the rig's clock, may have.
double AddScaleFindings(const FindingWriter& writer);

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_SCALES_H_
