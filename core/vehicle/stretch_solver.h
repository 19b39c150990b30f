// Gauss-Newton on the rows of one stretch, with their noise levels.
#ifndef RIGCAL_CORE_VEHICLE_STRETCH_SOLVER_H_
#define RIGCAL_CORE_VEHICLE_STRETCH_SOLVER_H_

#include <array>

#include "rigcal/core/vehicle/fit.h"
#include "rigcal/core/vehicle/rolling.h"

namespace rigcal::vehicle {

class StretchSolver {
 public:
  // `walk` is how fast gravity seems to wander, in m/s³/√Hz.
  StretchSolver(const DriveStretch& stretch, const Biases& biases, double walk,
                const Vec3& forward, const Vec3& up);

  // From now on. Each row's direction is that of the present solution, or else
  // forward.
  void UseSpeed(bool as_solved);
  // Solves for the rest while the axes and the noise stay as they are. Returns
  // the cost, which is infinite if the numbers break down.
  double TryAxes();
  // Then for all. False if it does not settle.
  bool Solve();

  const Eigen::VectorXd& values() const { return values_; }
  const RollingRows& rows() const { return rows_; }
  double rms_m_s(RowKind kind) const { return rms_m_s_[kind]; }
  // The larger of those of pitch and yaw.
  double AxisStddevRad() const;
  // Of each row's speed.
  Eigen::VectorXd SpeedStddevs() const;
  Biases biases() const;
  // Of these rows alone, without the priors of evidence.h.
  Evidence Marginalize() const;

 private:
  enum class Free {
    // Those that the rows are linear in.
    kLinear,
    kAllButAxes,
    kAll,
  };

  // Also sums the rows.
  void Relinearize();
  void Sum();
  // From what this step would leave.
  void MeasureNoise(const Eigen::VectorXd& change);
  void ChooseWalks();
  Eigen::VectorXd Weights(Free free) const;
  // Minus twice the logarithm of the rows' chance, and the step.
  double Minimize(Free free, Eigen::VectorXd& change) const;
  void FindCovariance();
  void Move(const Eigen::VectorXd& change);

  const DriveStretch* stretch_;
  double stated_walk_;
  Mat3 level_axes_;
  // Level, where the gyro's noise adds to it, and vertical.
  std::array<double, 2> walks_;
  Eigen::VectorXd values_;
  Eigen::VectorXd prior_values_;
  Eigen::VectorXd prior_stddevs_;
  Eigen::VectorXd directions_;
  RollingRows rows_;
  std::array<double, kRowKinds> noise_m_s_;
  std::array<double, kRowKinds> rms_m_s_ = {};
  // Of the rows alone.
  Eigen::MatrixXd normal_;
  Eigen::VectorXd pull_;
  double cost_ = 0;
  Eigen::MatrixXd covariance_;
};

}  // namespace rigcal::vehicle

#endif  // RIGCAL_CORE_VEHICLE_STRETCH_SOLVER_H_
