#include <gmock/gmock.h>

#include <algorithm>
#include <cmath>

#include "rigcal/core/simulation/chassis.h"
#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/trajectory.h"
#include "rigcal/tests/simulation/simulated.h"

namespace rigcal::simulation {
namespace {

using ::testing::HasSubstr;

Scenario Driving(std::string_view motion, double duration_s = 60) {
  Scenario scenario = TownScenario(1, duration_s, 1, /*speed=*/true);
  scenario.motion = ParseMotion(motion).value();
  return scenario;
}

std::vector<SpeedSample> AllSpeeds(const Scenario& scenario) {
  Simulator simulator = Start(scenario);
  simulator.Next(kForever);
  return simulator.speeds();
}

Chassis Settled(const ChassisInput& input) {
  Chassis chassis((CarModel()));
  for (int step = 0; step < 1000; ++step) chassis.Advance(input, 0.01);
  return chassis;
}

// Dead reckoning on what an ideal IMU at base_link senses, from a standing or
// straight start.
class Reckoner {
 public:
  explicit Reckoner(const Scenario& scenario)
      : road_(FollowRoad(scenario, scenario.seed)),
        now_(road_->At(0)),
        world_from_body_(
            Eigen::Quaterniond::FromTwoVectors(now_.up, Vec3::UnitZ())),
        rate_(now_.rate) {}

  void GoTo(double end_s) {
    constexpr double kStepS = 1e-3;
    while (steps_ * kStepS < end_s) {
      const Kinematics middle = road_->At((steps_ + 0.5) * kStepS);
      const Mat3 half_turn = Exp(middle.rate * kStepS / 2);
      world_from_body_ *= half_turn;
      velocity_ += kStepS * (world_from_body_ * middle.specific_force -
                             kGravityMS2 * Vec3::UnitZ());
      world_from_body_ *= half_turn;
      rate_ += kStepS * middle.angular_acceleration;
      ++steps_;
    }
    now_ = road_->At(steps_ * kStepS);
  }

  const Kinematics& now() const { return now_; }
  Vec3 velocity() const { return world_from_body_.transpose() * velocity_; }
  Vec3 up() const { return world_from_body_.row(2); }
  const Vec3& rate() const { return rate_; }

 private:
  std::unique_ptr<Trajectory> road_;
  Kinematics now_;
  Mat3 world_from_body_;
  Vec3 rate_;
  Vec3 velocity_ = Vec3::Zero();
  int steps_ = 0;
};

TEST(Road, WhatIsSensedIntegratesToTheCarsOwnPath) {
  Reckoner car(With(Driving("town:70,ferry:60,highway:60,parked"),
                    {"skid:at=20", "load:at=30,roll=0.3"}));
  for (int second = 1; second <= 195; ++second) {
    car.GoTo(second);
    ASSERT_LT((car.up() - car.now().up).norm(), 1e-5) << second;
    ASSERT_LT((car.rate() - car.now().rate).norm(), 1e-4) << second;
    if (second > 70 && second < 130) continue;
    ASSERT_NEAR(car.velocity().x(), car.now().speed_m_s, 0.05) << second;
  }
  EXPECT_LT(car.velocity().norm(), 0.005);
}

TEST(Road, TheRearAxleSlipsALittleInTownAndMuchInASkid) {
  const auto worst_slip_deg = [](const Scenario& scenario) {
    Reckoner car(scenario);
    double worst = 0;
    for (int tenth = 1; tenth <= 1200; ++tenth) {
      car.GoTo(0.1 * tenth);
      const Vec3 v = car.velocity();
      if (v.x() > 4) worst = std::max(worst, std::abs(v.y() / v.x()));
    }
    return worst / kRadPerDeg;
  };
  EXPECT_NEAR(worst_slip_deg(Driving("town")), 1.5, 1);
  EXPECT_NEAR(worst_slip_deg(With(Driving("town"), {"skid:at=0,every=20"})), 11,
              3);
}

TEST(Road, AFerryCarriesTheCarAskewWhileItsWheelsStand) {
  Reckoner car(Driving("parked:1,ferry"));
  car.GoTo(60);
  EXPECT_GT(std::abs(car.velocity().y()), 0.5);
  EXPECT_EQ(car.now().speed_m_s, 0);
}

TEST(Road, TownDrivingTurnsBothWaysStopsAndReversesWithinACarsLimits) {
  for (uint64_t seed = 1; seed <= 3; ++seed) {
    const auto road = FollowRoad(TownScenario(seed, 1), seed);
    constexpr int kCount = 36000;
    double slowest = 0, fastest = 0, left = 0, right = 0, hardest = 0;
    double standing = 0, lean = 0;
    for (int tenth = 0; tenth < kCount; ++tenth) {
      const Kinematics car = road->At(0.1 * tenth);
      slowest = std::min(slowest, car.speed_m_s);
      fastest = std::max(fastest, car.speed_m_s);
      left = std::max(left, car.rate.z());
      right = std::min(right, car.rate.z());
      hardest = std::max(hardest, car.specific_force.head<2>().norm());
      standing += car.speed_m_s == 0 ? 1.0 / kCount : 0;
      lean += car.up.y() / kCount;
    }
    EXPECT_NEAR(slowest, -1.5, 0.75);
    EXPECT_NEAR(fastest, 14, 1);
    EXPECT_NEAR(left, 0.5, 0.2);
    EXPECT_NEAR(right, -0.55, 0.2);
    EXPECT_NEAR(hardest, 4, 1.5);
    EXPECT_NEAR(standing, 0.12, 0.08);
    EXPECT_NEAR(lean, 0.015, 0.008);
  }
}

TEST(Road, AHighwayIsStraightAndFastFromTheStart) {
  const auto road = FollowRoad(Driving("highway"), 1);
  for (int second = 0; second < 300; ++second) {
    ASSERT_NEAR(road->At(second).speed_m_s, 29, 5);
    ASSERT_NEAR(road->At(second).rate.z(), 0, 0.015);
  }
}

TEST(Road, TheMotionDependsOnTheTimeAlone) {
  const auto road = FollowRoad(Driving("town"), 1);
  const Vec3 first = road->At(20).specific_force;
  road->At(200);
  EXPECT_EQ(road->At(20).specific_force, first);
}

TEST(Road, ALoadTiltsTheBodyAndLeavesTheTruth) {
  const Scenario empty = Driving("parked:50,town");
  const Scenario laden = With(empty, {"load:pitch=0.5,roll=0.3,at=10"});
  const Vec3 change =
      FollowRoad(laden, 1)->At(20).up - FollowRoad(empty, 1)->At(20).up;
  EXPECT_NEAR(change.x() / kRadPerDeg, -0.5, 0.01);
  EXPECT_NEAR(change.y() / kRadPerDeg, 0.3, 0.01);
  EXPECT_EQ(Start(laden).TruthAt(20).imus[0].in_vehicle,
            Start(empty).TruthAt(20).imus[0].in_vehicle);
}

TEST(Road, TheTruthFollowsAKnockOnALoneImu) {
  const Simulator simulator =
      Start(With(Driving("town"), {"knock:deg=2,at=9"}));
  const auto at = [&](double time_s) {
    const Estimate truth = simulator.TruthAt(time_s);
    return ToEigen(
        truth.imus[0].in_vehicle.value_or(VehiclePose()).orientation);
  };
  EXPECT_NEAR(Log(at(10) * at(8).transpose()).norm() / kRadPerDeg, 2, 1e-9);
  EXPECT_EQ(simulator.Config().vehicle, Vehicle::kCar);
}

// Gillespie, Fundamentals of Vehicle Dynamics, chapter 6.
TEST(Chassis, ASteadyBendGivesTheSlipAndRollOfTheGradients) {
  constexpr double kSpeed = 14, kG = 0.2;
  ChassisInput bend;
  bend.speed_m_s = kSpeed;
  bend.curvature_per_m = kG * kGravityMS2 / (kSpeed * kSpeed);
  const Chassis chassis = Settled(bend);
  const CarModel car;
  EXPECT_NEAR(chassis.yaw_rate_rad_s() / (kSpeed * bend.curvature_per_m), 1,
              0.01);
  EXPECT_NEAR(chassis.sideways_m_s() / kSpeed, -kG * car.rear_slip_rad_per_g,
              3e-4);
  EXPECT_NEAR(chassis.roll_rad(), kG * car.roll_rad_per_g, 2e-4);
}

TEST(Chassis, BrakingDipsTheNose) {
  ChassisInput braking;
  braking.speed_m_s = 10;
  braking.acceleration_m_s2 = -0.3 * kGravityMS2;
  EXPECT_NEAR(Settled(braking).pitch_rad(), 0.3 * CarModel().pitch_rad_per_g,
              1e-6);
}

TEST(Chassis, OnACrownTheCarPointsUphillOfItsPath) {
  ChassisInput crowned;
  crowned.speed_m_s = 30;
  crowned.road_roll_rad = 0.02;
  EXPECT_NEAR(Settled(crowned).sideways_m_s() / 30,
              -0.02 * CarModel().rear_slip_rad_per_g, 1e-5);
}

TEST(Speed, IsScaledDelayedAndUnsignedAsStated) {
  Scenario scenario = Driving("town", 1800);
  scenario.imus[0].rate_hz = 1;
  scenario.speed = SpeedModel{.noise_m_s = 0, .step_m_s = 0};
  const std::vector<SpeedSample> exact = AllSpeeds(scenario);
  scenario.speed = SpeedModel{.scale = 1.02,
                              .delay_s = 0.1,
                              .noise_m_s = 0,
                              .step_m_s = 0.01,
                              .is_signed = false};
  const std::vector<SpeedSample> read = AllSpeeds(scenario);
  ASSERT_EQ(read.size(), 36000);
  EXPECT_LT(std::ranges::min(exact, {}, &SpeedSample::speed_m_s).speed_m_s, 0);
  for (size_t k = 2; k < read.size(); ++k)
    ASSERT_NEAR(read[k].speed_m_s, 1.02 * std::abs(exact[k - 2].speed_m_s),
                0.0051);
}

TEST(Speed, FaultsStickScaleAndSilenceIt) {
  Scenario scenario = Driving("highway", 4);
  scenario.speed = SpeedModel();
  const std::vector<SpeedSample> good = AllSpeeds(scenario);
  const std::vector<SpeedSample> bad =
      AllSpeeds(With(scenario, {"speed-unit:until=1", "speed-stuck:at=2",
                                "speed-absent:at=3"}));
  ASSERT_EQ(bad.size(), 60);
  EXPECT_DOUBLE_EQ(bad[10].speed_m_s, 3.6 * good[10].speed_m_s);
  EXPECT_EQ(bad[30], good[30]);
  EXPECT_EQ(bad[59].speed_m_s, good[39].speed_m_s);
}

TEST(Road, WhatDoesNotGoTogetherIsNamed) {
  const auto complaint = [](const Scenario& scenario) {
    return scenario.Validate().ToString();
  };
  EXPECT_THAT(complaint(Driving("town:9,drone")), HasSubstr("mix only"));
  EXPECT_THAT(complaint(Driving("drone")), HasSubstr("a speed signal needs"));
  EXPECT_THAT(complaint(With(CarScenario(1, 9), {"skid"})), HasSubstr("town"));
  EXPECT_THAT(complaint(With(TownScenario(1, 9), {"speed-stuck"})),
              HasSubstr("needs a speed signal"));
}

}  // namespace
}  // namespace rigcal::simulation
