#include "rigcal/core/inference/rotation_fit.h"

#include <Eigen/LU>
#include <Eigen/SVD>
#include <algorithm>

#include "rigcal/core/inference/lag_search.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// Scale and misalignment are not known yet, and leave this share of the signal.
constexpr double kModelError = 0.02;
// Biases move the mean force by this much.
constexpr double kMeanForceErrorMS2 = 0.5;

double LogLeft(double share) {
  return std::log(std::max(share, 0.0) + Square(kModelError));
}

}  // namespace

Singular Singular::Of(const Mat3& matrix) {
  const Eigen::JacobiSVD<Mat3> svd(matrix,
                                   Eigen::ComputeFullU | Eigen::ComputeFullV);
  if (svd.info() != Eigen::Success)
    return {Mat3::Identity(), Mat3::Identity(), Vec3::Zero()};
  return {svd.matrixU(), svd.matrixV(), svd.singularValues()};
}

Mat3 Singular::Orthogonal(double sign) const {
  const double last = sign * (u * v.transpose()).determinant();
  return u * Vec3(1, 1, last).asDiagonal() * v.transpose();
}

Moments MomentsOf(const Frames& reference, const Frames& other, int delay) {
  const int frames = std::ssize(other.valid);
  Dense rows = Zeros(frames, kSignals);
  int count = 0;
  for (int j = std::max(-delay, 0); j < frames - std::max(delay, 0); ++j) {
    if (!reference.valid[j] || !other.valid[j] || !other.valid[j + delay])
      continue;
    rows.block<1, kJerkColumn>(count, 0) =
        reference.values.block<1, kJerkColumn>(j, 0);
    rows.block<1, 3>(count, kOtherRate) = other.At(j, kRateColumn);
    rows.block<1, 3>(count++, kOtherForce) = other.At(j + delay, kForceColumn);
  }
  Moments moments;
  if (count == 0) return moments;
  moments.span_s = count * kFrameSpacingS;
  moments.mean = rows.topRows(count).colwise().mean();
  rows.topRows(count).rowwise() -= moments.mean;
  MultiplyTransposed(rows.data(), kSignals, rows.data(), kSignals, count,
                     moments.covariance.data());
  moments.covariance /= count;
  const double fourths = rows.topRows(count)
                             .middleCols<3>(kRateColumn)
                             .rowwise()
                             .squaredNorm()
                             .squaredNorm();
  if (fourths > 0)
    moments.lively_s =
        Square(count * moments.Power(kRateColumn)) / fourths * kFrameSpacingS;
  return moments;
}

RotationCost::RotationCost(const Moments& moments, double rate_sign,
                           double force_sign, double centripetal_gain,
                           const Mat3& gyro_axes)
    : m_(moments), rate_sign_(rate_sign), force_sign_(force_sign) {
  for (int i = 0; i < kLeverSignals; ++i) {
    std::array<double, kLeverSignals> unit = {};
    unit[i] = 1;
    levers_[i] =
        LeverMatrix(gyro_axes * Vec3(unit[6], unit[7], unit[8]),
                    centripetal_gain * gyro_axes *
                        UnpackSymmetric(unit.data()) * gyro_axes.transpose());
    mean_lever_ += m_.mean[kRateSquareColumn + i] * levers_[i];
  }
  Mat3 normal = Mat3::Zero();
  for (int i = 0; i < kLeverSignals; ++i) {
    Mat3 mixed = Mat3::Zero();
    for (int j = 0; j < kLeverSignals; ++j)
      mixed += m_.covariance(kRateSquareColumn + i, kRateSquareColumn + j) *
               levers_[j];
    normal += levers_[i].transpose() * mixed;
  }
  // Keeps directions that the motion hardly excites near zero.
  inverse_normal_ = (normal + (Square(kModelError) * normal.trace() + 1e-9) *
                                  Mat3::Identity())
                        .inverse();
  if (rate_sign != 0) return;
  least_rate_left_ =
      2 - 2 * Singular::Of(m_.Between(kRateColumn, kOtherRate)).values.sum() /
              m_.RatePower();
}

RotationCost::Result RotationCost::operator()(const Mat3& rotation) const {
  const Mat3 force_map = force_sign_ * rotation;
  Vec3 pull = Vec3::Zero();
  for (int i = 0; i < kLeverSignals; ++i) {
    const auto with = m_.covariance.row(kRateSquareColumn + i);
    pull += levers_[i].transpose() *
            (force_map * with.segment<3>(kOtherForce).transpose() -
             with.segment<3>(kForceColumn).transpose());
  }
  const Vec3 lever_m = inverse_normal_ * pull;
  const double force_power =
      m_.Power(kForceColumn) + m_.Power(kOtherForce) + 1e-12;
  const double rate_left =
      rate_sign_ == 0
          ? least_rate_left_
          : 2 - 2 * rate_sign_ *
                    rotation.cwiseProduct(m_.Between(kRateColumn, kOtherRate))
                        .sum() /
                    m_.RatePower();
  const double force_left =
      2 *
      (force_power -
       2 * force_map.cwiseProduct(m_.Between(kForceColumn, kOtherForce)).sum() -
       lever_m.dot(pull)) /
      force_power;
  const Vec3 mean_left = force_map * m_.Mean(kOtherForce) -
                         m_.Mean(kForceColumn) - mean_lever_ * lever_m;
  return {Count() * (LogLeft(rate_left) + LogLeft(force_left)) +
              mean_left.squaredNorm() / Square(kMeanForceErrorMS2),
          lever_m, force_left, rate_left, mean_left.norm()};
}

double RotationCost::Count() const { return kIndependentPerSecond * m_.span_s; }

double RotationCost::Least() const { return 2 * Count() * LogLeft(0); }

std::pair<Mat3, Mat3> RotationCost::Kabsch() const {
  const Singular svd = Singular::Of(
      rate_sign_ != 0
          ? Mat3(rate_sign_ * m_.Between(kRateColumn, kOtherRate))
          : Mat3(force_sign_ *
                 (m_.Between(kForceColumn, kOtherForce) +
                  m_.Mean(kForceColumn) * m_.Mean(kOtherForce).transpose())));
  return {svd.Orthogonal(1), svd.u};
}

BestRotation Search(const RotationCost& cost) {
  constexpr int kTurns = 24;
  const double turn_rad = 2 * std::numbers::pi / kTurns;
  const auto [start, axes] = cost.Kabsch();
  BestRotation best{start, cost(start)};
  const auto attempt = [&](const Mat3& rotation) {
    const RotationCost::Result fit = cost(rotation);
    if (fit.cost < best.fit.cost) best = {rotation, fit};
    return fit.cost;
  };
  for (int turn = 1; turn < kTurns; ++turn)
    attempt(Exp(turn * turn_rad * axes.col(0)) * start);
  for (int halvings = 1; halvings <= 6; ++halvings) {
    for (int axis = 0; axis < 3; ++axis) {
      const Mat3 step = Exp(std::ldexp(turn_rad, -halvings) * axes.col(axis));
      const Mat3 centre = best.rotation;
      attempt(step * centre);
      attempt(step.transpose() * centre);
    }
  }
  const auto rise = [&](double angle, const Vec3& axis) {
    return cost(Exp(angle * axis) * best.rotation).cost - best.fit.cost;
  };
  for (int axis = 0; axis < 3; ++axis) {
    best.determined &= rise(kWidestStddevRad, axes.col(axis)) +
                           rise(-kWidestStddevRad, axes.col(axis)) >
                       2;
  }
  return best;
}

}  // namespace rigcal
