#include "rigcal/core/vehicle/stretch_solver.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

#include "rigcal/core/math/statistics.h"

namespace rigcal::vehicle {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr std::array<double, kRowKinds> kUsualNoiseMS = {0.05, 0.05, 0.1};
// No tyre and no road follows the model more closely.
constexpr std::array<double, kRowKinds> kLeastNoiseMS = {0.01, 0.01, 0.02};
// The stretch's own unknowns take up about this share of the residuals.
constexpr double kAbsorbedShare = 0.3;
constexpr double kHighestCorrelation = 0.6;
// Of the stated one. Vibration makes a cheap gyro far noisier than at rest.
constexpr double kWalkFactors[] = {0.5, 1.5, 4.5, 13.5};

constexpr double kSpeedStddevMS = 30;
constexpr double kGravityStddevMS2 = 3;
// It only damps a step.
constexpr double kAxisStepRad = 0.5;
constexpr double kHeld = 1e-7;
constexpr int kMostIterations = 8;
constexpr int kFewestIterations = 2;

}  // namespace

StretchSolver::StretchSolver(const DriveStretch& stretch, const Biases& biases,
                             double walk, const Vec3& forward, const Vec3& up)
    : stretch_(&stretch),
      stated_walk_(walk),
      walk_(kWalkFactors[1] * walk),
      prior_values_(VectorXd::Zero(ColumnsFor(stretch))),
      prior_stddevs_(prior_values_),
      noise_m_s_(kUsualNoiseMS) {
  const Mat3 axes = VehicleFromImu(forward, up);
  prior_values_.head<kColumns>() = PriorValues();
  prior_values_.segment<3>(kForward) = axes.row(0);
  prior_values_.segment<3>(kUp) = axes.row(2);
  prior_values_.segment<6>(kForceBias) = biases.values;
  prior_values_.segment<3>(kGravity) = kGravityMS2 * up;
  prior_stddevs_.head<kColumns>() = PriorStddevs();
  prior_stddevs_.segment<3>(kStartVelocity).setConstant(kSpeedStddevMS);
  prior_stddevs_.segment<6>(kForceBias) = biases.stddevs;
  prior_stddevs_.segment<3>(kGravity).setConstant(kGravityStddevMS2);
  values_ = prior_values_;
}

void StretchSolver::UseSpeed(bool as_solved) {
  directions_ = VectorXd::Ones(std::ssize(stretch_->steps) / kStepsPerRow);
  for (int row = 0; as_solved && row < directions_.size(); ++row)
    directions_[row] = std::copysign(1, rows_.speeds_m_s[row]);
  noise_m_s_[kSpeed] = kUsualNoiseMS[kSpeed];
}

void StretchSolver::Relinearize() {
  rows_ = Linearize(*stretch_, values_, directions_);
}

// Residuals that last over several rows count as one.
void StretchSolver::MeasureNoise() {
  for (int kind = 0; kind < kRowKinds; ++kind) {
    const VectorXd& residuals = rows_.residuals[kind];
    const auto size = residuals.size();
    const double power = residuals.squaredNorm();
    if (!(power > 0)) continue;
    rms_m_s_[kind] = std::sqrt(
        power / static_cast<double>(kind == kSpeed ? rows_.speed_rows : size));
    const double correlation = std::clamp(
        residuals.head(size - 1).dot(residuals.tail(size - 1)) / power, 0.0,
        kHighestCorrelation);
    noise_m_s_[kind] = std::max(
        kLeastNoiseMS[kind],
        rms_m_s_[kind] * std::sqrt((1 + correlation) / (1 - correlation) /
                                   (1 - kAbsorbedShare)));
  }
}

void StretchSolver::Sum() {
  normal_.setZero(values_.size(), values_.size());
  pull_.setZero(values_.size());
  cost_ = 0;
  for (int kind = 0; kind < (rows_.speed_rows > 0 ? kRowKinds : kSpeed);
       ++kind) {
    const double weight = 1 / Square(noise_m_s_[kind]);
    normal_.selfadjointView<Eigen::Lower>().rankUpdate(rows_.jacobians[kind],
                                                       weight);
    pull_ -= weight * rows_.jacobians[kind].lazyProduct(rows_.residuals[kind]);
    cost_ += weight * rows_.residuals[kind].squaredNorm();
  }
}

VectorXd StretchSolver::Weights(bool hold_axes) const {
  VectorXd stddevs = prior_stddevs_;
  stddevs.head<kArm>().setConstant(kHeld);
  if (hold_axes) {
    // Their rows need the speed, which is not known yet.
    stddevs.segment<2>(kDive).setConstant(kHeld);
  } else {
    stddevs.segment<3>(kForward).setConstant(kAxisStepRad);
  }
  stddevs.tail(stddevs.size() - kGravitySteps)
      .setConstant(walk_ * std::sqrt(kStepsPerGravityStep * kStepS));
  return stddevs.cwiseAbs2().cwiseInverse();
}

double StretchSolver::Minimize(bool hold_axes, VectorXd& change) const {
  const VectorXd weights = Weights(hold_axes);
  const VectorXd away = prior_values_ - values_;
  MatrixXd normal = normal_;
  normal.diagonal() += weights;
  const VectorXd pull = pull_ + weights.cwiseProduct(away);
  const Eigen::LLT<MatrixXd> factor(normal);
  change = factor.solve(pull);
  const double cost =
      cost_ + weights.dot(away.cwiseAbs2()) - pull.dot(change) +
      (factor.matrixLLT().diagonal().array().square() / weights.array())
          .log()
          .sum();
  return factor.info() == Eigen::Success && std::isfinite(cost) ? cost
                                                                : INFINITY;
}

void StretchSolver::ChooseWalk() {
  double least = INFINITY, best = walk_;
  VectorXd change;
  for (const double factor : kWalkFactors) {
    walk_ = factor * stated_walk_;
    if (const double cost = Minimize(false, change); cost < least) {
      least = cost;
      best = walk_;
    }
  }
  walk_ = best;
}

void StretchSolver::Move(const VectorXd& change) {
  values_ += change;
  const Mat3 axes =
      VehicleFromImu(values_.segment<3>(kForward), values_.segment<3>(kUp));
  prior_values_.segment<3>(kForward) = values_.segment<3>(kForward) =
      axes.row(0);
  prior_values_.segment<3>(kUp) = values_.segment<3>(kUp) = axes.row(2);
}

double StretchSolver::TryAxes() {
  // The first velocities may be far off, and slip and dive with them.
  const Eigen::Vector2d gradients = prior_values_.segment<2>(kDive);
  prior_values_.segment<2>(kDive).setZero();
  values_.segment<2>(kDive).setZero();
  double cost = INFINITY;
  for (int i = 0; i < kFewestIterations; ++i) {
    Relinearize();
    Sum();
    VectorXd change;
    cost = Minimize(true, change);
    if (std::isinf(cost)) break;
    Move(change);
  }
  prior_values_.segment<2>(kDive) = gradients;
  return values_[kSpeedFactor] > 0 ? cost : INFINITY;
}

bool StretchSolver::Solve() {
  bool settled = false;
  for (int i = 0;; ++i) {
    Relinearize();
    if (i > 0) MeasureNoise();
    Sum();
    if (i == 1 || settled) ChooseWalk();
    VectorXd change;
    if (std::isinf(Minimize(false, change))) return false;
    if (settled || i == kMostIterations) break;
    // Where the step takes little off the cost, it is within the noise.
    settled = i + 1 >= kFewestIterations &&
              change.dot(normal_.selfadjointView<Eigen::Lower>() * change) < 4;
    values_.segment<3>(kUp) = rows_.gravity;
    Move(change);
    for (int row = 0; row < directions_.size() && i > 0; ++row)
      directions_[row] = std::copysign(1, rows_.speeds_m_s[row]);
  }
  MatrixXd normal = normal_;
  normal.diagonal() += Weights(false);
  covariance_ = Eigen::LLT<MatrixXd>(normal).solve(
      MatrixXd::Identity(normal.rows(), normal.cols()));
  return settled && values_[kSpeedFactor] > 0;
}

double StretchSolver::AxisStddevRad() const {
  const Mat3 axes =
      VehicleFromImu(values_.segment<3>(kForward), values_.segment<3>(kUp));
  const Mat3 covariance =
      axes * covariance_.topLeftCorner<3, 3>() * axes.transpose();
  return std::sqrt(std::max(covariance(1, 1), covariance(2, 2)));
}

VectorXd StretchSolver::SpeedStddevs() const {
  const MatrixXd spread = covariance_ * rows_.speed_jacobian;
  return spread.cwiseProduct(rows_.speed_jacobian).colwise().sum().cwiseSqrt();
}

Biases StretchSolver::biases() const {
  return {values_.segment<6>(kForceBias),
          covariance_.diagonal().segment<6>(kForceBias).cwiseSqrt()};
}

Evidence StretchSolver::Marginalize() const {
  const auto own = values_.size() - kColumns;
  const VectorXd weights = Weights(false).tail(own);
  const MatrixXd normal = normal_.selfadjointView<Eigen::Lower>();
  MatrixXd of_own = normal.bottomRightCorner(own, own);
  of_own.diagonal() += weights;
  const MatrixXd between = normal.bottomLeftCorner(own, kColumns);
  const MatrixXd gain = Eigen::LLT<MatrixXd>(of_own).solve(between);
  const VectorXd own_pull =
      pull_.tail(own) +
      weights.cwiseProduct((prior_values_ - values_).tail(own));
  const Information information = normal.topLeftCorner<kColumns, kColumns>() -
                                  between.transpose().lazyProduct(gain);

  Evidence evidence;
  evidence.information = (information + information.transpose()) / 2;
  evidence.pull = pull_.head<kColumns>() -
                  gain.transpose().lazyProduct(own_pull) +
                  evidence.information.lazyProduct(values_.head<kColumns>());
  evidence.forward = values_.segment<3>(kForward);
  evidence.up = values_.segment<3>(kUp);
  evidence.stretches = 1;
  return evidence;
}

}  // namespace rigcal::vehicle
