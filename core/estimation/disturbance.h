// Notices when the noise jumps. The first seconds after that have too few
// residuals to show their errors, and would outweigh all that follow.
#ifndef RIGCAL_CORE_ESTIMATION_DISTURBANCE_H_
#define RIGCAL_CORE_ESTIMATION_DISTURBANCE_H_

#include "rigcal/core/estimation/segment.h"

namespace rigcal {

// Whether the last segments are far noisier than one of the last `live` was
// taken to be.
bool NoiseHasRisen(const Segments& segments, int live);

// Whether a segment's fast residuals are far above those just before it. Each
// IMU then rings in its own way, and that fits some wrong lever arm.
bool IsShock(const Segments& segments, int index);

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_DISTURBANCE_H_
