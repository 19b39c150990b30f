#include "rigcal/core/vehicle/evidence.h"

#include "rigcal/core/math/symmetric.h"

namespace rigcal::vehicle {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

// A turn of the axes takes the place of their six columns.
constexpr int kOthers = kColumns - kArm;
constexpr int kFree = 3 + kOthers;
constexpr int kIterations = 3;

struct Prior {
  Column column;
  int size;
  double value;
  double stddev;
};

// The gradients span cars and vans. A speed may be in any common unit.
constexpr Prior kPriors[] = {
    {kArm, 3, 0, 3},
    {kGyroError, 9, 0, 0.015},
    {kSlipLag, 1, 0.003, 0.004},
    {kPitchCentre, 1, 0, 2},
    {kDive, 1, 0.003, 0.004},
    {kSlip, 1, 0.006, 0.006},
    {kLean, 1, 0.007, 0.005},
    {kForceDelay, 1, 0, 0.01},
    {kSpeedFactor, 1, 1, 2},
    {kSpeedDelay, 1, 0, 0.5},
};

Values Tabulate(double Prior::*field) {
  Values values = Values::Zero();
  for (const Prior& prior : kPriors)
    values.segment(prior.column, prior.size).setConstant(prior.*field);
  return values;
}

}  // namespace

const Values& PriorValues() {
  static const Values values = Tabulate(&Prior::value);
  return values;
}

const Values& PriorStddevs() {
  static const Values stddevs = Tabulate(&Prior::stddev);
  return stddevs;
}

Mat3 VehicleFromImu(const Vec3& forward, const Vec3& up) {
  Mat3 rotation;
  rotation.row(0) = forward.normalized();
  rotation.row(1) = up.cross(forward).normalized();
  rotation.row(2) = rotation.row(0).cross(rotation.row(1));
  return rotation;
}

void Evidence::Add(const Evidence& other, double weight) {
  if (stretches == 0) {
    forward = other.forward;
    up = other.up;
  }
  information += weight * other.information;
  pull += weight * other.pull;
  advance_m += weight * other.advance_m;
  stretches += other.stretches;
}

void Evidence::Reverse() {
  Values signs = Values::Ones();
  signs.segment<3>(kForward).setConstant(-1);
  signs[kPitchCentre] = -1;
  information = signs.asDiagonal() * information * signs.asDiagonal();
  pull = signs.cwiseProduct(pull);
  forward = -forward;
  advance_m = -advance_m;
}

void Evidence::Widen(const Values& stddevs) {
  const MatrixXd scaled = stddevs.asDiagonal() * information;
  const MatrixXd inner =
      MatrixXd::Identity(kColumns, kColumns) + scaled * stddevs.asDiagonal();
  const MatrixXd gain = scaled.transpose().lazyProduct(InverseOf(inner));
  const MatrixXd lost = gain.lazyProduct(scaled);
  information -= (lost + lost.transpose()) / 2;
  pull -= gain.lazyProduct(stddevs.cwiseProduct(pull)).eval();
}

void Evidence::ForgetAxes(bool turn_is_small) {
  // Each stretch's cost is blind along its own axes, so their sum is not quite,
  // and would draw them to zero. Wide as this is, that is harmless.
  constexpr double kAnyDirection = 3;
  constexpr double kShiftM = 0.05;
  constexpr double kGyroErrorChange = 5e-4;
  Values stddevs = Values::Zero();
  stddevs.head<kArm>().setConstant(kAnyDirection);
  stddevs.segment<3>(kArm).setConstant(
      turn_is_small ? kShiftM : 10 * PriorStddevs()[kArm]);
  stddevs.segment<9>(kGyroError)
      .setConstant(turn_is_small ? kGyroErrorChange
                                 : 10 * PriorStddevs()[kGyroError]);
  Widen(stddevs);
  advance_m = stretches = 0;
}

std::optional<Placement> Place(const Evidence& evidence) {
  const VectorXd weights =
      PriorStddevs().tail<kOthers>().cwiseAbs2().cwiseInverse();
  Placement placement;
  Mat3& rotation = placement.vehicle_from_imu;
  Values& values = placement.values;
  rotation = VehicleFromImu(evidence.forward, evidence.up);
  values = PriorValues();
  MatrixXd by_free = MatrixXd::Zero(kColumns, kFree), covariance;
  by_free.bottomRightCorner(kOthers, kOthers).setIdentity();
  for (int i = 0; i < kIterations; ++i) {
    values.segment<3>(kForward) = rotation.row(0);
    values.segment<3>(kUp) = rotation.row(2);
    by_free.block<3, 3>(kForward, 0) =
        rotation.transpose() * Hat(Vec3::UnitX());
    by_free.block<3, 3>(kUp, 0) = rotation.transpose() * Hat(Vec3::UnitZ());
    const MatrixXd half = evidence.information.lazyProduct(by_free);
    MatrixXd normal = by_free.transpose().lazyProduct(half);
    const VectorXd slope =
        evidence.pull - evidence.information.lazyProduct(values);
    VectorXd pull = by_free.transpose().lazyProduct(slope);
    normal.diagonal().head<3>().array() += 1;
    normal.diagonal().tail(kOthers) += weights;
    pull.tail(kOthers) +=
        weights.cwiseProduct((PriorValues() - values).tail<kOthers>());
    covariance = InverseOf(normal);
    const VectorXd change = covariance.lazyProduct(pull);
    rotation = Exp(change.head<3>()) * rotation;
    values.tail<kOthers>() += change.tail(kOthers);
  }
  const auto free = [](Column column) { return column - kArm + 3; };
  Mat6 by_own = Mat6::Zero();
  by_own.topLeftCorner<3, 3>() = -Hat(placement.position_m());
  by_own.topRightCorner<3, 3>() = rotation;
  by_own.bottomLeftCorner<3, 3>().setIdentity();
  const Mat6 half = by_own.lazyProduct(covariance.topLeftCorner<6, 6>());
  placement.covariance = half.lazyProduct(by_own.transpose());
  const VectorXd stddevs = covariance.diagonal().cwiseSqrt();
  placement.speed_factor_stddev = stddevs[free(kSpeedFactor)];
  placement.speed_delay_stddev_s = stddevs[free(kSpeedDelay)];
  // Products of two must still be finite.
  constexpr double kAbsurd = 1e6;
  if (!(values.norm() + stddevs.norm() < kAbsurd) ||
      !(std::abs(rotation.determinant() - 1) < 1 / kAbsurd))
    return std::nullopt;
  return placement;
}

}  // namespace rigcal::vehicle
