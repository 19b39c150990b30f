// What a road car's driver means to do, and the road under it.
#ifndef RIGCAL_CORE_SIMULATION_ROUTE_H_
#define RIGCAL_CORE_SIMULATION_ROUTE_H_

#include <cstdint>
#include <deque>

#include "rigcal/core/simulation/curves.h"
#include "rigcal/core/simulation/random.h"

namespace rigcal::simulation {

struct Intent {
  // Negative when reversing.
  double speed_m_s = 0;
  // Positive to the left.
  double curvature_per_m = 0;
  // The road's cross-fall, positive when it is lower on the right.
  double crown_rad = 0;
};

// Streets and junctions in right-hand traffic, from a standing start.
class TownRoute {
 public:
  explicit TownRoute(uint64_t seed);
  // Call in order of time.
  Intent At(double time_s);

 private:
  // The intent changes smoothly to `to` over this time.
  struct Phase {
    double duration_s = 0;
    Intent to;
  };

  void Add(double duration_s, double speed_m_s, double curvature_per_m = 0);
  void ChangeSpeed(double speed_m_s);
  void Stop(double wait_s);
  // Steers into an arc, and stays until it has turned by about `angle_rad`.
  void Arc(double speed_m_s, double radius_m, double angle_rad);
  double CorneringSpeed(double radius_m);
  void PlanStreet();
  void PlanJunction();
  void PlanRoundabout();
  void PlanReversing();

  Random random_;
  RandomCurve pace_, lane_;
  // How hard this driver accelerates and corners, about 1.
  double verve_;
  std::deque<Phase> phases_;
  // Where the first phase begins, and where the last ends.
  double start_s_ = 0;
  Intent from_, planned_;
};

// A straight road at a nearly steady speed.
class HighwayRoute {
 public:
  explicit HighwayRoute(uint64_t seed);
  Intent At(double time_s);

 private:
  Intent mean_;
  RandomCurve traffic_, pedal_, lane_;
};

// A road's unevenness along one track: ISO 8608's class B, from wavelengths of
// about 1 m to 50 m.
class Unevenness {
 public:
  explicit Unevenness(uint64_t seed);
  // The height in metres and its slope.
  Jet At(double distance_m);

 private:
  RandomCurve long_, middle_, short_;
};

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_ROUTE_H_
