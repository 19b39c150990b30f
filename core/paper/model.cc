#include "rigcal/core/paper/model.h"

namespace rigcal::paper {

Vec6 PairResidual(const PairState& state, const Vec6& weights,
                  PairJacobian* jacobian) {
  const Vec3& p = state.imu.position_m;
  const Vec3& alpha = state.angular_acceleration;
  const Mat3 imu_from_base = state.imu.base_from_imu.matrix().transpose();
  const Mat3 base_from_base_gyro =
      state.base_gyro_from_imu.matrix().transpose();
  const Mat3 base_from_gyro =
      (state.imu.base_from_imu * state.imu.gyro_from_imu.conjugate()).matrix();
  const Vec3 base_gyro = state.base_signal.tail<3>();
  const Vec3 gyro = state.imu_signal.tail<3>();
  const Vec3 rate = base_from_base_gyro * base_gyro;
  const Vec3 imu_rate = base_from_gyro * gyro;
  const Vec3 force =
      state.base_signal.head<3>() + rate.cross(rate.cross(p)) + alpha.cross(p);

  Vec6 residual;
  residual.head<3>() = state.imu_signal.head<3>() - imu_from_base * force;
  residual.tail<3>() = imu_rate - rate;
  if (jacobian == nullptr) return weights.cwiseProduct(residual);

  const auto accelerometer_by = [&](int column, const Mat3& block) {
    jacobian->block<3, 3>(0, column) = block;
  };
  const auto gyro_by = [&](int column, const Mat3& block) {
    jacobian->block<3, 3>(3, column) = block;
  };
  const Mat3 by_rate =
      imu_from_base * (2 * p * rate.transpose() - rate * p.transpose() -
                       rate.dot(p) * Mat3::Identity());
  const Mat3 rate_by_misalignment = base_from_base_gyro * Hat(base_gyro);
  jacobian->setZero();
  accelerometer_by(kPositionColumn,
                   -imu_from_base * (Hat(rate) * Hat(rate) + Hat(alpha)));
  accelerometer_by(kOrientationColumn, -imu_from_base * Hat(force));
  accelerometer_by(kBaseMisalignmentColumn, by_rate * rate_by_misalignment);
  accelerometer_by(kAngularAccelerationColumn, imu_from_base * Hat(p));
  accelerometer_by(kBaseBiasColumn, imu_from_base);
  accelerometer_by(kBaseBiasColumn + 3, -by_rate * base_from_base_gyro);
  accelerometer_by(kBiasColumn, -Mat3::Identity());
  gyro_by(kOrientationColumn, -Hat(imu_rate));
  gyro_by(kMisalignmentColumn, base_from_gyro * Hat(gyro));
  gyro_by(kBaseMisalignmentColumn, -rate_by_misalignment);
  gyro_by(kBaseBiasColumn + 3, base_from_base_gyro);
  gyro_by(kBiasColumn + 3, -base_from_gyro);
  jacobian->array().colwise() *= weights.array();
  return weights.cwiseProduct(residual);
}

}  // namespace rigcal::paper
