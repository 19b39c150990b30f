#include "rigcal/core/simulation/route.h"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace rigcal::simulation {
namespace {

constexpr double kQuarterTurnRad = std::numbers::pi / 2;
constexpr double kLeastCrown = 0.01, kMostCrown = 0.025;
// A car wanders in its lane by this much RMS, and is corrected this often.
constexpr double kLaneWanderM = 0.15;
constexpr double kLaneKeepingS = 2;

// The curvature that makes a car follow its wander at speed.
double LaneKeeping(const Jet& wander_m, double speed_m_s) {
  constexpr double kLeastSpeedMS = 8;
  const double speed = std::max(speed_m_s, kLeastSpeedMS);
  return wander_m.acceleration / (speed * speed);
}

}  // namespace

TownRoute::TownRoute(uint64_t seed)
    : random_(Subseed(seed, 0)),
      pace_(Subseed(seed, 1), 0.025, 3),
      lane_(Subseed(seed, 2), kLaneWanderM, kLaneKeepingS),
      verve_(random_.Uniform(0.8, 1.2)) {
  from_.crown_rad = random_.Uniform(kLeastCrown, kMostCrown);
  planned_ = from_;
  Add(random_.Uniform(2, 5), 0);
}

Intent TownRoute::At(double time_s) {
  while (time_s >= start_s_ + phases_.front().duration_s) {
    start_s_ += phases_.front().duration_s;
    from_ = phases_.front().to;
    phases_.pop_front();
    if (!phases_.empty()) continue;
    PlanStreet();
    const double choice = random_.Uniform(0, 1);
    if (choice < 0.06) {
      PlanReversing();
    } else if (choice < 0.2) {
      PlanRoundabout();
    } else {
      PlanJunction();
    }
  }
  const auto& [duration_s, to] = phases_.front();
  const double x = (time_s - start_s_) / duration_s;
  const double share = x * x * (3 - 2 * x);
  const double speed = std::lerp(from_.speed_m_s, to.speed_m_s, share);
  return {speed * (1 + pace_.At(time_s).value),
          std::lerp(from_.curvature_per_m, to.curvature_per_m, share) +
              LaneKeeping(lane_.At(time_s), speed),
          std::lerp(from_.crown_rad, to.crown_rad, share)};
}

void TownRoute::Add(double duration_s, double speed_m_s,
                    double curvature_per_m) {
  planned_.speed_m_s = speed_m_s;
  planned_.curvature_per_m = curvature_per_m;
  phases_.push_back({duration_s, planned_});
}

void TownRoute::ChangeSpeed(double speed_m_s) {
  const double by = speed_m_s - planned_.speed_m_s;
  // The mean; the peak is half as much again.
  const double acceleration_m_s2 =
      verve_ * (by > 0 ? random_.Uniform(0.7, 1.4) : random_.Uniform(0.8, 1.9));
  Add(std::max(2.0, std::abs(by) / acceleration_m_s2), speed_m_s);
}

void TownRoute::Stop(double wait_s) {
  ChangeSpeed(0);
  Add(wait_s, 0);
}

void TownRoute::Arc(double speed_m_s, double radius_m, double angle_rad) {
  const double curvature = std::copysign(1 / radius_m, angle_rad);
  const double steering_s =
      std::max(random_.Uniform(1.5, 2.5),
               std::abs(speed_m_s - planned_.speed_m_s) / (1.3 * verve_));
  const double turning_s = std::abs(angle_rad * radius_m / speed_m_s);
  Add(steering_s, speed_m_s, curvature);
  Add(std::max(0.2, turning_s - steering_s), speed_m_s, curvature);
}

double TownRoute::CorneringSpeed(double radius_m) {
  return std::sqrt(verve_ * random_.Uniform(1.5, 2.8) * radius_m);
}

void TownRoute::PlanStreet() {
  // The left lane of a one-way street leans the other way.
  planned_.crown_rad = random_.Uniform(kLeastCrown, kMostCrown) *
                       (random_.Chance(0.15) ? -1 : 1);
  const double limit_m_s = random_.Chance(0.35) ? 8.5 : 14;
  for (int stretches = 1 + random_.Index(2); stretches > 0; --stretches) {
    const double speed = limit_m_s * random_.Uniform(0.7, 1);
    ChangeSpeed(speed);
    Add(random_.Uniform(2, 12), speed);
    if (!random_.Chance(0.4)) continue;
    const double radius_m = speed * speed / random_.Uniform(0.5, 1.8);
    const double angle_rad = random_.Uniform(0.15, 0.7);
    Arc(speed, radius_m, random_.Chance(0.5) ? angle_rad : -angle_rad);
    Add(2, speed);
  }
}

void TownRoute::PlanJunction() {
  const bool stops = random_.Chance(0.4);
  if (stops) Stop(random_.Uniform(1, 20));
  if (random_.Chance(0.25)) return;
  const bool left = random_.Chance(0.5);
  const double radius_m =
      left ? random_.Uniform(10, 18) : random_.Uniform(7, 12);
  const double speed = CorneringSpeed(radius_m);
  if (!stops) ChangeSpeed(speed);
  Arc(speed, radius_m,
      (left ? 1 : -1) * kQuarterTurnRad * random_.Uniform(0.75, 1.2));
  Add(2, speed + 1);
}

void TownRoute::PlanRoundabout() {
  constexpr double kEntryRad = 0.6;
  const double radius_m = random_.Uniform(10, 20);
  const double speed = CorneringSpeed(radius_m);
  if (random_.Chance(0.3)) {
    Stop(random_.Uniform(1, 6));
  } else {
    ChangeSpeed(speed);
  }
  // It drains outwards.
  planned_.crown_rad = random_.Uniform(kLeastCrown, kMostCrown);
  Arc(speed, 1.3 * radius_m, -kEntryRad);
  Arc(speed, radius_m, 2 * kEntryRad + kQuarterTurnRad * random_.Index(3));
  Arc(speed, 1.3 * radius_m, -kEntryRad);
  Add(2, speed + 1);
}

void TownRoute::PlanReversing() {
  Stop(random_.Uniform(1, 3));
  const double speed = -random_.Uniform(0.8, 2);
  const double radius_m = random_.Uniform(5, 12);
  const double angle_rad = random_.Uniform(0.3, kQuarterTurnRad);
  Arc(speed, radius_m, random_.Chance(0.5) ? angle_rad : -angle_rad);
  Stop(random_.Uniform(1, 5));
}

HighwayRoute::HighwayRoute(uint64_t seed)
    : traffic_(Subseed(seed, 1), 0.9, 10),
      pedal_(Subseed(seed, 2), 0.08, 2.5),
      lane_(Subseed(seed, 3), kLaneWanderM, kLaneKeepingS) {
  Random random(Subseed(seed, 0));
  mean_.speed_m_s = random.Uniform(26.5, 31.5);
  mean_.crown_rad = random.Uniform(0.015, kMostCrown);
}

Intent HighwayRoute::At(double time_s) {
  return {mean_.speed_m_s + traffic_.At(time_s).value + pedal_.At(time_s).value,
          LaneKeeping(lane_.At(time_s), mean_.speed_m_s), mean_.crown_rad};
}

Unevenness::Unevenness(uint64_t seed)
    : long_(Subseed(seed, 0), 0.005, 8),
      middle_(Subseed(seed, 1), 0.0025, 2),
      short_(Subseed(seed, 2), 0.0012, 0.5) {}

Jet Unevenness::At(double distance_m) {
  return long_.At(distance_m) + middle_.At(distance_m) + short_.At(distance_m);
}

}  // namespace rigcal::simulation
