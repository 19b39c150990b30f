// How much signal the bands of one block hold, against their noise.
#ifndef RIGCAL_CORE_MODEL_BAND_SIGNAL_H_
#define RIGCAL_CORE_MODEL_BAND_SIGNAL_H_

#include <array>
#include <vector>

#include "rigcal/core/model/motion_fit.h"

namespace rigcal {

// Whether each band adds, in any direction, enough to what the slower ones say
// to be worth linearizing. The fast bands hold most of the coefficients.
std::array<bool, kBands> TellingBands(const MotionFit& fit,
                                      const Spectrum& regressors);

// The accelerometers' mean position, by their weights in a band.
Vec3 CentreOf(const RigState& state, const MotionFit& fit, int band);

// For each member, the share of its extra derivatives in a band that is the
// rig's turning, and not noise. The force that the turning causes has the same
// share.
std::vector<double> TurningShares(const RigState& state, const MotionFit& fit,
                                  const Spectrum& regressors, int band);

}  // namespace rigcal

#endif  // RIGCAL_CORE_MODEL_BAND_SIGNAL_H_
