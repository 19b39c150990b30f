// Names the fault of a sensor for which no rigid mounting fits. Each fault is a
// model of its own, which must leave a fifth of the residual or less.
#ifndef RIGCAL_CORE_INFERENCE_DIAGNOSIS_H_
#define RIGCAL_CORE_INFERENCE_DIAGNOSIS_H_

#include <optional>

#include "rigcal/core/inference/alignment.h"
#include "rigcal/core/inference/rotation_fit.h"

namespace rigcal {

// The share of the variance that a model which fits may leave.
inline constexpr double kMostUnexplained = 0.3;
// Forces that vary by less than this may be noise, which matches nothing.
inline constexpr double kClearForceMS2 = 0.2;
// Sensors that differ by this factor do so by more than scale and bias can.
inline constexpr double kSmallestWrongFactor = 1.12;

// How much later the other IMU's accelerometer is than the reference's, or 0.
double FindDelayS(const Frames& reference, const Frames& other,
                  const BestRotation& proper);

// An accelerometer with a wrong scale or no gravity, or a sensor whose axes are
// mirrored or not its partner's. `rig_from_imu` is the other IMU's map.
std::optional<Alignment> FindFaultOfOne(const Moments& moments,
                                        const BestRotation& proper,
                                        const Mat3& rig_from_imu);

// Whether the forces differ by more than a joint would leave, given the share
// of the gyros' variance that is unexplained.
bool IsShaken(const Moments& moments, double rate_unexplained);

// A fault that both IMUs share leaves them in agreement, and where the rig
// hardly tilts, gravity does not show it either. The centripetal force does.
void CheckCentripetalForce(const Moments& moments, const BestRotation& proper,
                           Alignment& alignment);

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_DIAGNOSIS_H_
