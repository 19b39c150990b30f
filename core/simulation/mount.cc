#include "rigcal/core/simulation/mount.h"

#include <cmath>
#include <numbers>

namespace rigcal::simulation {
namespace {

constexpr double kHourS = 3600;
// A hinged part swings at up to about 1 Hz.
constexpr double kHingeKnotSpacingS = 0.5;
// Swinging and rocking build up and die down over this time.
constexpr double kOnsetS = 1;
// A shaking bracket also turns: rad/s on the gyro for each m/s².
constexpr double kVibrationRatePerAcceleration = 0.02;

Jet Window(const ImuFault& fault, double time_s) {
  const Jet in = fault.start_s > 0
                     ? Step(time_s, fault.start_s, fault.start_s + kOnsetS)
                     : Jet{1};
  return in * (1 + -1 * Step(time_s, fault.end_s - kOnsetS, fault.end_s));
}

double RockingRad(const ImuFault& flex) {
  return flex.size / std::pow(2 * std::numbers::pi * flex.frequency_hz, 2);
}

}  // namespace

Rocking::Rocking(const ImuFault& flex)
    : flex_(flex),
      roll_(Subseed(flex.shared_seed, 0), RockingRad(flex), flex.frequency_hz),
      pitch_(Subseed(flex.shared_seed, 1), RockingRad(flex),
             flex.frequency_hz) {}

Jet Rocking::Strength(const Kinematics& vehicle, double time_s) const {
  return vehicle.activity * Window(flex_, time_s);
}

void Rocking::AddTo(Kinematics& vehicle, double time_s) {
  if (vehicle.activity.value == 0) return;
  const Jet strength = Strength(vehicle, time_s);
  vehicle.Turn(Vec3::UnitY(), strength * pitch_.At(time_s));
  vehicle.Turn(Vec3::UnitX(), strength * roll_.At(time_s));
}

Vec3 Rocking::SwayAt(const Kinematics& vehicle, double time_s) {
  if (vehicle.activity.value == 0) return Vec3::Zero();
  const Jet strength = flex_.shift_m * Strength(vehicle, time_s);
  return {(strength * pitch_.At(time_s)).acceleration,
          -(strength * roll_.At(time_s)).acceleration, 0};
}

Mount::Mount(const Scenario& scenario, int imu)
    : built_{ToEigen(scenario.imus[imu].position_m),
             ToEigen(scenario.imus[imu].orientation)} {
  using enum FaultKind;
  for (const ImuFault& fault : FaultsOf(scenario, imu, {kKnock, kCreep})) {
    moves_.push_back({fault, fault.shift_m * fault.Direction(0),
                      fault.turn_rad * fault.Direction(1)});
  }
  for (const ImuFault& fault : FaultsOf(scenario, imu, {kHinge})) {
    hinges_.push_back(
        {fault, fault.Direction(0),
         RandomCurve(Subseed(fault.seed, 1), fault.size, kHingeKnotSpacingS)});
  }
  for (const ImuFault& fault : FaultsOf(scenario, imu, {kFlex})) {
    flexes_.emplace_back(fault);
  }
  for (const ImuFault& fault :
       FaultsOf(scenario, imu, {kVibration, kBroadband})) {
    AddVibration(fault);
  }
}

void Mount::AddVibration(const ImuFault& fault) {
  Vibration& vibration = vibrations_.emplace_back();
  vibration.fault = fault;
  for (int channel = 0; channel < 6; ++channel) {
    const uint64_t seed = Subseed(fault.seed, channel);
    const double rms =
        fault.size * (channel < 3 ? 1 : kVibrationRatePerAcceleration);
    if (fault.kind == FaultKind::kVibration) {
      vibration.tones.emplace_back(seed, rms, fault.frequency_hz);
    } else {
      // The curve's rate is used, which has no mean, as vibration has none.
      const double spacing_s = 0.5 / fault.frequency_hz;
      vibration.curves.emplace_back(
          seed, rms * spacing_s / RandomCurve::kRateRms, spacing_s);
    }
  }
}

Mount::Placement Mount::PlacementAt(double time_s) const {
  Placement placement = built_;
  for (const auto& [fault, shift_m, turn_rad] : moves_) {
    if (time_s < fault.start_s) continue;
    const double share =
        fault.kind == FaultKind::kKnock ? 1 : fault.ElapsedAt(time_s) / kHourS;
    placement.position_m += share * shift_m;
    placement.vehicle_from_imu =
        Exp(share * turn_rad) * placement.vehicle_from_imu;
  }
  return placement;
}

void Mount::Vibrate(Kinematics& imu, double time_s) {
  for (auto& [fault, tones, curves] : vibrations_) {
    if (!fault.ActiveAt(time_s)) continue;
    for (int channel = 0; channel < 6; ++channel) {
      (channel < 3 ? imu.specific_force : imu.rate)[channel % 3] +=
          tones.empty() ? curves[channel].At(time_s).rate
                        : tones[channel].At(time_s).value;
    }
  }
}

Kinematics Mount::Sense(Kinematics vehicle, double time_s) {
  const auto [position_m, vehicle_from_imu] = PlacementAt(time_s);
  for (Rocking& flex : flexes_) {
    vehicle.specific_force += flex.SwayAt(vehicle, time_s);
  }
  // A hinge sits half-way along the arm.
  Vec3 arm = position_m;
  for (auto& [fault, axis, angle] : hinges_) {
    arm /= 2;
    vehicle.Shift(arm);
    vehicle.Turn(axis, Window(fault, time_s) * angle.At(time_s));
  }
  vehicle.Shift(arm);
  Kinematics imu;
  imu.rate = vehicle_from_imu.transpose() * vehicle.rate;
  imu.specific_force = vehicle_from_imu.transpose() * vehicle.specific_force;
  imu.up = vehicle_from_imu.transpose() * vehicle.up;
  Vibrate(imu, time_s);
  return imu;
}

}  // namespace rigcal::simulation
