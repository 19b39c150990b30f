// A road car's dynamics: a single-track model on tyres that slip, under a
// sprung body.
#ifndef RIGCAL_CORE_SIMULATION_CHASSIS_H_
#define RIGCAL_CORE_SIMULATION_CHASSIS_H_

#include "rigcal/core/simulation/curves.h"
#include "rigcal/core/simulation/scenario.h"

namespace rigcal::simulation {

// What acts on the car during one step.
struct ChassisInput {
  double speed_m_s = 0;
  double acceleration_m_s2 = 0;
  // What the driver steers for.
  double curvature_per_m = 0;
  // Of the smooth road. Pitch is positive downhill, and roll to the right.
  double road_pitch_rad = 0;
  double road_roll_rad = 0;
  // Its unevenness under each axle and across the car, as functions of time.
  Jet front_bump_m, rear_bump_m, bump_roll_rad;
  // How a load tilts the body at rest.
  double load_pitch_rad = 0;
  double load_roll_rad = 0;
  // How far the tail has slid out to the right, while the driver steers against
  // it.
  Jet skid_rad;
};

class Chassis {
 public:
  explicit Chassis(const CarModel& car) : car_(car) {}

  // Stable for steps of up to about 10 ms.
  void Advance(const ChassisInput& input, double step_s);

  double yaw_rate_rad_s() const { return yaw_rate_; }
  // Of the rear axle on the road, to the left.
  double sideways_m_s() const { return rear_sideways_; }
  // Of the body against the smooth road. The height is at the rear axle.
  double height_m() const { return rear_.value; }
  double pitch_rad() const {
    return (rear_.value - front_.value) / car_.wheelbase_m;
  }
  double roll_rad() const { return roll_.value; }

 private:
  // Returns the tyres' sideways force for each kilogram of the car.
  double Corner(const ChassisInput& input, double step_s);
  void Ride(const ChassisInput& input, double sideways_m_s2, double step_s);

  CarModel car_;
  double yaw_rate_ = 0;
  double rear_sideways_ = 0;
  // The slip angles that the tyres have built up.
  double front_slip_rad_ = 0, rear_slip_rad_ = 0;
  Jet front_, rear_, roll_;
};

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_CHASSIS_H_
