// Placing IMUs in a road car, and noticing when they turn in it.
#include <gtest/gtest.h>

#include <array>
#include <utility>

#include "rigcal/core/calibrator.h"
#include "rigcal/core/health/findings.h"
#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/simulator.h"
#include "rigcal/core/vehicle/rolling.h"

namespace rigcal {
namespace {

namespace sim = simulation;
using enum FindingCode;

struct Drive {
  explicit Drive(const sim::Scenario& scenario)
      : simulator(sim::Simulator::Create(scenario).value()),
        calibrator(Calibrator::Create(simulator.Config()).value()) {}

  Drive& Until(double time_s, double batch_s = 1) {
    while (!simulator.done() && simulator.time_s() < time_s) {
      const sim::Slice& slice = simulator.Next(batch_s);
      calibrator.AddSpeeds(simulator.speeds());
      for (int n = 0; n < std::ssize(slice); ++n)
        calibrator.AddSamples(n, slice[n]).IgnoreError();
      for (const Update& update : calibrator.Process()) {
        for (const Event& event : update.events)
          alarms += event.type == EventType::kMountMoved;
      }
    }
    return *this;
  }

  const Estimate& estimate() const { return calibrator.estimate(); }
  CalibrationState state() const { return estimate().health.state; }
  VehiclePose pose(int imu = 0) const {
    return estimate().imus[imu].in_vehicle.value();
  }
  bool Has(FindingCode code, const char* imu_id = "") const {
    return Holds(estimate().health.findings, code, imu_id);
  }
  Vec6 Error(int imu = 0) const {
    const VehiclePose truth =
        simulator.TruthAt(simulator.time_s()).imus[imu].in_vehicle.value();
    Vec6 error;
    error << ToEigen(pose(imu).position_m) - ToEigen(truth.position_m),
        Log(ToEigen(pose(imu).orientation) *
            ToEigen(truth.orientation).transpose());
    return error;
  }
  // Over all axes: one that is unobserved says so by its standard deviation.
  double WorstSigmas(int imu = 0) const {
    Vec6 stddev;
    stddev << ToEigen(pose(imu).position_stddev_m),
        ToEigen(pose(imu).orientation_stddev_rad);
    return Error(imu).cwiseQuotient(stddev).cwiseAbs().maxCoeff();
  }

  sim::Simulator simulator;
  Calibrator calibrator;
  int alarms = 0;
};

sim::Scenario With(sim::Scenario scenario, const sim::Fault& fault) {
  scenario.faults.push_back(fault);
  return scenario;
}

sim::Fault Knock(int imu, double degrees, const Vector3& axis = {0, 0, 1}) {
  return {.kind = sim::FaultKind::kKnock,
          .imu = imu,
          .start_s = 300,
          .turn_rad = degrees * kRadPerDeg,
          .direction = axis};
}

constexpr std::array<bool, 3> kAllAxes = {true, true, true};

TEST(InVehicle, OneImuIsPlacedButForItsHeightAndSide) {
  Drive drive(sim::TownScenario(101, 400));
  drive.Until(400);
  EXPECT_EQ(drive.state(), CalibrationState::kCalibrated);
  EXPECT_TRUE(drive.calibrator.accepted().has_value());
  EXPECT_EQ(drive.pose().position_unobserved,
            (std::array<bool, 3>{false, true, true}));
  EXPECT_LT(drive.Error().tail<2>().norm(), 0.3 * kRadPerDeg);
  EXPECT_LT(drive.WorstSigmas(), 4);
  EXPECT_FALSE(drive.estimate().speed.has_value());
}

TEST(InVehicle, SpeedAddsTheSideAndIsItselfCalibrated) {
  sim::Scenario scenario = sim::TownScenario(102, 400, 3);
  scenario.speed = {.scale = 1.05, .delay_s = 0.3, .is_signed = false};
  Drive drive(scenario);
  drive.Until(400);
  for (int imu = 0; imu < 3; ++imu) {
    EXPECT_LT(drive.Error(imu).head<2>().norm(), 0.15) << imu;
    EXPECT_FALSE(drive.pose(imu).position_unobserved[1]);
    EXPECT_TRUE(drive.pose(imu).position_unobserved[2]);
    EXPECT_LT(drive.WorstSigmas(imu), 4);
  }
  const SpeedSignal speed = drive.estimate().speed.value();
  EXPECT_NEAR(speed.scale, 1.05, 0.01);
  EXPECT_NEAR(speed.delay_s, 0.3, 0.03);
}

TEST(InVehicle, AFaultySpeedIsNamedAndDoesNoHarm) {
  for (const auto& [kind, code] :
       {std::pair(sim::FaultKind::kSpeedStuck, kSpeedStuck),
        {sim::FaultKind::kSpeedUnit, kSpeedUnits},
        {sim::FaultKind::kSpeedAbsent, kSpeedAbsent}}) {
    Drive drive(With(sim::TownScenario(103, 360, 1, true),
                     {.kind = kind, .imu = 0, .start_s = 140, .size = 3.6}));
    EXPECT_TRUE(drive.Until(360).Has(code)) << Name(code);
    EXPECT_LT(drive.WorstSigmas(), 4) << Name(code);
    EXPECT_EQ(drive.alarms, 0) << Name(code);
  }
}

TEST(InVehicle, WhatIsNoDrivingClaimsNothing) {
  using enum sim::MotionKind;
  for (const sim::MotionKind kind : {kParked, kFerry, kHandHeld}) {
    sim::Scenario scenario = sim::TownScenario(104, 400);
    scenario.motion.legs = {{kind}};
    Drive drive(scenario);
    drive.Until(400);
    EXPECT_EQ(drive.pose().orientation_unobserved, kAllAxes);
    EXPECT_EQ(drive.pose().position_unobserved, kAllAxes);
    EXPECT_EQ(drive.Has(kNotDriving), kind == kHandHeld);
    EXPECT_FALSE(drive.calibrator.Accept().ok());
  }
}

TEST(InVehicle, HighwayShowsNoPosition) {
  sim::Scenario scenario = sim::TownScenario(105, 600, 1, true);
  scenario.motion.legs = {{sim::MotionKind::kHighway}};
  Drive drive(scenario);
  drive.Until(600);
  EXPECT_EQ(drive.pose().position_unobserved, kAllAxes);
  EXPECT_LT(drive.Error().tail<2>().norm(), 2 * kRadPerDeg);
  EXPECT_LT(drive.WorstSigmas(), 4);
}

TEST(InVehicle, ATurnIsAnAlarmUntilItIsAccepted) {
  for (const auto& [degrees, axis] : {std::pair(2.0, Vector3{0, 0, 1}),
                                      {2.0, {0, 1, 0}},
                                      {90.0, {1, 0, 0}},
                                      {180.0, {0, 0, 1}}}) {
    SCOPED_TRACE(degrees);
    Drive drive(With(sim::TownScenario(106, 760), Knock(0, degrees, axis)));
    EXPECT_EQ(drive.Until(300).alarms, 0);
    EXPECT_EQ(drive.Until(600).state(), CalibrationState::kDrifted);
    EXPECT_NEAR(drive.estimate().imus[0].drift.orientation_rad / kRadPerDeg,
                degrees, 0.2 * degrees);
    EXPECT_LT(drive.WorstSigmas(), 4);
    ASSERT_TRUE(drive.calibrator.Accept().ok());
    EXPECT_EQ(drive.Until(760).state(), CalibrationState::kCalibrated);
    EXPECT_EQ(drive.alarms, 1);
  }
}

TEST(InVehicle, ALoadIsNoAlarm) {
  Drive drive(
      With(sim::TownScenario(107, 900), {.kind = sim::FaultKind::kLoad,
                                         .imu = 0,
                                         .start_s = 300,
                                         .turn_rad = 0.8 * kRadPerDeg}));
  EXPECT_EQ(drive.Until(900).alarms, 0);
}

TEST(InVehicle, OfTwoImusTheVehicleTellsWhichMoved) {
  for (const int moved : {0, 1}) {
    Drive drive(With(sim::TownScenario(108, 780, 2), Knock(moved, 2.5)));
    drive.Until(780);
    EXPECT_EQ(drive.Has(kMountMoved, "imu0"), moved == 0);
    EXPECT_EQ(drive.Has(kMountMoved, "imu1"), moved == 1);
    EXPECT_FALSE(
        drive.estimate().health.findings.at(0).message.starts_with("either"));
  }
}

TEST(InVehicle, AWholeRigThatTurnsIsAnAlarm) {
  Drive drive(With(sim::TownScenario(109, 600, 2), Knock(sim::kAllImus, 2)));
  EXPECT_TRUE(drive.Until(600).Has(kMountMoved, "imu0"));
}

TEST(InVehicle, WhatWasAcceptedIsWatchedAfterAFreshStart) {
  Drive drive(With(sim::TownScenario(110, 600), Knock(0, 3)));
  drive.Until(300);
  ASSERT_TRUE(drive.calibrator.Relearn(drive.calibrator.config()).ok());
  EXPECT_EQ(drive.Until(600).state(), CalibrationState::kDrifted);
}

TEST(InVehicle, BatchesAndRestartsChangeNothing) {
  const sim::Scenario scenario = sim::TownScenario(111, 150, 1, true);
  Drive steady(scenario), broken(scenario);
  for (int time_s = 7; time_s < 150; time_s += 7) {
    broken.Until(time_s, 3.5);
    broken.calibrator = Calibrator::Restore(broken.calibrator.Save()).value();
  }
  ASSERT_TRUE(steady.Until(150, 0.25).estimate().speed.has_value());
  EXPECT_TRUE(broken.Until(150).estimate() == steady.estimate());
}

TEST(InVehicle, PosesBetweenImusAreThoseWithoutAVehicle) {
  sim::Scenario scenario = sim::TownScenario(112, 90, 2);
  Drive with(scenario);
  scenario.vehicle = Vehicle::kNone;
  Drive without(scenario);
  const ImuEstimate& imu = with.Until(90).estimate().imus[1];
  const ImuEstimate& plain = without.Until(90).estimate().imus[1];
  EXPECT_FALSE(plain.in_vehicle.has_value());
  EXPECT_EQ(imu.position_m, plain.position_m);
  EXPECT_EQ(imu.orientation, plain.orientation);
}

// They are integrated less finely than the velocity.
TEST(Rolling, DerivativesAgreeWithDifferences) {
  using namespace vehicle;  // NOLINT(google-build-using-namespace)
  DriveStretch stretch;
  for (int i = 0; i < 70; ++i) {
    const double turning = 0.2 * std::sin(0.1 * i);
    stretch.steps.push_back({{0.02 * std::cos(0.3 * i), 0, turning},
                             {0, 8 * turning, kGravityMS2}});
  }
  Eigen::VectorXd values = Eigen::VectorXd::Zero(ColumnsFor(stretch));
  values[kForward] = values[kUp + 2] = 1;
  values[kStartVelocity] = 8;
  values[kGravity + 2] = kGravityMS2;
  const auto rows_at = [&](const Eigen::VectorXd& x) {
    return Linearize(stretch, x, {}, Mat3::Identity());
  };
  const RollingRows rows = rows_at(values);
  for (int column = kArm; column < values.size(); ++column) {
    constexpr double kNudge = 1e-6;
    Eigen::VectorXd nudged = values;
    nudged[column] += kNudge;
    const RollingRows after = rows_at(nudged);
    double size = 0, error = 0;
    for (const RowKind kind : {kSideways, kVertical}) {
      const Eigen::VectorXd numeric =
          (after.residuals[kind] - rows.residuals[kind]) / kNudge;
      size += numeric.norm();
      error += (numeric - rows.jacobians[kind].row(column).transpose()).norm();
    }
    EXPECT_LE(error, 0.03 * size + 1e-6) << column;
  }
}

}  // namespace
}  // namespace rigcal
