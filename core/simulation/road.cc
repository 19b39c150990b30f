// A road car's motion. Its dynamics are integrated in fixed steps, which become
// the control points of splines. All that an IMU senses is derived from those
// exactly, so it belongs to one path whatever the error of the steps.
#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "rigcal/core/simulation/chassis.h"
#include "rigcal/core/simulation/imu_faults.h"
#include "rigcal/core/simulation/route.h"
#include "rigcal/core/simulation/trajectory.h"

namespace rigcal::simulation {
namespace {

constexpr double kStepsPerS = 100;
constexpr double kStepS = 1 / kStepsPerS;
// The car has this long to settle before time 0.
constexpr double kLeadInS = 10;
// To go further back than this, the drive is repeated from its start.
constexpr int64_t kRememberedSteps = 4096;

// Time taken to get going in a leg, and to come to rest at its end.
constexpr double kTownStartS = 10, kHighwayStartS = 30, kFerryStartS = 40;
constexpr double kLoadingS = 3;
constexpr double kSkidS = 3;
constexpr double kTypicalSpeedMS = 9;

enum Coordinate {
  kSpeed,
  kSideways,
  kYawRate,
  kRoadPitch,
  kRoadRoll,
  kHeight,
  kPitch,
  kRoll,
  kCoordinates,
};
using Coordinates = std::array<double, kCoordinates>;

// The leg of a moment, and how fully it is under way, from 0 to 1.
std::pair<MotionKind, Jet> LegAt(const Motion& motion, double time_s) {
  double into_s = time_s;
  if (motion.repeat && time_s > 0) {
    double cycle_s = 0;
    for (const Leg& leg : motion.legs) cycle_s += leg.duration_s;
    into_s = std::fmod(time_s, cycle_s);
  }
  const Leg* leg = motion.legs.data();
  for (; leg != &motion.legs.back() && into_s >= leg->duration_s; ++leg)
    into_s -= leg->duration_s;
  const double start_s = leg->kind == MotionKind::kTown      ? kTownStartS
                         : leg->kind == MotionKind::kHighway ? kHighwayStartS
                                                             : kFerryStartS;
  const Jet in = into_s == time_s ? Jet{1} : Step(into_s, 0, start_s);
  if (leg == &motion.legs.back() && !motion.repeat) return {leg->kind, in};
  const Jet out = Step(into_s, leg->duration_s - start_s, leg->duration_s);
  return {leg->kind, in * (1 + -1 * out)};
}

// Gives the frame a velocity in its own axes, against where it was.
void Travel(const Jet& forward, const Jet& sideways, Kinematics& frame) {
  frame.specific_force +=
      Vec3(forward.rate, sideways.rate, 0) +
      frame.rate.cross(Vec3(forward.value, sideways.value, 0));
}

void Lift(const Jet& height, Kinematics& frame) {
  frame.Shift(height.value * Vec3::UnitZ());
  frame.specific_force += height.acceleration * Vec3::UnitZ() +
                          2 * height.rate * frame.rate.cross(Vec3::UnitZ());
}

// The deck under a car that stands askew on a ship.
class Ferry {
 public:
  explicit Ferry(uint64_t seed)
      : speed_(Subseed(seed, 1), 1, 25),
        yaw_rate_(Subseed(seed, 2), 0.025, 15),
        roll_(Subseed(seed, 3), 0.025, 0.12),
        pitch_(Subseed(seed, 4), 0.008, 0.17),
        heave_(Subseed(seed, 5), 0.15, 0.15) {
    Random random(Subseed(seed, 0));
    place_m_.x() = random.Uniform(-20, 20);
    place_m_.y() = random.Uniform(-5, 5);
    askew_rad_ = random.Uniform(20, 160) * kRadPerDeg;
    if (random.Chance(0.5)) askew_rad_ = -askew_rad_;
  }

  Kinematics At(double time_s, const Jet& under_way) {
    constexpr double kCruisingMS = 5;
    // A ship turns about a point this far ahead of its middle.
    constexpr double kPivotM = 12;
    const Jet yaw_rate = under_way * yaw_rate_.At(time_s);
    Kinematics deck;
    deck.Turn(Vec3::UnitZ(), {0, yaw_rate.value, yaw_rate.rate});
    Travel(under_way * (kCruisingMS + speed_.At(time_s)), -kPivotM * yaw_rate,
           deck);
    Lift(under_way * heave_.At(time_s), deck);
    deck.Turn(Vec3::UnitY(), under_way * pitch_.At(time_s));
    deck.Turn(Vec3::UnitX(), under_way * roll_.At(time_s));
    deck.Shift(place_m_);
    deck.Turn(Vec3::UnitZ(), {askew_rad_});
    return deck;
  }

 private:
  RandomCurve speed_, yaw_rate_;
  RandomTone roll_, pitch_, heave_;
  Vec3 place_m_ = {0, 0, 3};
  double askew_rad_;
};

// What a drive depends on.
struct Plan {
  Motion motion;
  CarModel car;
  std::vector<ImuFault> loads, skids;
  uint64_t seed = 0;
};

// The driver, the road and the car, one step at a time.
class Drive {
 public:
  explicit Drive(const Plan& plan)
      : plan_(plan),
        town_(Subseed(plan.seed, 0)),
        highway_(Subseed(plan.seed, 1)),
        east_slope_(Subseed(plan.seed, 2), 1, kHillM),
        north_slope_(Subseed(plan.seed, 3), 1, kHillM),
        front_track_(Subseed(plan.seed, 4)),
        rear_track_(front_track_),
        across_(Subseed(plan.seed, 5)),
        chassis_(plan.car) {
    Random random(Subseed(plan.seed, 6));
    town_slope_ = random.Uniform(0.01, 0.035);
    town_roughness_ = random.Uniform(0.7, 2);
    const auto [kind, under_way] = LegAt(plan.motion, -kLeadInS);
    const Intent first = IntentAt(kind, -kLeadInS);
    speed_m_s_ = under_way.value * first.speed_m_s;
    crown_rad_ = first.crown_rad;
    highway_share_ = kind == MotionKind::kHighway ? 1 : 0;
  }

  Coordinates Advance(double time_s) {
    const auto [kind, under_way] = LegAt(plan_.motion, time_s);
    const Intent intent = IntentAt(kind, time_s);
    ChassisInput input;
    input.speed_m_s = under_way.value * intent.speed_m_s;
    input.acceleration_m_s2 = (input.speed_m_s - speed_m_s_) * kStepsPerS;
    input.curvature_per_m = intent.curvature_per_m;
    speed_m_s_ = input.speed_m_s;
    MoveOn(kind, intent);
    FeelRoad(input);
    AddLoads(time_s, input);
    AddSkids(time_s, input);
    chassis_.Advance(input, kStepS);
    return {speed_m_s_,
            chassis_.sideways_m_s(),
            chassis_.yaw_rate_rad_s(),
            input.road_pitch_rad,
            input.road_roll_rad,
            chassis_.height_m(),
            chassis_.pitch_rad(),
            chassis_.roll_rad()};
  }

 private:
  // The ground's slope changes over this distance in town.
  static constexpr double kHillM = 90;

  Intent IntentAt(MotionKind kind, double time_s) {
    const double route_s = time_s + plan_.motion.joined_at_s;
    if (kind == MotionKind::kHighway) return highway_.At(route_s);
    Intent intent = town_.At(std::max(route_s, 0.0));
    if (kind != MotionKind::kTown) intent = {.crown_rad = intent.crown_rad};
    return intent;
  }

  // The road changes with distance, so not while the car stands.
  void MoveOn(MotionKind kind, const Intent& intent) {
    constexpr double kCrownChangeM = 8, kRoadChangeM = 100;
    constexpr double kHighwayHillStretch = 5;
    const double step_m = speed_m_s_ * kStepS;
    distance_m_ += step_m;
    terrain_m_ += step_m / std::lerp(1, kHighwayHillStretch, highway_share_);
    heading_rad_ += chassis_.yaw_rate_rad_s() * kStepS;
    crown_rad_ +=
        (intent.crown_rad - crown_rad_) * std::abs(step_m) / kCrownChangeM;
    highway_share_ +=
        ((kind == MotionKind::kHighway ? 1 : 0) - highway_share_) *
        std::abs(step_m) / kRoadChangeM;
  }

  void FeelRoad(ChassisInput& input) {
    constexpr double kHighwaySlope = 0.015, kHighwayRoughness = 0.5;
    // A road is built nearly level across a hillside.
    constexpr double kCrossSlopeShare = 0.2;
    // The two tracks have much of their unevenness in common.
    constexpr double kRollPerBumpM = 0.5;
    const double slope = std::lerp(town_slope_, kHighwaySlope, highway_share_);
    const double east = slope * east_slope_.At(terrain_m_).value;
    const double north = slope * north_slope_.At(terrain_m_).value;
    const double c = std::cos(heading_rad_), s = std::sin(heading_rad_);
    input.road_pitch_rad = -(c * east + s * north);
    input.road_roll_rad =
        crown_rad_ + kCrossSlopeShare * (c * north - s * east);

    const double roughness =
        std::lerp(town_roughness_, kHighwayRoughness, highway_share_);
    const auto bump = [&](Unevenness& track, double ahead_m) {
      const Jet height = track.At(distance_m_ + ahead_m);
      return roughness * Jet{height.value, height.rate * speed_m_s_};
    };
    input.front_bump_m = bump(front_track_, plan_.car.wheelbase_m);
    input.rear_bump_m = bump(rear_track_, 0);
    input.bump_roll_rad = kRollPerBumpM * bump(across_, 0);
  }

  void AddLoads(double time_s, ChassisInput& input) const {
    for (const ImuFault& load : plan_.loads) {
      const auto since = [&](double at_s) {
        return at_s == 0 ? 1 : Step(time_s, at_s, at_s + kLoadingS).value;
      };
      const double share = since(load.start_s) - since(load.end_s);
      input.load_pitch_rad += share * load.turn_rad;
      input.load_roll_rad += share * load.size;
    }
  }

  void AddSkids(double time_s, ChassisInput& input) const {
    // A slower car slides less.
    constexpr double kFullSkidMS = 5;
    for (const ImuFault& skid : plan_.skids) {
      if (time_s < skid.start_s) continue;
      const double into_s =
          std::fmod(time_s - skid.start_s, std::max(skid.period_s, kSkidS));
      if (time_s - into_s >= skid.end_s) continue;
      const Jet out =
          Step(into_s, 0, kSkidS / 2) + -1 * Step(into_s, kSkidS / 2, kSkidS);
      const double share = std::clamp(speed_m_s_ / kFullSkidMS, 0.0, 1.0);
      input.skid_rad = input.skid_rad + share * skid.turn_rad * out;
    }
  }

  const Plan& plan_;
  TownRoute town_;
  HighwayRoute highway_;
  RandomCurve east_slope_, north_slope_;
  Unevenness front_track_, rear_track_, across_;
  Chassis chassis_;
  double town_slope_, town_roughness_;
  double speed_m_s_, crown_rad_;
  // From 0 in town to 1 on the highway.
  double highway_share_;
  double distance_m_ = 0, terrain_m_ = 0, heading_rad_ = 0;
};

class Road : public Trajectory {
 public:
  explicit Road(Plan plan)
      : plan_(std::move(plan)), ferry_(Subseed(plan_.seed, 7)) {}

  Kinematics At(double time_s) override {
    const std::array<Jet, kCoordinates> q = CoordinatesAt(time_s);
    const auto [kind, under_way] = LegAt(plan_.motion, time_s);
    Kinematics frame;
    if (kind == MotionKind::kFerry) frame = ferry_.At(time_s, under_way);
    // To the road under the rear axle,
    frame.Turn(Vec3::UnitZ(), {0, q[kYawRate].value, q[kYawRate].rate});
    frame.Turn(Vec3::UnitY(), q[kRoadPitch]);
    frame.Turn(Vec3::UnitX(), q[kRoadRoll]);
    Travel(q[kSpeed], q[kSideways], frame);
    // to the body at its roll centre, and to base_link.
    const CarModel& car = plan_.car;
    Lift(car.roll_centre_m + q[kHeight], frame);
    frame.Turn(Vec3::UnitY(), q[kPitch]);
    frame.Turn(Vec3::UnitX(), q[kRoll]);
    frame.Shift({0, 0, car.wheel_radius_m - car.roll_centre_m});
    frame.activity = (1 / kTypicalSpeedMS) * q[kSpeed];
    frame.speed_m_s = q[kSpeed].value;
    return frame;
  }

 private:
  std::array<Jet, kCoordinates> CoordinatesAt(double time_s) {
    // A span lies between the third and the fourth of its control points.
    const double place = std::max((time_s + kLeadInS) * kStepsPerS - 2, 0.0);
    const auto first = static_cast<int64_t>(place);
    if (!drive_ || first < steps_ - kRememberedSteps) {
      history_.resize(kRememberedSteps);
      drive_.emplace(plan_);
      steps_ = 0;
    }
    for (; steps_ < first + QuinticSpan::kControlPoints; ++steps_) {
      history_[steps_ % kRememberedSteps] =
          drive_->Advance(steps_ * kStepS - kLeadInS);
    }
    std::array<Jet, kCoordinates> jets;
    for (int c = 0; c < kCoordinates; ++c) {
      std::array<double, QuinticSpan::kControlPoints> points;
      for (int i = 0; i < QuinticSpan::kControlPoints; ++i)
        points[i] = history_[(first + i) % kRememberedSteps][c];
      jets[c] = QuinticSpan(points.data()).At(place - first, kStepsPerS);
    }
    return jets;
  }

  Plan plan_;
  Ferry ferry_;
  std::optional<Drive> drive_;
  std::vector<Coordinates> history_;
  int64_t steps_ = 0;
};

}  // namespace

std::unique_ptr<Trajectory> FollowRoad(const Scenario& scenario,
                                       uint64_t seed) {
  Plan plan = {scenario.motion, scenario.car,
               FaultsOf(scenario, kAllImus, {FaultKind::kLoad}),
               FaultsOf(scenario, kAllImus, {FaultKind::kSkid}), seed};
  return std::make_unique<Road>(std::move(plan));
}

}  // namespace rigcal::simulation
