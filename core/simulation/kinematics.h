// What an ideal IMU senses, and how that changes from one frame to another.
#ifndef RIGCAL_CORE_SIMULATION_KINEMATICS_H_
#define RIGCAL_CORE_SIMULATION_KINEMATICS_H_

#include <cmath>

#include "rigcal/core/math/rotation.h"
#include "rigcal/core/simulation/curves.h"

namespace rigcal::simulation {

// The motion of a frame, in its own axes. The default is level and at rest.
struct Kinematics {
  Vec3 rate = Vec3::Zero();
  Vec3 angular_acceleration = Vec3::Zero();
  Vec3 specific_force = {0, 0, kGravityMS2};
  Vec3 up = Vec3::UnitZ();
  // How hard the vehicle is moving: 0 at rest, about 1 under way.
  Jet activity;
  // Of a road car's rear axle along the road, and negative when reversing.
  double speed_m_s = 0;

  // Moves the origin to a point that is fixed in this frame.
  void Shift(const Vec3& arm) {
    specific_force +=
        angular_acceleration.cross(arm) + rate.cross(rate.cross(arm));
  }

  // Turns the frame about a unit axis by an angle that may be changing.
  void Turn(const Vec3& axis, const Jet& angle) {
    const double c = std::cos(angle.value);
    const double s = std::sin(angle.value);
    for (Vec3* v : {&rate, &angular_acceleration, &specific_force, &up}) {
      *v = (c * *v - s * axis.cross(*v) + (1 - c) * axis.dot(*v) * axis).eval();
    }
    angular_acceleration +=
        angle.acceleration * axis + angle.rate * rate.cross(axis);
    rate += angle.rate * axis;
  }
};

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_KINEMATICS_H_
