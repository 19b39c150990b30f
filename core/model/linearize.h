// A second's cost as a function of the blocks, with the motion eliminated.
//
// The residuals are exact, so what the Jacobians leave out cannot bias an
// estimate; it can only cost a little efficiency. They leave out on purpose:
//  - Noise. They are evaluated at `regressors`, the fitted motion with what is
//    only noise taken out (inference/excitation.h), not at each IMU's readings.
//  - Bands that add under 3 % to what the slower ones say (band_signal.h).
//  - That the gyros' weights in α differ from axis to axis, and but for the
//    offsets from band to band.
//  - A skew's effect within two seconds. It acts through the offsets.
//  - For a filter, that a coefficient holds more than one frequency, and what
//    it does to ωωᵀ. So a filter that all sensors share is exactly blind.
#ifndef RIGCAL_CORE_MODEL_LINEARIZE_H_
#define RIGCAL_CORE_MODEL_LINEARIZE_H_

#include "rigcal/core/model/motion_fit.h"
#include "rigcal/core/solver/belief.h"

namespace rigcal {

// `fit` must have been made at `state`. Channels that no block of the layout
// adds to cost nothing.
Quadratic Linearize(const RigConfig& config, const Layout& layout,
                    const RigState& state, const MotionFit& fit,
                    const Spectrum& regressors);

}  // namespace rigcal

#endif  // RIGCAL_CORE_MODEL_LINEARIZE_H_
