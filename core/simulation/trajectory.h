// A vehicle's motion as a function of true time.
#ifndef RIGCAL_CORE_SIMULATION_TRAJECTORY_H_
#define RIGCAL_CORE_SIMULATION_TRAJECTORY_H_

#include <cstdint>
#include <memory>
#include <span>

#include "rigcal/core/simulation/kinematics.h"
#include "rigcal/core/simulation/scenario.h"

namespace rigcal::simulation {

class Trajectory {
 public:
  virtual ~Trajectory() = default;
  // Depends on the time alone, but is quickest when called in order.
  virtual Kinematics At(double time_s) = 0;
};

// Follows built-in motions, one leg after another.
std::unique_ptr<Trajectory> FollowLegs(std::span<const Leg> legs, bool repeat,
                                       uint64_t seed, double joined_at_s = 0);

// Drives the scenario's car through legs for which Motion::OnRoad() holds. The
// frame is base_link. Going back more than 40 s repeats the drive.
std::unique_ptr<Trajectory> FollowRoad(const Scenario& scenario, uint64_t seed);

// Follows a quintic spline fitted to poses in time order, the first at time 0.
std::unique_ptr<Trajectory> FollowPoses(std::span<const Pose> poses);

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_TRAJECTORY_H_
