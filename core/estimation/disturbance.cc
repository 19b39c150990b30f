#include "rigcal/core/estimation/disturbance.h"

#include <algorithm>
#include <cmath>

#include "rigcal/core/estimation/noise.h"

namespace rigcal {
namespace {

// Blocks overlap, so one event reaches into this many segments.
constexpr int kSegmentsOfAnEvent = 3;

// The accelerometers' mean square residual in the two fastest bands, or
// infinity if they have none.
float FastLevel(const Segment& segment) {
  float power = 0, freedom = 0;
  for (const SegmentImu& imu : segment.imus) {
    power += imu.residuals.power.bottomRightCorner<2, 3>().sum();
    freedom += imu.residuals.freedom.bottomRightCorner<2, 3>().sum();
  }
  return freedom > 0 ? power / freedom : INFINITY;
}

}  // namespace

bool NoiseHasRisen(const Segments& segments, int live) {
  constexpr float kVarianceRatio = 10;
  float before = INFINITY, lately = INFINITY;
  for (int age = 0; age < live; ++age) {
    const std::optional<Motion>& motion = segments.rbegin()[age].motion;
    if (!motion) continue;
    float& least = age < kSegmentsOfAnEvent ? lately : before;
    least = std::min(
        least, motion->noise.block<kRigidBands - 1, 3>(1, kForceColumn).sum());
  }
  return std::isfinite(lately) && lately > kVarianceRatio * before;
}

bool IsShock(const Segments& segments, int index) {
  constexpr float kVarianceRatio = 20;
  float before = INFINITY;
  for (int i = std::max(index - kSegmentsOfAnEvent, 0); i < index; ++i)
    before = std::min(before, FastLevel(segments[i]));
  return FastLevel(segments[index]) > kVarianceRatio * before;
}

}  // namespace rigcal
