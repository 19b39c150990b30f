#include "rigcal/core/paper/problem.h"

#include <ceres/manifold.h>
#include <ceres/problem.h>
#include <ceres/sized_cost_function.h>
#include <ceres/solver.h>

#include <cmath>
#include <deque>

namespace rigcal::paper {
namespace {

// Ceres damps each unknown by its diagonal entry over the radius. The random
// walks make those entries 1e10 times what the readings say about a bias, so
// the default radius would freeze the biases for dozens of iterations. It is
// still finite because some directions cannot be seen: see FixGauge().
constexpr double kTrustRegionRadius = 1e13;
// Stops once a step gains less than about half of one standard deviation.
constexpr double kCostTolerance = 0.1;

template <int kColumns>
using RowMajor =
    Eigen::Map<Eigen::Matrix<double, 6, kColumns, Eigen::RowMajor>>;

// The rotation vector, applied on the left, by a unit quaternion's
// coefficients.
Eigen::Matrix<double, 3, 4> TurnByCoefficients(const double* coefficients) {
  const Eigen::Quaterniond q(coefficients);
  Eigen::Matrix<double, 3, 4> jacobian;
  jacobian << q.w() * Mat3::Identity() + Hat(q.vec()), -q.vec();
  return 2 * jacobian;
}

// r_a and r_g. The parameter blocks are in the order of PairColumn.
class PairCost : public ceres::SizedCostFunction<6, 3, 4, 4, 4, 3, 6, 6> {
 public:
  PairCost(const Vec6& base_reading, const Vec6& reading, const Vec6& weights)
      : base_reading_(base_reading), reading_(reading), weights_(weights) {}

  bool Evaluate(const double* const* x, double* residuals,
                double** jacobians) const override {
    const PairState state = {
        {Vec3(x[0]), Eigen::Quaterniond(x[1]), Eigen::Quaterniond(x[2])},
        Eigen::Quaterniond(x[3]),
        Vec3(x[4]),
        base_reading_ - Vec6(x[5]),
        reading_ - Vec6(x[6])};
    PairJacobian all;
    Vec6::Map(residuals) =
        PairResidual(state, weights_, jacobians == nullptr ? nullptr : &all);
    if (jacobians == nullptr) return true;
    for (int block = 0, column = 0; column < kPairColumns; ++block) {
      const int size = parameter_block_sizes()[block];
      double* const out = jacobians[block];
      if (out != nullptr && size == 3) {
        RowMajor<3>{out} = all.middleCols<3>(column);
      } else if (out != nullptr && size == 4) {
        RowMajor<4>{out} =
            all.middleCols<3>(column) * TurnByCoefficients(x[block]);
      } else if (out != nullptr) {
        RowMajor<6>{out} = all.middleCols<6>(column);
      }
      column += size == 4 ? 3 : size;
    }
    return true;
  }

 private:
  const Vec6& base_reading_;
  const Vec6& reading_;
  const Vec6& weights_;
};

// r_ba and r_bg, between the biases of one sample and the next.
class WalkCost : public ceres::SizedCostFunction<6, 6, 6> {
 public:
  WalkCost(const Vec6& weights_per_s, double interval_s)
      : weights_(weights_per_s / std::sqrt(interval_s)) {}

  bool Evaluate(const double* const* x, double* residuals,
                double** jacobians) const override {
    Vec6::Map(residuals) = weights_.cwiseProduct(Vec6(x[1]) - Vec6(x[0]));
    if (jacobians == nullptr) return true;
    RowMajor<6>{jacobians[0]} = (-weights_).asDiagonal();
    RowMajor<6>{jacobians[1]} = weights_.asDiagonal();
    return true;
  }

 private:
  Vec6 weights_;
};

class BatchProblem {
 public:
  BatchProblem(const Measurements& data, bool estimate_misalignment,
               Unknowns& x)
      : problem_(ProblemOptions()) {
    const int imu_count = std::ssize(x.imus);
    for (int k = 0; k < data.size(); ++k) {
      for (int n = 1; n < imu_count; ++n) AddPair(data, n, k, x);
      for (int n = 0; n < imu_count && k > 0; ++n) {
        problem_.AddResidualBlock(
            &walk_costs_.emplace_back(data.walk_weights[n],
                                      data.SecondsBetween(k - 1, k)),
            nullptr, x.biases[n][k - 1].data(), x.biases[n][k].data());
      }
    }
    for (int n = 0; n < imu_count; ++n) {
      double* const misalignment = x.imus[n].gyro_from_imu.coeffs().data();
      problem_.SetManifold(misalignment, &rotations_);
      if (!estimate_misalignment)
        problem_.SetParameterBlockConstant(misalignment);
      if (n == 0) continue;
      problem_.SetManifold(x.imus[n].base_from_imu.coeffs().data(),
                           &rotations_);
    }
  }

  ceres::Problem& problem() { return problem_; }

 private:
  static ceres::Problem::Options ProblemOptions() {
    ceres::Problem::Options options;
    options.cost_function_ownership = ceres::DO_NOT_TAKE_OWNERSHIP;
    options.manifold_ownership = ceres::DO_NOT_TAKE_OWNERSHIP;
    options.disable_all_safety_checks = true;
    return options;
  }

  void AddPair(const Measurements& data, int n, int k, Unknowns& x) {
    Extrinsics& imu = x.imus[n];
    problem_.AddResidualBlock(
        &pair_costs_.emplace_back(data.readings[0][k], data.readings[n][k],
                                  data.residual_weights[n]),
        nullptr, imu.position_m.data(), imu.base_from_imu.coeffs().data(),
        imu.gyro_from_imu.coeffs().data(),
        x.imus[0].gyro_from_imu.coeffs().data(),
        x.angular_accelerations[k].data(), x.biases[0][k].data(),
        x.biases[n][k].data());
  }

  std::deque<PairCost> pair_costs_;
  std::deque<WalkCost> walk_costs_;
  ceres::EigenQuaternionManifold rotations_;
  ceres::Problem problem_;
};

template <typename Vector>
Vector Mean(const std::vector<Vector>& values) {
  Vector sum = Vector::Zero();
  for (const Vector& value : values) sum += value;
  return sum / values.size();
}

// No residual changes if a constant is added to α, or to the force that all
// accelerometers feel, and their biases make up for it. Of those solutions this
// picks the one with the given mean α and the smallest biases.
void FixGauge(const Vec3& mean_angular_acceleration, Unknowns& x) {
  const Vec3 turn = mean_angular_acceleration - Mean(x.angular_accelerations);
  for (Vec3& alpha : x.angular_accelerations) alpha += turn;
  Vec3 force = Vec3::Zero();
  for (size_t n = 0; n < x.imus.size(); ++n) {
    force += turn.cross(x.imus[n].position_m) -
             x.imus[n].base_from_imu * Vec3(Mean(x.biases[n]).head<3>());
  }
  force /= x.imus.size();
  for (size_t n = 0; n < x.imus.size(); ++n) {
    const Vec3 change = x.imus[n].base_from_imu.conjugate() *
                        Vec3(force - turn.cross(x.imus[n].position_m));
    for (Vec6& bias : x.biases[n]) bias.head<3>() += change;
  }
}

}  // namespace

SolveReport Solve(const Measurements& measurements, bool estimate_misalignment,
                  int max_iterations, Unknowns& unknowns) {
  const Vec3 guessed_mean = Mean(unknowns.angular_accelerations);
  BatchProblem batch(measurements, estimate_misalignment, unknowns);
  ceres::Solver::Options options;
  options.linear_solver_type = ceres::SPARSE_NORMAL_CHOLESKY;
  options.initial_trust_region_radius = kTrustRegionRadius;
  options.max_trust_region_radius = kTrustRegionRadius;
  options.max_num_iterations = max_iterations;
  // At the solution, the cost is about half the number of spare residuals.
  const double spare_residuals =
      measurements.size() * (6.0 * (unknowns.imus.size() - 1) - 3);
  options.function_tolerance = kCostTolerance / (spare_residuals / 2);
  options.logging_type = ceres::SILENT;
  ceres::Solver::Summary summary;
  ceres::Solve(options, &batch.problem(), &summary);
  FixGauge(guessed_mean, unknowns);
  return {summary.num_successful_steps + summary.num_unsuccessful_steps,
          summary.termination_type == ceres::CONVERGENCE};
}

}  // namespace rigcal::paper
