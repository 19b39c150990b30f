// The rows that say a vehicle rolls on its axle, over one stretch.
//
// The gyro and the accelerometer are integrated to the IMU's velocity v, from a
// start that is unknown. The axle's centre then moves at w = v - ω × arm, and
// with the speed u = forward·w and the specific force f:
//
//   left·w                              = -slip |u| f_left + slip_lag u α_up
//   up·(w - ω × pitch_centre forward)   = -dive u f_forward
//   |u|                                 = speed_factor |reading(t + delay)|
//
// Slope and crown are in gravity's direction, which the gyro follows. The
// gyro's noise and the walk of the accelerometer's bias both look like a walk
// of gravity, which takes a step every few seconds.
#ifndef RIGCAL_CORE_VEHICLE_ROLLING_H_
#define RIGCAL_CORE_VEHICLE_ROLLING_H_

#include <vector>

#include "rigcal/core/vehicle/evidence.h"
#include "rigcal/core/vehicle/stretch.h"

namespace rigcal::vehicle {

// The stretch's own unknowns follow those of evidence.h, three columns each.
// Velocity and gravity are in the IMU's axes at the start.
enum OwnColumn {
  kStartVelocity = kColumns,
  kForceBias = kStartVelocity + 3,
  kRateBias = kForceBias + 3,
  kGravity = kRateBias + 3,
  kGravitySteps = kGravity + 3,
};

// A row is the mean over so many steps.
inline constexpr int kStepsPerRow = 5;
inline constexpr int kStepsPerGravityStep = 30;

int ColumnsFor(const DriveStretch& stretch);

enum RowKind { kSideways, kVertical, kSpeed, kRowKinds };

struct RollingRows {
  // Each row is a column here. Those of a speed that is missing are zero.
  std::array<Eigen::MatrixXd, kRowKinds> jacobians;
  std::array<Eigen::VectorXd, kRowKinds> residuals;
  int speed_rows = 0;
  // The speed u of each row, and its derivatives.
  Eigen::VectorXd speeds_m_s;
  Eigen::MatrixXd speed_jacobian;

  // Means in the IMU's axes, and of the force to the left.
  Vec3 gravity = Vec3::Zero();
  double sideways_force = 0;
  // The same weighted by the square of the turning rate. The axis is the gyro's
  // own, and one unit long along `up`.
  Vec3 turning_axis = Vec3::Zero();
  double turning_force = 0;
  double turned_rad = 0;
};

// `directions` gives the sign of u in each row, or is empty to use no speed.
// Gravity's steps are along the rows of `level_axes`, of which the last is up.
RollingRows Linearize(const DriveStretch& stretch,
                      const Eigen::VectorXd& values,
                      const Eigen::VectorXd& directions,
                      const Mat3& level_axes);

}  // namespace rigcal::vehicle

#endif  // RIGCAL_CORE_VEHICLE_ROLLING_H_
