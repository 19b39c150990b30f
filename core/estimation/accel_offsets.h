// How far each accelerometer's delay is from its gyro's.
//
// The make of the parts and their filter settings decide it, so the IMUs are
// taken to share one value. Stamp errors and scale errors feign differences of
// a tenth of a millisecond, and fitting those would move the poses. Each IMU
// gets a value of its own once the data show a difference too large for that.
#ifndef RIGCAL_CORE_ESTIMATION_ACCEL_OFFSETS_H_
#define RIGCAL_CORE_ESTIMATION_ACCEL_OFFSETS_H_

#include "rigcal/core/estimation/belief.h"

namespace rigcal {

// Sets the offsets' own block of `information` to their prior, tied together.
void TieAccelOffsets(const Layout& layout, Dense& information);

// Whether the data contradict the tie. `factor` is the Cholesky factor of the
// state's information, which is `dispersion` times too large.
bool AccelOffsetsDiffer(const Layout& layout, const RigState& state,
                        const Dense& factor, double dispersion);

// Takes the tie out again, and keeps all that the data said.
void UntieAccelOffsets(Belief& belief);

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_ACCEL_OFFSETS_H_
