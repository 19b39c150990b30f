// The paper's unknowns, and its residuals between an IMU and the base.
#ifndef RIGCAL_CORE_PAPER_MODEL_H_
#define RIGCAL_CORE_PAPER_MODEL_H_

#include <cstdint>
#include <vector>

#include "rigcal/core/math/rotation.h"

namespace rigcal::paper {

// Readings, biases, residuals and noise: accelerometer first, then gyro.

// Synchronous readings of all IMUs, with known scale errors taken out.
struct Measurements {
  int size() const { return static_cast<int>(stamps_ns.size()); }
  double SecondsBetween(int from, int to) const {
    return 1e-9 * (stamps_ns[to] - stamps_ns[from]);
  }

  std::vector<int64_t> stamps_ns;
  // By IMU, then by sample.
  std::vector<std::vector<Vec6>> readings;
  // By IMU: one over the standard deviation of its residuals against the base,
  // and of its biases' change over one second.
  std::vector<Vec6> residual_weights;
  std::vector<Vec6> walk_weights;
  // Of one reading of the base's accelerometer, which every residual shares.
  double shared_variance = 0;
};

struct Extrinsics {
  Vec3 position_m = Vec3::Zero();
  Eigen::Quaterniond base_from_imu = Eigen::Quaterniond::Identity();
  Eigen::Quaterniond gyro_from_imu = Eigen::Quaterniond::Identity();
};

struct Unknowns {
  std::vector<Extrinsics> imus;
  // By IMU, then by sample.
  std::vector<std::vector<Vec6>> biases;
  std::vector<Vec3> angular_accelerations;
};

// All that the residuals of one IMU at one sample depend on.
struct PairState {
  Extrinsics imu;
  Eigen::Quaterniond base_gyro_from_imu;
  Vec3 angular_acceleration;
  // Readings minus biases.
  Vec6 base_signal;
  Vec6 imu_signal;
};

// Where each unknown's columns start. Rotations are perturbed on the left.
enum PairColumn {
  kPositionColumn = 0,
  kOrientationColumn = 3,
  kMisalignmentColumn = 6,
  kBaseMisalignmentColumn = 9,
  kAngularAccelerationColumn = 12,
  kBaseBiasColumn = 15,
  kBiasColumn = 21,
  kPairColumns = 27,
};
using PairJacobian = Eigen::Matrix<double, 6, kPairColumns>;

// The paper's r_a and r_g times `weights`, and their Jacobian unless it is
// null:
//   r_a = f_n - Rᵀ (f_0 + ω × (ω × p) + α × p)     with ω = G_0ᵀ w_0
//   r_g = R G_nᵀ w_n - ω
Vec6 PairResidual(const PairState& state, const Vec6& weights,
                  PairJacobian* jacobian);

}  // namespace rigcal::paper

#endif  // RIGCAL_CORE_PAPER_MODEL_H_
