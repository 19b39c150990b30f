// Tells an IMU that does not move with the others from one that is only noisy.
// Noise is spread over all frequencies; a wrong pose or clock, or a joint,
// leaves a share of the motion itself, which is slow.
#ifndef RIGCAL_CORE_INFERENCE_MISFIT_H_
#define RIGCAL_CORE_INFERENCE_MISFIT_H_

#include <vector>

#include "rigcal/core/inference/explanation.h"
#include "rigcal/core/inference/noise.h"

namespace rigcal {

// In m/s² for each rad/s: more than a joint leaves, by gravity and by its arm.
inline constexpr double kFastestSwayM = 25;

struct Misfit {
  // The share of the recent slow motion that an IMU does not follow, by the
  // worse of its sensors, over what a rigid body may leave.
  double share = 0;
  // Whether its gyro agrees too well for that. A loose mount turns as it sways,
  // so this is vibration that aliases.
  bool shaken = false;
};

// That an IMU has strayed in the last two segments.
std::vector<Explanation> ExplainByStraying(const Segments& segments,
                                           const NoiseModel& noise, int anchor);

// Whether the segment would show a step of the IMU's clock, and shows none.
bool SeesOffset(const Segment& segment, const NoiseModel& noise, int imu);

// Whether the IMU took part in half of the remembered segments. Until then,
// errors that have yet to be learnt leave a misfit too.
bool IsSettled(const Segments& segments, int imu);

// The mean square of a sensor's motion up to 8 Hz, over all segments.
double RecentPower(const Segments& segments, Sensor sensor);

Misfit LastingMisfit(const RigConfig& config, const Segments& segments,
                     const NoiseModel& noise, int imu);

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_MISFIT_H_
