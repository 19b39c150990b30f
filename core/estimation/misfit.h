// Tells an IMU that does not move with the others from one that is only noisy.
// Noise is spread over all frequencies; a wrong pose or clock, or a joint,
// leaves a share of the motion itself, which is slow.
#ifndef RIGCAL_CORE_ESTIMATION_MISFIT_H_
#define RIGCAL_CORE_ESTIMATION_MISFIT_H_

#include <optional>

#include "rigcal/core/estimation/window.h"

namespace rigcal {

// The IMU that the newest segment contradicts most, if any does so grossly.
std::optional<int> WorstMisfit(const Segment& segment, const SegmentNews& news);

// Whether a bias would have to jump further than biases do.
bool JumpedImplausibly(const SegmentImu& imu);

// In how many of the remembered segments the IMU took part.
int SecondsFitted(const Window& window, int imu);

// Of the recent slow motion's RMS, the share that this IMU does not follow, by
// the worse of its sensors. Zero where that is too little to matter.
double LastingMisfit(const Window& window, int imu);

// Above this share, the IMUs are not on one rigid body.
inline constexpr double kNotRigidShare = 0.025;

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_MISFIT_H_
