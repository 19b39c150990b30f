#include "rigcal/core/simulation/chassis.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "rigcal/core/math/rotation.h"

namespace rigcal::simulation {
namespace {

// A dry road's friction.
constexpr double kGripG = 0.95;
// A standing tyre is a spring, which only its rubber damps.
constexpr double kStandingDampingPerS = 10;
constexpr double kStandingMS = 2;
// The rear is sprung stiffer, so that it catches up with the front after a
// bump (Olley's flat ride).
constexpr double kRearFrequencyRatio = 1.15;

// An axle's force for each kilogram that it carries. Its slip angle builds up
// over the relaxation length.
double AxleForce(double sliding_m_s, double speed_m_s, double rad_per_g,
                 double relaxation_m, double step_s, double& slip_rad) {
  const double rolled = std::abs(speed_m_s) * step_s / relaxation_m;
  slip_rad = (slip_rad - sliding_m_s * step_s / relaxation_m) / (1 + rolled);
  const double standing = std::max(0.0, 1 - std::abs(speed_m_s) / kStandingMS);
  return kGravityMS2 * kGripG * std::tanh(slip_rad / (rad_per_g * kGripG)) -
         standing * kStandingDampingPerS * sliding_m_s;
}

// A mass on a spring and a damper, whose other ends follow `base`.
void Spring(const Jet& base, double frequency_hz, double damping, double step_s,
            Jet& mass) {
  const double w = 2 * std::numbers::pi * frequency_hz;
  mass.rate += step_s * (w * w * (base.value - mass.value) +
                         2 * damping * w * (base.rate - mass.rate));
  mass.value += step_s * mass.rate;
}

}  // namespace

void Chassis::Advance(const ChassisInput& input, double step_s) {
  Ride(input, Corner(input, step_s), step_s);
}

double Chassis::Corner(const ChassisInput& input, double step_s) {
  const double u = input.speed_m_s;
  const double length = car_.wheelbase_m;
  const double gravity = kGravityMS2 * input.road_roll_rad;
  // The driver knows the car's understeer, and holds it against the crown.
  const double needed_g =
      (u * u * input.curvature_per_m + gravity) / kGravityMS2;
  const double steering =
      length * input.curvature_per_m +
      (car_.front_slip_rad_per_g - car_.rear_slip_rad_per_g) * needed_g;
  const double rear_sliding = rear_sideways_ + u * input.skid_rad.value;
  const double front_sliding =
      rear_sliding + length * (yaw_rate_ - input.skid_rad.rate) - u * steering;
  const double front = AxleForce(front_sliding, u, car_.front_slip_rad_per_g,
                                 car_.relaxation_m, step_s, front_slip_rad_);
  const double rear = AxleForce(rear_sliding, u, car_.rear_slip_rad_per_g,
                                car_.relaxation_m, step_s, rear_slip_rad_);
  // With the usual yaw inertia, mass × a × b, each axle moves its own share of
  // the mass.
  rear_sideways_ += step_s * (rear - gravity - u * yaw_rate_);
  yaw_rate_ += step_s * (front - rear) / length;
  return std::lerp(rear, front, car_.front_weight_share);
}

void Chassis::Ride(const ChassisInput& input, double sideways_m_s2,
                   double step_s) {
  const double forward_g =
      input.acceleration_m_s2 / kGravityMS2 - input.road_pitch_rad;
  const double dive_m = car_.wheelbase_m * (input.load_pitch_rad -
                                            car_.pitch_rad_per_g * forward_g);
  // The softer end moves more.
  constexpr double kRearShare =
      1 / (1 + kRearFrequencyRatio * kRearFrequencyRatio);
  Spring((kRearShare - 1) * dive_m + input.front_bump_m, car_.ride_hz,
         car_.damping, step_s, front_);
  Spring(kRearShare * dive_m + input.rear_bump_m,
         kRearFrequencyRatio * car_.ride_hz, car_.damping, step_s, rear_);
  const double lean_rad =
      input.load_roll_rad + car_.roll_rad_per_g * sideways_m_s2 / kGravityMS2;
  Spring(lean_rad + input.bump_roll_rad, car_.roll_hz, car_.damping, step_s,
         roll_);
}

}  // namespace rigcal::simulation
