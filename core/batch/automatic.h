// A second's cost by automatic differentiation: what model/linearize.h works
// out by hand, with none of its derivatives.
//
// The residuals are those of the samples. Plain least squares would also
// differentiate the samples' noise, and take that for excitation. So the same
// equations are differentiated at a twin of the second, in which each IMU reads
// exactly what the regressors imply. The slopes by clocks and filters come from
// the samples (timed_spectrum.h), scaled by the share of them that is signal.
// For samples without noise, and their own motion as the regressors, the twin
// is the second itself and the Jacobian is exact, except that filters have no
// slopes above 4 Hz.
#ifndef RIGCAL_CORE_BATCH_AUTOMATIC_H_
#define RIGCAL_CORE_BATCH_AUTOMATIC_H_

#include <span>

#include "rigcal/core/batch/weighing.h"

namespace rigcal::batch {

// The motion is eliminated. `histories` has one for each IMU of the rig.
Quadratic LinearizeAutomatically(const RigConfig& config, const Layout& layout,
                                 const RigState& state,
                                 std::span<const History> histories,
                                 const Weighing& weighing);

}  // namespace rigcal::batch

#endif  // RIGCAL_CORE_BATCH_AUTOMATIC_H_
