#include "rigcal/core/estimation/model.h"

#include <Eigen/LU>

namespace rigcal {
namespace {

Mat3 Rescaled(const Mat3& unscale, const double* change) {
  Mat3 factor = Mat3::Identity();
  for (int i = 0; i < 6; ++i)
    factor(kScaleRow[i], kScaleColumn[i]) += change[i];
  return factor * unscale;
}

void ScaleDifference(const Mat3& from, const Mat3& to, double* change) {
  const Mat3 difference = (to - from) * from.inverse();
  for (int i = 0; i < 6; ++i)
    change[i] = difference(kScaleRow[i], kScaleColumn[i]);
}

}  // namespace

SensorMap ImuState::Map(double knot_s) const {
  return {.gyro = rig_from_gyro() * gyro_unscale,
          .accel = rig_from_imu * accel_unscale,
          .gyro_bias = knot.gyro_bias,
          .accel_bias = knot.accel_bias,
          .offset_s = knot.offset_s,
          .skew = knot.skew,
          .epoch_s = knot_s};
}

Layout LayoutOf(const RigConfig& config) {
  Layout layout{.imus = static_cast<int>(config.imus.size())};
  for (const ImuConfig& imu : config.imus) {
    layout.with_scale |= !imu.accelerometer_scale || !imu.gyroscope_scale;
  }
  return layout;
}

RigState InitialState(const RigConfig& config) {
  RigState state;
  for (const ImuConfig& imu : config.imus) {
    ImuState& added = state.emplace_back();
    added.accel_unscale =
        ToEigen(imu.accelerometer_scale.value_or(kIdentityMatrix3)).inverse();
    added.gyro_unscale =
        ToEigen(imu.gyroscope_scale.value_or(kIdentityMatrix3)).inverse();
    if (state.size() == 1) continue;
    added.position_m = ToEigen(imu.position_m.value_or(Vector3()));
    added.rig_from_imu = ToEigen(imu.orientation.value_or(Quaternion()));
  }
  return state;
}

RigState Retract(const Layout& layout, RigState state,
                 const Eigen::VectorXd& change) {
  for (int n = 0; n < layout.imus; ++n) {
    ImuState& imu = state[n];
    const auto part = [&](int first) -> Vec3 {
      return change.segment<3>(layout.At(n, first));
    };
    imu.position_m += part(kPosition);
    imu.rig_from_imu = Exp(part(kOrientation)) * imu.rig_from_imu;
    imu.gyro_from_imu = Exp(part(kMisalignment)) * imu.gyro_from_imu;
    imu.knot.offset_s += change[layout.At(n, kOffset)];
    imu.knot.skew += change[layout.At(n, kSkew)];
    imu.accel_offset_s += change[layout.At(n, kAccelOffset)];
    imu.knot.accel_bias += part(kAccelBias);
    imu.knot.gyro_bias += part(kGyroBias);
    if (!layout.with_scale) continue;
    imu.accel_unscale =
        Rescaled(imu.accel_unscale, &change[layout.At(n, kAccelScale)]);
    imu.gyro_unscale =
        Rescaled(imu.gyro_unscale, &change[layout.At(n, kGyroScale)]);
  }
  return state;
}

Eigen::VectorXd Difference(const Layout& layout, const RigState& from,
                           const RigState& to) {
  Eigen::VectorXd change = Eigen::VectorXd::Zero(layout.size());
  for (int n = 0; n < layout.imus; ++n) {
    const ImuState& a = from[n];
    const ImuState& b = to[n];
    const auto set = [&](int first, const Vec3& value) {
      change.segment<3>(layout.At(n, first)) = value;
    };
    set(kPosition, b.position_m - a.position_m);
    set(kOrientation, Log(b.rig_from_imu * a.rig_from_imu.transpose()));
    set(kMisalignment, Log(b.gyro_from_imu * a.gyro_from_imu.transpose()));
    change[layout.At(n, kOffset)] = b.knot.offset_s - a.knot.offset_s;
    change[layout.At(n, kSkew)] = b.knot.skew - a.knot.skew;
    change[layout.At(n, kAccelOffset)] = b.accel_offset_s - a.accel_offset_s;
    set(kAccelBias, b.knot.accel_bias - a.knot.accel_bias);
    set(kGyroBias, b.knot.gyro_bias - a.knot.gyro_bias);
    if (!layout.with_scale) continue;
    ScaleDifference(a.accel_unscale, b.accel_unscale,
                    &change[layout.At(n, kAccelScale)]);
    ScaleDifference(a.gyro_unscale, b.gyro_unscale,
                    &change[layout.At(n, kGyroScale)]);
  }
  return change;
}

}  // namespace rigcal
