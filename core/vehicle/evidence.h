// What driving says of the base's place in its vehicle, as a quadratic cost.
//
// All vectors are in the IMU's axes, and the vehicle's forward and up are
// unknown vectors like the others. So evidence needs no common guess, and adds.
#ifndef RIGCAL_CORE_VEHICLE_EVIDENCE_H_
#define RIGCAL_CORE_VEHICLE_EVIDENCE_H_

#include <optional>

#include "rigcal/core/math/rotation.h"

namespace rigcal::vehicle {

// The first column of each unknown. They are stored: add at the end.
enum Column {
  kForward = 0,
  kUp = 3,
  // From the centre of the unsteered axle to the IMU, in m.
  kArm = 6,
  // What the gyro lacks for each rad/s about each axis, one after the other:
  // its misalignment and scale. On a hill they pose as a turned IMU.
  kGyroError = 9,
  // How far behind the axle the point lies that the body pitches about, in m.
  kPitchCentre = 18,
  // The body's pitch, the axle's slip and the body's roll, in rad per m/s².
  kDive,
  kSlip,
  kLean,
  // kSlip times the distance over which a tyre builds up its force.
  kSlipLag,
  // Of the accelerometer against the gyro, in s.
  kForceDelay,
  // The speed in m/s for a reading of 1, and the readings' delay in s.
  kSpeedFactor,
  kSpeedDelay,
  kColumns,
};

using Values = Eigen::Matrix<double, kColumns, 1>;
using Information = Eigen::Matrix<double, kColumns, kColumns>;

// From kArm on. The axes have none.
const Values& PriorValues();
const Values& PriorStddevs();

// Its cost is xᵀ information x - 2 pullᵀ x. Samples are the same if a vehicle
// faces the other way and reverses, so the cost cannot tell forward from back.
struct Evidence {
  void Add(const Evidence& other, double weight = 1);
  // The same, with `forward` standing for the opposite direction.
  void Reverse();
  // Lets the unknowns change by so much afterwards.
  void Widen(const Values& stddevs);
  // Keeps what the vehicle and its sensors are like. After a small turn, the
  // vectors in the IMU's axes stay about as they were.
  void ForgetAxes(bool turn_is_small);

  Information information = Information::Zero();
  Values pull = Values::Zero();
  // Near the minimum.
  Vec3 forward = Vec3::UnitX();
  Vec3 up = Vec3::UnitZ();
  // Surely travelled along `forward`, less that travelled against it.
  double advance_m = 0;
  double stretches = 0;
};

struct Placement {
  Vec3 position_m() const { return vehicle_from_imu * values.segment<3>(kArm); }

  Mat3 vehicle_from_imu;
  Values values;
  // Of the position and the orientation, in the vehicle's axes, if the model
  // were exact.
  Mat6 covariance;
  double speed_factor_stddev = 0;
  double speed_delay_stddev_s = 0;
};

// With the priors. Empty if the numbers break down.
std::optional<Placement> Place(const Evidence& evidence);

// Its rows are forward, left and up. `up` need not be square to `forward`.
Mat3 VehicleFromImu(const Vec3& forward, const Vec3& up);

}  // namespace rigcal::vehicle

#endif  // RIGCAL_CORE_VEHICLE_EVIDENCE_H_
