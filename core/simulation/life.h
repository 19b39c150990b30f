// A vehicle's life: trips of one rig, with the power off in between. The
// geometry and each unit's own errors last. Every trip has its own motion,
// noise, turn-on biases, temperature and clock offsets. docs/simulator.md
// gives the figures.
#ifndef RIGCAL_CORE_SIMULATION_LIFE_H_
#define RIGCAL_CORE_SIMULATION_LIFE_H_

#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/core/simulation/scenario.h"

namespace rigcal::simulation {

inline constexpr int kMaxTrips = 1000;

// Something that happens to one IMU while the power is off.
struct Incident {
  enum class Kind {
    kKnock,  // It moves shift_m along, and turn_rad about, `direction`.
    kSwap,   // Another unit takes its seat.
  };
  Kind kind = Kind::kKnock;
  // Trips count from 1.
  int before_trip = 2;
  int imu = 1;
  double shift_m = 0;
  double turn_rad = 0;
  // In the vehicle's axes; drawn at random if zero.
  Vector3 direction = {};
};

struct Life {
  // The rig, its kind of motion, the mean length of a trip, the seed and the
  // date of the first trip. A kScale fault gives units their lasting scale
  // errors, and other faults recur in every trip.
  Scenario typical = {};
  int trips = 2;
  // A trip is longer or shorter than the mean by up to this share of it.
  double length_spread = 0.5;
  // Cheap gyros have ten times the turn-on bias.
  bool cheap = false;
  // Each IMU's clock counts from its own boot, and not from 1970.
  bool clocks_from_boot = false;
  std::vector<Incident> incidents = {};
};

// One scenario for each trip, in order. A Simulator streams it and tells its
// truth. INVALID_ARGUMENT naming the field, its value and the rule.
absl::StatusOr<std::vector<Scenario>> TripsOf(const Life& life);

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_LIFE_H_
