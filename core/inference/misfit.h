// Tells an IMU that does not move with the others from one that is only noisy.
// Noise is spread over all frequencies; a wrong pose or clock, or a joint,
// leaves a share of the motion itself, which is slow.
#ifndef RIGCAL_CORE_INFERENCE_MISFIT_H_
#define RIGCAL_CORE_INFERENCE_MISFIT_H_

#include <vector>

#include "rigcal/core/inference/explanation.h"
#include "rigcal/core/inference/noise.h"

namespace rigcal {

// That an IMU has strayed in the last two segments.
std::vector<Explanation> ExplainByStraying(const Segments& segments,
                                           const NoiseModel& noise, int anchor);

// Whether the segment would show a step of the IMU's clock, and shows none.
bool SeesOffset(const Segment& segment, const NoiseModel& noise, int imu);

// Whether the IMU took part in half of the remembered segments. Until then,
// errors that have yet to be learnt leave a misfit too.
bool IsSettled(const Segments& segments, int imu);

// The share of the recent slow motion that this IMU does not follow, by the
// worse of its sensors, over what a rigid body may leave.
double LastingMisfit(const RigConfig& config, const Segments& segments,
                     const NoiseModel& noise, int imu);

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_MISFIT_H_
