// The part of an unknown scale error that all IMUs of a rig share. It goes
// straight into the lever arms.
//
// For accelerometers no residual shows it. For gyros only the ratio of
// centripetal to tangential force does, and filters and aliasing upset that
// ratio by a few per cent. So both are held at nominal, and their uncertainty
// is added to what is reported, unless the gyros' error is too large to
// mistake.
#ifndef RIGCAL_CORE_ESTIMATION_SHARED_SCALE_H_
#define RIGCAL_CORE_ESTIMATION_SHARED_SCALE_H_

#include "rigcal/core/estimation/model.h"
#include "rigcal/core/input/track.h"
#include "rigcal/core/math/dense.h"

namespace rigcal {

// The standard deviation of the gyros' mean scale, while it is held and after
// it has been freed.
inline constexpr double kHeldGyroScale = 0.0015;
inline constexpr double kFreeGyroScale = 0.2;

bool AllScalesUnknown(const RigConfig& config,
                      std::optional<Matrix3> ImuConfig::*scale);

struct SharedScale {
  // Of the lever arms' relative error.
  double variance = 0;
  // The gyros' reading over the truth, as estimated.
  double gyro_scale = 1;
  // Whether the data contradict the held value beyond doubt.
  bool must_be_freed = false;
};

// `factor` is the Cholesky factor of the state's information, which is
// `dispersion` times too large.
SharedScale AssessSharedScale(const RigConfig& config,
                              std::span<const Track> tracks,
                              const RigState& state, const Dense& factor,
                              double dispersion, bool freed);

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_SHARED_SCALE_H_
