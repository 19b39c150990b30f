#include "rigcal/core/paper/uncertainty.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <array>
#include <cmath>

namespace rigcal::paper {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

// Enough parts to measure a scatter, few enough that biases settle in each.
constexpr int kParts = 12;
// Biases are taken to move in steps this far apart, well under the time over
// which the readings can follow them.
constexpr double kBiasStepS = 0.1;
// Information that keeps unseen biases and angular accelerations finite.
constexpr double kLeastInformation = 1e-4;

MatrixXd SolveDefinite(const MatrixXd& matrix, const MatrixXd& sides) {
  return matrix.ldlt().solve(sides);
}

// The normal equations of a part of the recording, from which each sample's
// unknowns are eliminated in turn. Rows: the present biases, the extrinsics,
// and last the residual, which makes the last column the gradient.
class Elimination {
 public:
  Elimination(const Measurements& data, const Unknowns& x,
              bool estimate_misalignment)
      : data_(data),
        x_(x),
        estimate_misalignment_(estimate_misalignment),
        imus_(std::ssize(x.imus)),
        biases_(6 * imus_),
        kept_(kRowsPerImu * imus_ + 1),
        normal_(MatrixXd::Zero(biases_ + kept_, biases_ + kept_)) {
    normal_.diagonal().head(biases_).setConstant(kLeastInformation);
  }

  // Returns the rows of the extrinsics and the residual.
  MatrixXd Run(int begin, int end) {
    for (int k = begin, stepped = begin; k < end; ++k) {
      if (data_.SecondsBetween(stepped, k) >= kBiasStepS) {
        StepBiases(stepped, k);
        stepped = k;
      }
      AddSample(k);
    }
    const MatrixXd coupling = normal_.topRightCorner(biases_, kept_);
    return normal_.bottomRightCorner(kept_, kept_) -
           coupling.transpose() *
               SolveDefinite(normal_.topLeftCorner(biases_, biases_), coupling);
  }

  double squared_residuals() const { return squared_residuals_; }

 private:
  void AddSample(int k) {
    Mat3 alpha_normal = kLeastInformation * Mat3::Identity();
    MatrixXd alpha_coupling = MatrixXd::Zero(3, normal_.cols());
    for (int n = 1; n < imus_; ++n) AddPair(n, k, alpha_normal, alpha_coupling);
    const MatrixXd solved = SolveDefinite(alpha_normal, alpha_coupling);
    normal_.noalias() -= alpha_coupling.transpose() * solved;
  }

  void AddPair(int n, int k, Mat3& alpha_normal, MatrixXd& alpha_coupling) {
    PairState state = {x_.imus[n], x_.imus[0].gyro_from_imu,
                       x_.angular_accelerations[k],
                       data_.readings[0][k] - x_.biases[0][k],
                       data_.readings[n][k] - x_.biases[n][k]};
    const Vec6 residual =
        PairResidual(state, data_.residual_weights[n], nullptr);
    // Linearized where the gyros agree: their noise would pose as information
    // about a misalignment that they all share.
    state.imu_signal.tail<3>() =
        state.imu.gyro_from_imu *
        (state.base_gyro_from_imu * state.imu.base_from_imu).conjugate() *
        Vec3(state.base_signal.tail<3>());
    PairJacobian jacobian;
    PairResidual(state, data_.residual_weights[n], &jacobian);
    squared_residuals_ += residual.squaredNorm();
    if (!estimate_misalignment_) {
      jacobian.middleCols<6>(kMisalignmentColumn).setZero();
    }
    const Eigen::Matrix<double, 6, 3> by_alpha =
        jacobian.middleCols<3>(kAngularAccelerationColumn);
    alpha_normal += by_alpha.transpose() * by_alpha;

    // The residual takes the place of α's first column; the others are unused.
    jacobian.col(kAngularAccelerationColumn) = residual;
    const std::array<int, kPairColumns> rows = RowsOfPair(n);
    for (int j = 0; j < kPairColumns; ++j) {
      if (rows[j] < 0) continue;
      alpha_coupling.col(rows[j]) += by_alpha.transpose() * jacobian.col(j);
      for (int i = 0; i < kPairColumns; ++i) {
        if (rows[i] < 0) continue;
        normal_(rows[i], rows[j]) += jacobian.col(i).dot(jacobian.col(j));
      }
    }
  }

  std::array<int, kPairColumns> RowsOfPair(int n) const {
    std::array<int, kPairColumns> rows;
    rows.fill(-1);
    const auto place = [&](int column, int row, int count) {
      for (int i = 0; i < count; ++i) rows[column + i] = row + i;
    };
    place(kPositionColumn, biases_ + kRowsPerImu * n, kRowsPerImu);
    place(kBaseMisalignmentColumn, biases_ + kMisalignmentColumn, 3);
    place(kAngularAccelerationColumn, biases_ + kept_ - 1, 1);
    place(kBaseBiasColumn, 0, 6);
    place(kBiasColumn, 6 * n, 6);
    return rows;
  }

  // Replaces the biases of sample `from` by those of sample `to`.
  void StepBiases(int from, int to) {
    VectorXd information(biases_);
    VectorXd change(biases_);
    for (int n = 0; n < imus_; ++n) {
      information.segment<6>(6 * n) =
          data_.walk_weights[n].cwiseAbs2() / data_.SecondsBetween(from, to);
      change.segment<6>(6 * n) = x_.biases[n][to] - x_.biases[n][from];
    }
    MatrixXd pivot = normal_.topLeftCorner(biases_, biases_);
    pivot.diagonal() += information;
    const MatrixXd rows = normal_.topRows(biases_);
    const MatrixXd solved = SolveDefinite(pivot, rows);
    // This form never subtracts two of the walks' huge entries.
    normal_ -= rows.transpose() * solved;
    normal_ = (normal_ + normal_.transpose()).eval() / 2;

    const VectorXd shift = normal_.leftCols(biases_) * change;
    normal_.rightCols<1>() += shift;
    normal_.bottomRows<1>() += shift.transpose();
  }

  const Measurements& data_;
  const Unknowns& x_;
  bool estimate_misalignment_;
  int imus_;
  int biases_;
  int kept_;
  MatrixXd normal_;
  double squared_residuals_ = 0;
};

// How much of one sample's cost a free α is expected to absorb. Were the
// residuals independent, this would not depend on the lever arms.
double AbsorbedCost(const Measurements& data,
                    const std::vector<Extrinsics>& imus) {
  Mat3 normal = kLeastInformation * Mat3::Identity();
  Mat3 sum = Mat3::Zero();
  Mat3 own = Mat3::Zero();
  for (size_t n = 1; n < imus.size(); ++n) {
    const Mat3 arm = Hat(imus[n].position_m);
    const Mat3 weighted = std::pow(data.residual_weights[n][0], 2) * arm;
    normal += arm.transpose() * weighted;
    sum += weighted;
    own += weighted.transpose() * weighted;
  }
  return data.shared_variance / 2 *
         (normal.inverse() * (sum.transpose() * sum - own)).trace();
}

// The steady pull of that on the extrinsics, which no length of recording
// averages away.
VectorXd SystematicPull(const Measurements& data,
                        std::vector<Extrinsics> imus) {
  constexpr double kStepM = 1e-6;
  VectorXd pull = VectorXd::Zero(kRowsPerImu * imus.size());
  const double here = AbsorbedCost(data, imus);
  for (size_t n = 1; n < imus.size(); ++n) {
    for (int axis = 0; axis < 3; ++axis) {
      imus[n].position_m[axis] += kStepM;
      pull[kRowsPerImu * n + axis] =
          data.size() * (AbsorbedCost(data, imus) - here) / kStepM;
      imus[n].position_m[axis] -= kStepM;
    }
  }
  return pull;
}

}  // namespace

MatrixXd ExtrinsicsCovariance(const Measurements& measurements,
                              const Unknowns& solution,
                              bool estimate_misalignment) {
  const int imus = std::ssize(solution.imus);
  const int size = kRowsPerImu * imus;
  const int64_t samples = measurements.size();
  MatrixXd information = MatrixXd::Zero(size, size);
  MatrixXd gradients(size, kParts);
  double squared_residuals = 0;
  for (int part = 0; part < kParts; ++part) {
    Elimination elimination(measurements, solution, estimate_misalignment);
    const MatrixXd normal =
        elimination.Run(samples * part / kParts, samples * (part + 1) / kParts);
    information += normal.topLeftCorner(size, size);
    gradients.col(part) = normal.topRightCorner(size, 1);
    squared_residuals += elimination.squared_residuals();
  }
  const double spare_residuals = samples * (6.0 * (imus - 1) - 3);
  const double excess = std::max(1.0, squared_residuals / spare_residuals);
  information /= excess;
  information.diagonal().array() += 1 / (kUnknownStddev * kUnknownStddev);
  const MatrixXd covariance =
      SolveDefinite(information, MatrixXd::Identity(size, size));

  const MatrixXd pulls = covariance * gradients / excess;
  const VectorXd scatter =
      pulls.rowwise().squaredNorm() * kParts / (kParts - 1);
  const VectorXd raise =
      scatter.cwiseQuotient(covariance.diagonal()).cwiseMax(1).cwiseSqrt();
  const VectorXd bias =
      covariance * SystematicPull(measurements, solution.imus);
  return raise.asDiagonal() * covariance * raise.asDiagonal() +
         bias * bias.transpose();
}

}  // namespace rigcal::paper
