#include "rigcal/core/batch/restate.h"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>

#include "rigcal/core/health/observability.h"

namespace rigcal::batch {
namespace {

Matrix3 ScaleOf(const std::optional<Matrix3>& stated, const Mat3& correction) {
  return ToMatrix3(ToEigen(stated.value_or(kIdentityMatrix3)) *
                   correction.inverse());
}

void RestateSensors(const ImuConfig& config, const ImuState& imu,
                    ImuEstimate& out) {
  out.accelerometer_bias_m_s2 = ToVector3(imu.map.accel_bias);
  out.gyro_bias_rad_s = ToVector3(imu.map.gyro_bias);
  out.accelerometer_scale =
      ScaleOf(config.accelerometer_scale, imu.accel_correction);
  out.gyroscope_scale = ScaleOf(config.gyroscope_scale, imu.gyro_correction);
  out.accelerometer_filter = imu.map.accel_unfilter.Describe();
  out.gyroscope_filter = imu.map.gyro_unfilter.Describe();
  out.accelerometer_delay_s = -imu.map.accel_offset_s;
  out.gyro_misalignment = ToQuaternion(imu.gyro_from_imu);
}

// The reported offset also holds what only the input stages know, so it is
// changed by the difference.
void RestateClock(const Eigen::Vector2d& online, const SensorMap& base,
                  const SensorMap& imu, ImuEstimate& out) {
  out.clock_skew = imu.skew - base.skew;
  out.time_offset_s += imu.offset_s - base.offset_s - online[0] +
                       (out.clock_skew - online[1]) * kSegmentDelayS;
}

void RestatePose(const ImuConfig& config, const ImuState& base,
                 const ImuState& imu, ImuEstimate& out) {
  // The pose is in doubt.
  if (out.orientation_unobserved == std::array{true, true, true}) return;
  const Mat3 base_from_rig = base.rig_from_imu.transpose();
  const Mat6 covariance = Eigen::Map<const Mat6>(out.pose_covariance.data());
  RelativeImu relative{
      .position_m = base_from_rig * (imu.position_m - base.position_m),
      .base_from_imu = base_from_rig * imu.rig_from_imu,
      .pose_covariance = covariance,
      .model_covariance = covariance};
  ReturnBlindDirectionsToPrior(config, relative);
  out.position_m = ToVector3(relative.position_m);
  out.orientation = ToQuaternion(relative.base_from_imu);
}

}  // namespace

void Restate(const RigConfig& config, const RecordedSecond& second,
             const RigState& state, Estimate& estimate) {
  const auto& clocks = second.offsets_and_skews;
  for (int n = 0; n < std::ssize(state); ++n) {
    ImuEstimate& out = estimate.imus[n];
    if (clocks[n] || second.usable[n])
      RestateSensors(config.imus[n], state[n], out);
    if (n == 0 || !clocks[n] || !clocks[0]) continue;
    RestateClock(*clocks[n] - *clocks[0], state[0].map, state[n].map, out);
    RestatePose(config.imus[n], state[0], state[n], out);
  }
}

double SigmasApart(const Estimate& a, const Estimate& b) {
  double worst = 0;
  const auto note = [&](const Vec3& difference, const Vector3& stddev) {
    if (!difference.allFinite()) worst = INFINITY;
    for (int axis = 0; axis < 3; ++axis) {
      const double unit = ToEigen(stddev)[axis];
      if (unit > 0) worst = std::max(worst, std::abs(difference[axis]) / unit);
    }
  };
  const auto turn = [](const Quaternion& to, const Quaternion& from) {
    return Log(ToEigen(to) * ToEigen(from).transpose());
  };
  for (size_t n = 0; n < a.imus.size(); ++n) {
    const ImuEstimate &x = a.imus[n], &y = b.imus[n];
    note(ToEigen(x.position_m) - ToEigen(y.position_m), x.position_stddev_m);
    note(turn(x.orientation, y.orientation), x.orientation_stddev_rad);
    note(turn(x.gyro_misalignment, y.gyro_misalignment),
         x.gyro_misalignment_stddev_rad);
    note({x.time_offset_s - y.time_offset_s, 0, 0},
         {x.time_offset_stddev_s, 0, 0});
  }
  return worst;
}

}  // namespace rigcal::batch
