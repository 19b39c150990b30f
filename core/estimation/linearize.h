// A block's cost as a function of the calibration and its knot, with the motion
// eliminated.
#ifndef RIGCAL_CORE_ESTIMATION_LINEARIZE_H_
#define RIGCAL_CORE_ESTIMATION_LINEARIZE_H_

#include "rigcal/core/estimation/belief.h"
#include "rigcal/core/estimation/motion_fit.h"

namespace rigcal {

// The Jacobians are evaluated at `regressors`, which is the fitted motion with
// what is only noise taken out (see Excitation). The residuals are the fit's.
//
// A clock's column takes the jerk at the IMUs' centre, as the jerk of turning
// shifts with the gyros too. That part is the accelerometers' offsets': one
// column for all, unless they have been freed (accel_offsets.h).
Quadratic Linearize(const Layout& layout, const RigState& state,
                    const MotionFit& fit, const Spectrum& regressors,
                    bool accel_offsets_freed);

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_LINEARIZE_H_
