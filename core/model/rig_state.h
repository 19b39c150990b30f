// The sensor model of Lee, Hanley and Bretl, with each sensor behind its own
// filter. In the rig's frame and time, for each IMU:
//
//   R Ka (Da accelerometer - ba) = f + α × p + ω × (ω × p)
//   R Gᵀ Kg (Dg gyro - bg)       = ω
//
// D undoes a filter's shape and a delay. Above the rigid bands, p includes the
// flex. The rig's frame and clock are those of no IMU in particular, so that
// the base can be knocked, drop out or step its clock like any other.
#ifndef RIGCAL_CORE_MODEL_RIG_STATE_H_
#define RIGCAL_CORE_MODEL_RIG_STATE_H_

#include <vector>

#include "rigcal/core/math/dense.h"
#include "rigcal/core/model/kinds.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/core/spectrum/spectrum.h"

namespace rigcal {

// K is a gain, times I + S, times the inverse of the stated scale, with S lower
// triangular. These are the row and column of S for each of a scale's six
// channels.
inline constexpr int kScaleRow[6] = {0, 1, 2, 1, 2, 2};
inline constexpr int kScaleColumn[6] = {0, 1, 2, 0, 0, 1};

// One IMU at one second.
struct ImuState {
  Vec3 ArmIn(int band) const {
    return band < kRigidBands ? position_m : position_m + flex_m;
  }
  Mat3 rig_from_gyro() const {
    return rig_from_imu * gyro_from_imu.transpose();
  }

  Vec3 position_m;
  Vec3 flex_m;
  Mat3 rig_from_imu;
  Mat3 gyro_from_imu;
  // What each sensor's readings have stepped by, inverted, and that times I +
  // S.
  double accel_gain;
  double gyro_gain;
  Mat3 accel_correction;
  Mat3 gyro_correction;
  // From readings to the left sides of the equations.
  SensorMap map;
};

using RigState = std::vector<ImuState>;

// The index of the IMU that owns a block, or -1.
int ImuOf(const RigConfig& config, const Key& key);

// From each column to the channels that it adds to. IMU n's are numbered from
// n * kChannelsEnd.
std::vector<Link> ChannelLinks(const RigConfig& config, const Layout& layout);

// `time_s` is the rig time at which the values hold.
RigState StateOf(const RigConfig& config, const Layout& layout,
                 const Eigen::VectorXd& values, double time_s);

}  // namespace rigcal

#endif  // RIGCAL_CORE_MODEL_RIG_STATE_H_
