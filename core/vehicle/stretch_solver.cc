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
// Of the axis's standard deviation.
constexpr double kSettledShare = 0.5;

}  // namespace

StretchSolver::StretchSolver(const DriveStretch& stretch, const Biases& biases,
                             double walk, const Vec3& forward, const Vec3& up)
    : stretch_(&stretch),
      stated_walk_(walk),
      level_axes_(VehicleFromImu(forward, up)),
      walks_{kWalkFactors[1] * walk, kWalkFactors[1] * walk},
      prior_values_(VectorXd::Zero(ColumnsFor(stretch))),
      prior_stddevs_(prior_values_),
      noise_m_s_(kUsualNoiseMS) {
  const Mat3& axes = level_axes_;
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
  rows_ = Linearize(*stretch_, values_, directions_, level_axes_);
  Sum();
}

// Residuals that last over several rows count as one.
void StretchSolver::MeasureNoise(const VectorXd& change) {
  for (int kind = 0; kind < kRowKinds; ++kind) {
    const VectorXd residuals =
        rows_.residuals[kind] +
        rows_.jacobians[kind].transpose().lazyProduct(change);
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

VectorXd StretchSolver::Weights(Free free) const {
  VectorXd stddevs = prior_stddevs_;
  stddevs.head<kArm>().setConstant(kHeld);
  if (free == Free::kAll) {
    stddevs.segment<3>(kForward).setConstant(kAxisStepRad);
  } else {
    stddevs.segment<2>(kDive).setConstant(kHeld);
  }
  if (free == Free::kLinear) {
    stddevs.segment<9>(kGyroError).setConstant(kHeld);
    stddevs.segment<3>(kRateBias).setConstant(kHeld);
  }
  for (int column = kGravitySteps; column < stddevs.size(); ++column) {
    stddevs[column] = walks_[(column - kGravitySteps) % 3 / 2] *
                      std::sqrt(kStepsPerGravityStep * kStepS);
  }
  return stddevs.cwiseAbs2().cwiseInverse();
}

double StretchSolver::Minimize(Free free, VectorXd& change) const {
  const VectorXd weights = Weights(free);
  const VectorXd away = (weights.array() < 0.5 / Square(kHeld))
                            .select(prior_values_ - values_, 0);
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

void StretchSolver::ChooseWalks() {
  VectorXd change;
  for (double& walk : walks_) {
    double least = INFINITY, best = walk;
    for (const double factor : kWalkFactors) {
      walk = factor * stated_walk_;
      const double cost = Minimize(Free::kAll, change);
      if (cost >= least) break;
      least = cost;
      best = walk;
    }
    walk = best;
  }
}

void StretchSolver::FindCovariance() {
  MatrixXd normal = normal_;
  normal.diagonal() += Weights(Free::kAll);
  covariance_ = Eigen::LLT<MatrixXd>(normal).solve(
      MatrixXd::Identity(normal.rows(), normal.cols()));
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
  values_.segment<2>(kDive).setZero();
  double cost = INFINITY;
  for (int i = 0; i < kFewestIterations; ++i) {
    Relinearize();
    VectorXd change;
    cost = Minimize(Free::kAllButAxes, change);
    if (std::isinf(cost)) break;
    Move(change);
  }
  return values_[kSpeedFactor] > 0 ? cost : INFINITY;
}

bool StretchSolver::Solve() {
  VectorXd change;
  for (int i = 0; i < kMostIterations; ++i) {
    Relinearize();
    // Straight ahead, a gyro's bias is like a gentle bend and a tilt. A step
    // along that curved valley leaves velocities that would pose as driving.
    if (cost_ > static_cast<double>(kRowKinds * rows_.speeds_m_s.size())) {
      if (std::isinf(Minimize(Free::kLinear, change))) return false;
      Move(change);
      Relinearize();
    }
    if (i > 0) ChooseWalks();
    if (std::isinf(Minimize(Free::kAll, change))) return false;
    MeasureNoise(change);
    Sum();
    if (std::isinf(Minimize(Free::kAll, change))) return false;
    if (i + 1 >= kFewestIterations) {
      FindCovariance();
      if (change.segment<3>(kForward).norm() < kSettledShare * AxisStddevRad())
        return values_[kSpeedFactor] > 0;
    }
    values_.segment<3>(kUp) = rows_.gravity;
    Move(change);
    for (int row = 0; row < directions_.size() && i > 0; ++row)
      directions_[row] = std::copysign(1, rows_.speeds_m_s[row]);
  }
  return false;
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
  const VectorXd weights = Weights(Free::kAll).tail(own);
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
