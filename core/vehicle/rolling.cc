#include "rigcal/core/vehicle/rolling.h"

#include <algorithm>
#include <cmath>

namespace rigcal::vehicle {
namespace {

using Eigen::MatrixXd;
using Eigen::RowVector3d;
using Eigen::VectorXd;

// Below this, a vehicle is going straight as far as a cheap gyro can tell.
constexpr double kTurningRadS = 0.05;

// The IMU in the middle of a step. Derivatives are in the axes of the start.
class Integrator {
 public:
  Integrator(const DriveStretch& stretch, const VectorXd& values,
             const Mat3& level_axes)
      : gravity(values.segment<3>(kGravity)),
        steps_(stretch.steps),
        x_(values),
        from_level_(level_axes.transpose()),
        velocity_(x_.segment<3>(kStartVelocity)) {}

  void Advance(int step) {
    if (step > 0) Move();
    index_ = step;
    if (step > 0 && step % kStepsPerGravityStep == 0)
      gravity += from_level_ *
                 x_.segment<3>(kGravity + 3 * (step / kStepsPerGravityStep));
    const int before = std::max(step - 1, 0);
    const int after = std::min<int>(step + 1, std::ssize(steps_) - 1);
    jerk_ = (steps_[after].force - steps_[before].force) /
            (kStepS * (after - before));
    angular_acceleration = (steps_[after].rate - steps_[before].rate) /
                           (kStepS * (after - before));
    force = steps_[step].force - x_.segment<3>(kForceBias) +
            x_[kForceDelay] * jerk_;
    own_rate = steps_[step].rate - x_.segment<3>(kRateBias);
    rate = own_rate + Eigen::Map<const Mat3>(x_.data() + kGyroError) * own_rate;
    force_by_arm = Hat(angular_acceleration) + Hat(rate) * Hat(rate);
    half_turn_ = Exp(kStepS / 2 * rate);
    const Mat3 start = attitude;
    attitude = start * half_turn_;
    pushed_ = attitude * force;
    Accumulate();
  }

  // Of the axle's centre, in the IMU's axes.
  Vec3 AxleVelocity() const {
    return attitude.transpose() * velocity_ - rate.cross(x_.segment<3>(kArm));
  }

  // Adds the derivatives of direction·AxleVelocity().
  void AddDerivatives(const Vec3& direction, double* row) const {
    const auto at = [row](int column) {
      return Eigen::Map<RowVector3d>(row + column);
    };
    const RowVector3d fixed = (attitude * direction).transpose();
    const RowVector3d by_turn = fixed.cross(velocity_.transpose());
    at(kStartVelocity) += fixed;
    at(kForceBias) -= fixed * attitude_sum_;
    at(kRateBias) -= fixed * velocity_by_rate_ + by_turn * attitude_sum_;
    for (int axis = 0; axis < 3; ++axis) {
      at(kGyroError + 3 * axis) +=
          fixed * velocity_by_error_[axis] + by_turn * turn_by_error_[axis];
    }
    row[kForceDelay] += fixed.dot(velocity_by_delay_.transpose());
    at(kArm) -= direction.cross(rate).transpose();
    at(kGravity) -= kStepS * (index_ + 0.5) * fixed;
    const RowVector3d level = fixed * from_level_;
    for (int first = kStepsPerGravityStep, column = kGravitySteps;
         first <= index_; first += kStepsPerGravityStep, column += 3)
      at(column) -= kStepS * (index_ - first + 0.5) * level;
  }

  Mat3 attitude = Mat3::Identity();
  Vec3 gravity;
  Vec3 force = Vec3::Zero();
  Vec3 rate = Vec3::Zero();
  // Without the gyro's error undone.
  Vec3 own_rate = Vec3::Zero();
  Vec3 angular_acceleration = Vec3::Zero();
  Mat3 force_by_arm = Mat3::Zero();

 private:
  // The second half of a step.
  void Move() {
    Accumulate();
    attitude = (attitude * half_turn_).eval();
  }

  void Accumulate() {
    constexpr double kHalfS = kStepS / 2;
    const Mat3 tilting = -kHalfS * Hat(pushed_);
    velocity_ += kHalfS * (pushed_ - gravity);
    velocity_by_rate_ += tilting * attitude_sum_;
    velocity_by_delay_ += kHalfS * attitude * jerk_;
    attitude_sum_ += kHalfS * attitude;
    for (int axis = 0; axis < 3; ++axis) {
      velocity_by_error_[axis] += tilting * turn_by_error_[axis];
      turn_by_error_[axis] += kHalfS * own_rate[axis] * attitude;
    }
  }

  const std::vector<Step>& steps_;
  const VectorXd& x_;
  const Mat3 from_level_;
  int index_ = 0;
  Vec3 velocity_;
  Vec3 jerk_ = Vec3::Zero();
  Vec3 pushed_ = Vec3::Zero();
  Mat3 half_turn_ = Mat3::Identity();
  Mat3 attitude_sum_ = Mat3::Zero();
  Mat3 velocity_by_rate_ = Mat3::Zero();
  std::array<Mat3, 3> turn_by_error_ = {Mat3::Zero(), Mat3::Zero(),
                                        Mat3::Zero()};
  std::array<Mat3, 3> velocity_by_error_ = turn_by_error_;
  Vec3 velocity_by_delay_ = Vec3::Zero();
};

void AddSpeedRows(const DriveStretch& stretch, const VectorXd& x,
                  const VectorXd& directions, RollingRows& rows) {
  constexpr double kRowS = kStepsPerRow * kStepS;
  for (int row = 0; row < directions.size(); ++row) {
    const double start_s = row * kRowS + x[kSpeedDelay];
    const std::optional<double> first = stretch.SpeedAt(start_s),
                                last = stretch.SpeedAt(start_s + kRowS);
    bool is_whole = first && last;
    double reading = 0;
    for (int i = 0; i < kStepsPerRow && is_whole; ++i) {
      const auto value = stretch.SpeedAt(start_s + (i + 0.5) * kStepS);
      is_whole = value.has_value();
      reading += value.value_or(0) / kStepsPerRow;
    }
    if (!is_whole) continue;
    ++rows.speed_rows;
    auto jacobian = rows.jacobians[kSpeed].col(row);
    jacobian = directions[row] * rows.speed_jacobian.col(row);
    jacobian[kSpeedFactor] = -reading;
    jacobian[kSpeedDelay] =
        -x[kSpeedFactor] * (last.value_or(0) - first.value_or(0)) / kRowS;
    rows.residuals[kSpeed][row] =
        directions[row] * rows.speeds_m_s[row] - x[kSpeedFactor] * reading;
  }
}

}  // namespace

int ColumnsFor(const DriveStretch& stretch) {
  return kGravitySteps + 3 * static_cast<int>((stretch.steps.size() - 1) /
                                              kStepsPerGravityStep);
}

RollingRows Linearize(const DriveStretch& stretch, const VectorXd& values,
                      const VectorXd& directions, const Mat3& level_axes) {
  const int count = static_cast<int>(stretch.steps.size() / kStepsPerRow);
  RollingRows rows;
  rows.speed_jacobian = MatrixXd::Zero(values.size(), count);
  rows.speeds_m_s = VectorXd::Zero(count);
  rows.jacobians.fill(rows.speed_jacobian);
  rows.residuals.fill(rows.speeds_m_s);
  const Vec3 forward = values.segment<3>(kForward);
  const Vec3 up = values.segment<3>(kUp);
  const Vec3 left = up.cross(forward);
  constexpr double kShare = 1.0 / kStepsPerRow;
  double turning_weight = 0;

  Integrator imu(stretch, values, level_axes);
  for (int step = 0; step < count * kStepsPerRow; ++step) {
    imu.Advance(step);
    const int row = step / kStepsPerRow;
    const Vec3 velocity = imu.AxleVelocity();
    const Vec3 gravity = imu.attitude.transpose() * imu.gravity;
    const double speed = forward.dot(velocity), turning = up.dot(imu.rate);
    // At the axle. It lags speed * turning, more so the faster the vehicle.
    const Vec3 by_arm = imu.force_by_arm.transpose() * left;
    const double sideways_force =
        left.dot(imu.force) - by_arm.dot(values.segment<3>(kArm));

    auto sideways = rows.jacobians[kSideways].col(row);
    imu.AddDerivatives(kShare * left, sideways.data());
    const double slipping = kShare * std::abs(speed) * sideways_force;
    sideways.segment<3>(kForward) -= kShare * speed * left;
    sideways[kSlip] += slipping;
    const double lagging = -kShare * speed * up.dot(imu.angular_acceleration);
    sideways[kSlipLag] += lagging;
    const double by_force = kShare * std::abs(speed) * values[kSlip];
    sideways.segment<3>(kArm) -= by_force * by_arm;
    sideways.segment<3>(kForceBias) -= by_force * left;
    rows.residuals[kSideways][row] += kShare * left.dot(velocity) +
                                      values[kSlip] * slipping +
                                      values[kSlipLag] * lagging;

    auto vertical = rows.jacobians[kVertical].col(row);
    imu.AddDerivatives(kShare * up, vertical.data());
    const double diving = kShare * speed * forward.dot(imu.force);
    const double pitching = kShare * left.dot(imu.rate);
    vertical.segment<3>(kForward) -= kShare * speed * up;
    vertical[kDive] += diving;
    vertical[kPitchCentre] += pitching;
    rows.residuals[kVertical][row] += kShare * up.dot(velocity) +
                                      values[kDive] * diving +
                                      values[kPitchCentre] * pitching;

    imu.AddDerivatives(kShare * forward, rows.speed_jacobian.col(row).data());
    rows.speeds_m_s[row] += kShare * speed;

    rows.gravity += kShare / count * gravity;
    rows.sideways_force += kShare / count * sideways_force;
    if (std::abs(turning) < kTurningRadS) continue;
    rows.turning_axis += turning * imu.own_rate;
    rows.turning_force += turning * turning * sideways_force;
    turning_weight += turning * turning;
    rows.turned_rad += kStepS * std::abs(turning);
  }
  if (turning_weight > 0) {
    rows.turning_axis /= turning_weight;
    rows.turning_force /= turning_weight;
  }
  AddSpeedRows(stretch, values, directions, rows);
  return rows;
}

}  // namespace rigcal::vehicle
