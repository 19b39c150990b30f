// The built-in motions. No IMU senses position or heading, so a motion is just
// a tilt, a yaw rate and an acceleration, and legs can join wherever all of
// those fade to zero.
#include <algorithm>
#include <cmath>
#include <numbers>
#include <vector>

#include "rigcal/core/simulation/random.h"
#include "rigcal/core/simulation/trajectory.h"

namespace rigcal::simulation {
namespace {

// Time taken to come to rest at the end of a leg, and to get going in the next.
constexpr double kFadeS = 3;

struct Manoeuvre {
  Jet roll;
  Jet pitch;
  // Its second derivative is never used.
  Jet yaw_rate;
  // In level axes that follow the heading.
  Vec3 acceleration = Vec3::Zero();
  Jet activity;
};

// A slow random curve with a quick one on top.
class Sway {
 public:
  struct Band {
    double rms;
    double knot_spacing_s;
  };
  Sway(uint64_t seed, Band slow, Band quick)
      : slow_(Subseed(seed, 0), slow.rms, slow.knot_spacing_s),
        quick_(Subseed(seed, 1), quick.rms, quick.knot_spacing_s) {}
  Jet At(double time_s) { return slow_.At(time_s) + quick_.At(time_s); }

 private:
  RandomCurve slow_;
  RandomCurve quick_;
};

Jet Derivative(const Jet& jet) { return {jet.rate, jet.acceleration}; }

// Waved about as briskly as in the TUM-VI rooms. Radians and metres.
class HandHeld {
 public:
  explicit HandHeld(uint64_t seed)
      : roll_(Subseed(seed, 0), {0.40, 0.61}, {0.04, 0.15}),
        pitch_(Subseed(seed, 1), {0.35, 0.67}, {0.04, 0.16}),
        yaw_(Subseed(seed, 2), {0.90, 1.03}, {0.05, 0.17}),
        x_(Subseed(seed, 3), {0.5, 1.1}, {0.01, 0.21}),
        y_(Subseed(seed, 4), {0.5, 1.2}, {0.01, 0.22}),
        z_(Subseed(seed, 5), {0.2, 0.9}, {0.02, 0.23}) {}

  Manoeuvre At(double t) {
    return {
        roll_.At(t),
        pitch_.At(t),
        Derivative(yaw_.At(t)),
        {x_.At(t).acceleration, y_.At(t).acceleration, z_.At(t).acceleration},
        {1}};
  }

 private:
  Sway roll_, pitch_, yaw_, x_, y_, z_;
};

// A multirotor, which accelerates where it leans.
class Drone {
 public:
  explicit Drone(uint64_t seed)
      : roll_(Subseed(seed, 0), {0.17, 0.9}, {0.015, 0.14}),
        pitch_(Subseed(seed, 1), {0.17, 1.0}, {0.015, 0.15}),
        yaw_(Subseed(seed, 2), {1.0, 2.3}, {0.03, 0.37}),
        height_(Subseed(seed, 3), {1.5, 2.1}, {0.02, 0.31}) {}

  Manoeuvre At(double t) {
    // Drag takes the rest of the horizontal thrust.
    constexpr double kAccelerationPerRad = 0.8 * kGravityMS2;
    const Jet roll = roll_.At(t);
    const Jet pitch = pitch_.At(t);
    return {roll,
            pitch,
            Derivative(yaw_.At(t)),
            {kAccelerationPerRad * pitch.value,
             -kAccelerationPerRad * roll.value, height_.At(t).acceleration},
            {1}};
  }

 private:
  Sway roll_, pitch_, yaw_, height_;
};

// Drives from junction to junction: perhaps a stop, mostly a turn, a straight.
class Car {
 public:
  explicit Car(uint64_t seed)
      : seed_(Subseed(seed, 0)),
        curvature_(Subseed(seed, 1), {0.003, 3.1}, {0.0003, 0.9}),
        road_roll_(Subseed(seed, 2), {0.016, 3.7}, {0.004, 0.37}),
        road_pitch_(Subseed(seed, 3), {0.018, 4.3}, {0.004, 0.41}),
        heave_(Subseed(seed, 4), {0.2, 4.1}, {0.02, 0.35}) {}

  Manoeuvre At(double time_s, bool flat) {
    const double index = std::floor(time_s / kBlockS);
    if (index != block_index_) Plan(index);
    const double t = time_s - index * kBlockS;
    Jet speed = {entry_speed_};
    Jet forward;
    for (const SpeedChange& change : changes_) {
      speed = speed + change.by * Step(t, change.start_s, change.end_s);
      forward = forward + change.by * Pulse(t, change.start_s, change.end_s);
    }
    Manoeuvre m;
    m.yaw_rate = turn_rad_ * Pulse(t, 7, 15) + speed * curvature_.At(time_s);
    const Jet sideways = speed * m.yaw_rate;
    m.acceleration = {forward.value, sideways.value, 0};
    if (flat) return m;
    m.activity = (1 / kTypicalSpeedMS) * speed;
    m.roll = kRollPerMS2 * sideways + m.activity * road_roll_.At(time_s);
    m.pitch = -kPitchPerMS2 * forward + m.activity * road_pitch_.At(time_s);
    m.acceleration.z() = (m.activity * heave_.At(time_s)).acceleration;
    return m;
  }

 private:
  static constexpr double kBlockS = 36;
  static constexpr double kTypicalSpeedMS = 9;
  // A saloon's suspension: radians of lean for each m/s².
  static constexpr double kRollPerMS2 = 0.008;
  static constexpr double kPitchPerMS2 = 0.005;

  struct SpeedChange {
    double by = 0;
    double start_s = 0;
    double end_s = 0;
  };

  double JunctionSpeed(int64_t index) const {
    Random random(Subseed(seed_, 2 * index));
    return index == 0 || random.Chance(0.4) ? 0 : random.Uniform(4, 6);
  }

  void Plan(double block_index) {
    block_index_ = block_index;
    const auto index = static_cast<int64_t>(block_index);
    Random random(Subseed(seed_, 2 * index + 1));
    const double turning = random.Uniform(4, 6);
    const double cruising = random.Uniform(9, 14);
    entry_speed_ = JunctionSpeed(index);
    changes_ = {{{turning - entry_speed_, 4, 9},
                 {cruising - turning, 13, 21},
                 {JunctionSpeed(index + 1) - cruising, 27, kBlockS}}};
    turn_rad_ = random.Uniform(0.7, 1.2) * std::numbers::pi / 2;
    if (random.Chance(0.5)) turn_rad_ = -turn_rad_;
    if (random.Chance(0.15)) turn_rad_ = 0;
  }

  uint64_t seed_;
  Sway curvature_, road_roll_, road_pitch_, heave_;
  double block_index_ = kForever;
  double entry_speed_ = 0;
  double turn_rad_ = 0;
  std::array<SpeedChange, 3> changes_;
};

Kinematics ToKinematics(const Manoeuvre& m, const Jet& fade) {
  Kinematics body;
  const Jet yaw_rate = fade * m.yaw_rate;
  body.rate.z() = yaw_rate.value;
  body.angular_acceleration.z() = yaw_rate.rate;
  body.specific_force += fade.value * m.acceleration;
  body.activity = fade * m.activity;
  body.Turn(Vec3::UnitY(), fade * m.pitch);
  body.Turn(Vec3::UnitX(), fade * m.roll);
  return body;
}

class Schedule : public Trajectory {
 public:
  Schedule(std::span<const Leg> legs, bool repeat, uint64_t seed,
           double joined_at_s)
      : legs_(legs.begin(), legs.end()),
        repeat_(repeat),
        joined_at_s_(joined_at_s),
        hand_held_(Subseed(seed, 0)),
        drone_(Subseed(seed, 1)),
        car_(Subseed(seed, 2)) {
    if (!repeat) legs_.back().duration_s = kForever;
    for (const Leg& leg : legs_) cycle_s_ += leg.duration_s;
  }

  Kinematics At(double time_s) override {
    double into_s = repeat_ ? std::fmod(time_s, cycle_s_) : time_s;
    const Leg* leg = legs_.data();
    for (; leg != &legs_.back() && into_s >= leg->duration_s; ++leg) {
      into_s -= leg->duration_s;
    }
    if (leg->kind == MotionKind::kParked) return {};
    const double fade_s = std::min(kFadeS, leg->duration_s / 2);
    const bool is_first = into_s == time_s;
    const Jet in = is_first ? Jet{1} : Step(into_s, 0, fade_s);
    const Jet out = Step(into_s, leg->duration_s - fade_s, leg->duration_s);
    return ToKinematics(ManoeuvreAt(leg->kind, joined_at_s_ + time_s),
                        in * (1 + -1 * out));
  }

 private:
  Manoeuvre ManoeuvreAt(MotionKind kind, double time_s) {
    if (kind == MotionKind::kHandHeld) return hand_held_.At(time_s);
    if (kind == MotionKind::kDrone) return drone_.At(time_s);
    return car_.At(time_s, kind == MotionKind::kFlatCar);
  }

  std::vector<Leg> legs_;
  bool repeat_;
  double joined_at_s_;
  double cycle_s_ = 0;
  HandHeld hand_held_;
  Drone drone_;
  Car car_;
};

}  // namespace

std::unique_ptr<Trajectory> FollowLegs(std::span<const Leg> legs, bool repeat,
                                       uint64_t seed, double joined_at_s) {
  return std::make_unique<Schedule>(legs, repeat, seed, joined_at_s);
}

}  // namespace rigcal::simulation
