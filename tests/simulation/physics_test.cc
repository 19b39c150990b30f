#include <gtest/gtest.h>

#include <cmath>

#include "rigcal/core/math/rotation.h"
#include "rigcal/core/simulation/curves.h"
#include "rigcal/core/simulation/evaluation.h"
#include "rigcal/core/simulation/random.h"
#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/trajectory.h"
#include "rigcal/tests/simulation/simulated.h"

namespace rigcal::simulation {
namespace {

// The RMS by which an IMU's accelerometer departs from the rigid-body model.
double RigidMisfit(const Scenario& scenario, int imu = 1) {
  Simulator simulator = Start(Noiseless(scenario));
  const Slice slice = simulator.Next(kForever);
  double sum = 0;
  int count = 0;
  for (size_t k = 0; k < slice[0].size(); k += 13, ++count) {
    const Estimate truth = simulator.TruthAt(k / 100.0);
    const Vec3 p = ToEigen(truth.imus[imu].position_m);
    const Vec3 w = ToEigen(truth.imus[0].gyro_misalignment).transpose() *
                   ToEigen(slice[0][k].gyro_rad_s);
    const Vec3 expected = ToEigen(slice[0][k].accel_m_s2) +
                          ToEigen(truth.angular_acceleration_rad_s2).cross(p) +
                          w.cross(w.cross(p));
    sum += (ToEigen(truth.imus[imu].orientation) *
                ToEigen(slice[imu][k].accel_m_s2) -
            expected)
               .squaredNorm();
  }
  return std::sqrt(sum / count);
}

// Checks the angular acceleration and the up direction against differences.
void ExpectConsistentDerivatives(Trajectory& trajectory, double duration_s) {
  constexpr double kStepS = 1e-5;
  for (int i = 1; i * 0.25 < duration_s; ++i) {
    const double t = i * 0.25;
    const Kinematics before = trajectory.At(t - kStepS);
    const Kinematics now = trajectory.At(t);
    const Kinematics after = trajectory.At(t + kStepS);
    const Vec3 alpha = (after.rate - before.rate) / (2 * kStepS);
    const Vec3 up_rate = (after.up - before.up) / (2 * kStepS);
    ASSERT_LT((alpha - now.angular_acceleration).norm(), 1e-5) << t;
    ASSERT_LT((up_rate + now.rate.cross(now.up)).norm(), 1e-6) << t;
    ASSERT_LT((after.specific_force - before.specific_force).norm(), 0.01) << t;
  }
}

// Round a circle of 1 m at 2 rad/s, facing along it, with every other
// quaternion negated.
std::vector<Pose> Circle(double gap_start_s, double gap_end_s) {
  std::vector<Pose> poses;
  for (int k = 0; k <= 1200; ++k) {
    const double t = k / 120.0;
    if (t > gap_start_s && t < gap_end_s) continue;
    const double sign = k % 2 == 0 ? 1 : -1;
    poses.push_back({1e9 + t,
                     {std::cos(2 * t), std::sin(2 * t), 0},
                     {0, 0, sign * std::sin(t), sign * std::cos(t)}});
  }
  return poses;
}

TEST(Random, NormalDeviatesHaveTheRightMomentsAndTails) {
  constexpr int kCount = 4'000'000;
  Random random(1);
  double sum = 0, squares = 0, fourths = 0, beyond_four = 0;
  for (int i = 0; i < kCount; ++i) {
    const double x = random.Normal();
    sum += x;
    squares += x * x;
    fourths += x * x * x * x;
    beyond_four += std::abs(x) > 4;
  }
  EXPECT_NEAR(sum / kCount, 0, 0.002);
  EXPECT_NEAR(squares / kCount, 1, 0.003);
  EXPECT_NEAR(fourths / kCount, 3, 0.02);
  EXPECT_NEAR(beyond_four, kCount * std::erfc(4 / std::sqrt(2)), 60);
}

TEST(Random, RotationsAverageToNothing) {
  Random random(2);
  Mat3 sum = Mat3::Zero();
  for (int i = 0; i < 10000; ++i) sum += random.Rotation();
  EXPECT_LT(sum.cwiseAbs().maxCoeff() / 10000, 0.025);
}

TEST(Curves, HaveTheStatedRms) {
  RandomCurve curve(1, 2, 1);
  RandomTone tone(1, 3, 10);
  double values = 0, rates = 0, tones = 0;
  constexpr int kCount = 100'000;
  for (int i = 0; i < kCount; ++i) {
    values += std::pow(curve.At(i * 0.737).value, 2) / kCount;
    rates += std::pow(curve.At(i * 0.737).rate, 2) / kCount;
    tones += std::pow(tone.At(i * 0.737).value, 2) / kCount;
  }
  EXPECT_NEAR(std::sqrt(values), 2, 0.02);
  EXPECT_NEAR(std::sqrt(rates), 2 * RandomCurve::kRateRms, 0.02);
  EXPECT_NEAR(std::sqrt(tones), 3, 0.03);
}

TEST(Motion, DerivativesAreExactThroughEveryLegAndJoin) {
  const Motion motion =
      ParseMotion("handheld:9,car:80,parked:2,drone:9,flat-car:40,repeat")
          .value();
  ExpectConsistentDerivatives(*FollowLegs(motion.legs, true, 3), 160);
}

TEST(Motion, TownDrivingStopsTurnsAndLeansAboutADegree) {
  const auto car = FollowLegs(ParseMotion("car")->legs, false, 1);
  double tilt = 0, stopped = 0, fastest_turn = 0;
  constexpr int kCount = 6000;
  for (int i = 0; i < kCount; ++i) {
    const Kinematics k = car->At(i * 0.2);
    tilt += k.up.head<2>().squaredNorm() / 2 / kCount;
    stopped += k.rate.norm() == 0;
    fastest_turn = std::max(fastest_turn, std::abs(k.rate.z()));
    ASSERT_LT(k.specific_force.head<2>().norm(), 5);
  }
  EXPECT_NEAR(std::sqrt(tilt) / kRadPerDeg, 1, 0.25);
  EXPECT_GT(stopped / kCount, 0.02);
  EXPECT_NEAR(fastest_turn, 0.5, 0.2);
}

TEST(Motion, AFlatCarTurnsAboutTheVerticalAlone) {
  const auto car = FollowLegs(ParseMotion("flat-car")->legs, false, 1);
  for (int i = 0; i < 200; ++i) {
    const Kinematics k = car->At(i * 0.7);
    ASSERT_EQ(k.rate.head<2>().norm(), 0);
    ASSERT_NEAR(k.specific_force.z(), kGravityMS2, 1e-12);
  }
}

TEST(PoseSpline, RecoversAKnownMotion) {
  const auto spline = FollowPoses(Circle(0, 0));
  for (const double t : {1.0, 3.333, 8.71}) {
    const Kinematics k = spline->At(t);
    EXPECT_LT((k.rate - Vec3(0, 0, 2)).norm(), 1e-4);
    EXPECT_LT((k.specific_force - Vec3(-4, 0, kGravityMS2)).norm(), 1e-2);
  }
}

TEST(PoseSpline, BridgesAGapAndItsPoorEdgeWithoutViolentMotion) {
  std::vector<Pose> poses = Circle(3, 6.2);
  // The last pose before the gap is about 2° off.
  poses[360].orientation.x = 0.02;
  const auto spline = FollowPoses(poses);
  ExpectConsistentDerivatives(*spline, 10);
  for (int i = 0; i < 1000; ++i) {
    ASSERT_LT(spline->At(i * 0.01).rate.norm(), 3);
    ASSERT_LT(spline->At(i * 0.01).angular_acceleration.norm(), 15);
  }
}

TEST(PoseSpline, SetsTheDuration) {
  Scenario scenario = HandHeldScenario(1, kForever);
  scenario.motion.poses = Circle(0, 0);
  EXPECT_EQ(AllSamples(scenario)[0].size(), 1000);
}

TEST(Rig, SamplesObeyTheRigidBodyModelForAnyMounting) {
  for (const char* motion : {"handheld", "car", "drone"}) {
    Scenario scenario = HandHeldScenario(5, 20);
    scenario.motion = ParseMotion(motion).value();
    RandomizeMountings(5, 2, scenario.imus);
    EXPECT_LT(RigidMisfit(scenario, 3), 1e-10) << motion;
  }
}

TEST(Rig, TheTruthFollowsKnocksAndCreepOfAnyImu) {
  const Scenario scenario =
      With(HandHeldScenario(5, 20), {"knock:imu=imu0,at=5,deg=90,mm=30",
                                     "knock:at=9,mm=5", "creep:deg=900,mm=50"});
  EXPECT_LT(RigidMisfit(scenario), 1e-10);
}

TEST(Rig, KnocksAndCreepHaveTheStatedSize) {
  const Simulator simulator = Start(
      With(HandHeldScenario(1, 4000),
           {"knock:at=60,mm=5", "creep:imu=imu2,at=100,until=1900,deg=1"}));
  const auto moved = [&](double t) {
    return ScoreEstimate(simulator.TruthAt(t), simulator.TruthAt(0)).imus;
  };
  EXPECT_EQ(moved(59.9)[1].position_m, 0);
  EXPECT_NEAR(moved(60)[1].position_m, 0.005, 1e-12);
  EXPECT_NEAR(moved(60)[1].orientation_rad, 0, 1e-12);
  EXPECT_NEAR(moved(3000)[2].orientation_rad, 0.5 * kRadPerDeg, 1e-12);
}

TEST(Rig, HingesFlexAndOtherRunsBreakRigidityForTheNamedImuAlone) {
  for (const char* fault : {"hinge", "flex", "different-run"}) {
    const Scenario scenario = With(HandHeldScenario(1, 10), {fault});
    EXPECT_GT(RigidMisfit(scenario, 1), 0.3) << fault;
    EXPECT_LT(RigidMisfit(scenario, 2), 1e-10) << fault;
  }
}

TEST(Rig, FlexLooksLikeAHigherImu) {
  Scenario flexing = With(Noiseless(CarScenario(1, 30)), {"flex:mm=1000"});
  Scenario rigid = With(Noiseless(CarScenario(1, 30)), {"flex:mm=0"});
  const Slice low = AllSamples(rigid);
  rigid.imus[1].position_m.z += 1;
  const Slice high = AllSamples(rigid);
  const Slice swaying = AllSamples(flexing);
  double product = 0, square = 0;
  for (size_t k = 0; k < low[1].size(); ++k) {
    const Vec3 origin = ToEigen(low[1][k].accel_m_s2);
    const Vec3 sway = ToEigen(swaying[1][k].accel_m_s2) - origin;
    product += sway.dot(ToEigen(high[1][k].accel_m_s2) - origin);
    square += sway.squaredNorm();
  }
  EXPECT_NEAR(product / square, 1, 0.01);
}

TEST(Rig, TheCarsImusAreTwoMetresApart) {
  const Estimate truth = Start(CarScenario(1, 1)).TruthAt(0);
  EXPECT_NEAR(ToEigen(truth.imus[1].position_m).norm(), 2, 1e-12);
}

TEST(Score, MeasuresRotationErrorsOnTheLeftAndSkipsUnobservedAxes) {
  const Estimate truth = Start(CarScenario(1, 1)).TruthAt(0);
  Estimate estimate = truth;
  ImuEstimate& imu = estimate.imus[1];
  imu.orientation = ToQuaternion(Exp({0.02, 0, 0}) * ToEigen(imu.orientation));
  imu.position_m.z += 0.05;
  imu.position_unobserved[2] = true;
  imu.position_stddev_m = imu.orientation_stddev_rad = {0.01, 0.01, 0.01};
  for (int i = 0; i < 6; ++i) imu.pose_covariance[7 * i] = 1e-4;

  const Score score = ScoreEstimate(estimate, truth);
  EXPECT_NEAR(score.axes[3].error, 0.02, 1e-12);
  EXPECT_NEAR(score.worst.position_m, 0.05, 1e-12);
  EXPECT_NEAR(score.worst_sigmas, 2, 1e-9);
  EXPECT_NEAR(score.nees, 4 + 25, 1e-9);
  EXPECT_EQ(score.degrees_of_freedom, 7);
}

}  // namespace
}  // namespace rigcal::simulation
