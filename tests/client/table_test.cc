// What people and spreadsheets are shown.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <Eigen/Geometry>
#include <cmath>
#include <random>

#include "rigcal/client/cli/estimate_table.h"
#include "rigcal/client/cli/euler_angles.h"
#include "rigcal/client/cli/history_csv.h"
#include "rigcal/client/cli/text.h"

namespace rigcal::cli {
namespace {

using ::testing::ContainsRegex;
using ::testing::HasSubstr;
using ::testing::Not;

constexpr double kDegree = 1 / kDegreesPerRadian;

Eigen::Quaterniond Turn(double angle_rad, int axis) {
  return Eigen::Quaterniond(
      Eigen::AngleAxisd(angle_rad, Eigen::Vector3d::Unit(axis)));
}

Eigen::Quaterniond FromAngles(const std::array<double, 3>& rad) {
  return Turn(rad[2], 2) * Turn(rad[1], 1) * Turn(rad[0], 0);
}

ImuEstimate Oriented(const Eigen::Quaterniond& q) {
  ImuEstimate imu;
  imu.orientation = {q.x(), q.y(), q.z(), q.w()};
  return imu;
}

Estimate Calibrated() {
  Estimate estimate;
  estimate.sequence = 7;
  estimate.health.state = CalibrationState::kCalibrated;
  estimate.imus = {{}, Oriented(FromAngles({10 * kDegree, 0, 90 * kDegree}))};
  estimate.imus[0].imu_id = "cabin";
  ImuEstimate& roof = estimate.imus[1];
  roof.imu_id = "roof";
  roof.position_m = {0.3, -1e-9, 0.4};
  roof.position_stddev_m = {1e-4, 1e-9, 2.01e-4};
  roof.orientation_stddev_rad = {0.1 * kDegree, 0.2 * kDegree, 0.3 * kDegree};
  roof.time_offset_s = 0.0021;
  roof.time_offset_stddev_s = 4e-6;
  return estimate;
}

TEST(Table, ShowsFiltersOnlyForImusWhereOneDiffers) {
  Estimate estimate = Calibrated();
  estimate.imus[1].accelerometer_delay_s = 0.0318;
  EXPECT_THAT(EstimateTable(estimate, {}), Not(HasSubstr("Low-pass")));
  estimate.imus[1].accelerometer_filter = {1, 5.04};
  EXPECT_THAT(EstimateTable(estimate, {}),
              ContainsRegex("Low-pass filter +gyro +accelerometer +its delay\n"
                            "  roof +- +5.0 Hz, order 1 +31.8 ms\n"));
}

TEST(Table, ShowsMillimetresAndDegreesAndNeverRoundsAnUncertaintyDown) {
  const std::string table = EstimateTable(Calibrated(), {});
  EXPECT_THAT(table, ContainsRegex("roof +300.00 ± 0.10 +0.00 ± 0.01 +"
                                   "400.00 ± 0.21 +500.0\n"));
  // After a yaw of 90°, roll is about the base's y and pitch about its x.
  EXPECT_THAT(table, ContainsRegex("roof +10.000 ± 0.200 +0.000 ± 0.100 +"
                                   "90.000 ± 0.300\n"));
  EXPECT_THAT(table, HasSubstr("2.100 ± 0.004 ms"));
  EXPECT_THAT(table, HasSubstr("rigcal export"));
}

TEST(Table, GivesNoNumberForWhatIsUnobserved) {
  Estimate estimate = Calibrated();
  estimate.health.state = CalibrationState::kConverging;
  estimate.health.findings = {
      {FindingCode::kPositionUnobserved, "roof", "drive over bumps"}};
  estimate.imus[1].position_unobserved[2] = true;
  estimate.imus[1].orientation_unobserved[2] = true;
  const std::string table = EstimateTable(estimate, {});
  EXPECT_THAT(table, ContainsRegex("0.00 ± 0.01 +unobserved +-\n"));
  EXPECT_THAT(table, ContainsRegex("0.000 ± 0.100 +unobserved\n"));
  EXPECT_THAT(table, HasSubstr("drive over bumps"));
  EXPECT_THAT(EstimateLine(estimate, "", false), HasSubstr("unobserved"));
  EXPECT_THAT(HistoryCsvRows(estimate, "rig"),
              HasSubstr("\"roof\",0.3,0.0001,-1e-09,1e-09,,,"));
}

TEST(Table, GivesNoPoseWhileInitializing) {
  Estimate estimate = Calibrated();
  estimate.health.state = CalibrationState::kInitializing;
  EXPECT_THAT(EstimateTable(estimate, {}), Not(HasSubstr("±")));
  EXPECT_THAT(EstimateTable({}, {}), HasSubstr("no full second of data"));
}

TEST(Table, TellsHowToAcceptADriftedRig) {
  Estimate estimate = Calibrated();
  estimate.health.state = CalibrationState::kDrifted;
  estimate.imus[1].drift = {0.005, 0.5 * kDegree, 0.002, 0.25 * kDegree};
  const std::string table = EstimateTable(estimate, {"van", "--id van"});
  EXPECT_THAT(table, ContainsRegex("roof +5.00 +2.00 +0.500 +0.250\n"));
  EXPECT_THAT(table, HasSubstr("rigcal accept --id van\n"));
}

TEST(Table, TellsHowToAcceptAndExportTheRigOfAStateFile) {
  const TableOptions saved = {"", "--state van"};
  Estimate estimate = Calibrated();
  EXPECT_THAT(EstimateTable(estimate, saved),
              HasSubstr("rigcal export --state van "));
  estimate.health.state = CalibrationState::kDrifted;
  EXPECT_THAT(EstimateTable(estimate, saved),
              HasSubstr("rigcal calibrate --accept --state van\n"));
}

TEST(Table, DoesNotCallACalibrationReadyWhileAMoveIsSuspected) {
  Estimate estimate = Calibrated();
  estimate.health.monitored = true;
  estimate.imus[1].drift = {0, 0.8 * kDegree, 0.002, 0.25 * kDegree, true};
  const std::string table = EstimateTable(estimate, {});
  EXPECT_THAT(table, HasSubstr("Next\n  A move of roof is suspected"));
  EXPECT_THAT(table, Not(HasSubstr("ready")));
  EXPECT_THAT(table, ContainsRegex("0.800 +0.250 +suspected\n"));
  EXPECT_THAT(EstimateLine(estimate, "", false), HasSubstr("suspected(roof)"));
}

TEST(Table, NamesTheTripUnlessItIsARecordingsOnlyOne) {
  Estimate estimate = Calibrated();
  estimate.trip = {1, "", 2'000'000'000, 605};
  EXPECT_THAT(EstimateTable(estimate, {}), Not(HasSubstr("Trip")));
  estimate.trip.number = 3;
  estimate.trip.id = "depot\x1b[2J";
  EXPECT_THAT(EstimateTable(estimate, {}),
              HasSubstr("\nTrip 3, \"depot\\x1b[2J\": 10 min 5 s since 2"));
}

TEST(EulerAngles, GiveTheRotationBackEvenAtGimbalLock) {
  for (const double pitch : {0.0, 30.0, 89.999, 90.0, -90.0}) {
    for (const double roll : {0.0, 180.0, -70.0}) {
      const auto truth = FromAngles({roll * kDegree, pitch * kDegree, 2.5});
      const EulerAngles angles = OrientationAngles(Oriented(truth));
      EXPECT_LT(FromAngles(angles.value_rad).angularDistance(truth), 1e-7);
      EXPECT_EQ(angles.near_gimbal_lock, std::abs(pitch) > 80);
    }
  }
}

TEST(EulerAngles, CarryUncertaintyAsSmallTurnsAboutTheBasesAxesDo) {
  constexpr double kStep = 1e-6;
  std::mt19937 random(1);
  std::uniform_real_distribution<double> angle(-1.3, 1.3);
  for (int trial = 0; trial < 30; ++trial) {
    const std::array rad = {angle(random), angle(random), angle(random)};
    const int axis = trial % 3;
    ImuEstimate imu = Oriented(FromAngles(rad));
    imu.orientation_stddev_rad = {kStep * (axis == 0), kStep * (axis == 1),
                                  kStep * (axis == 2)};
    const EulerAngles turned =
        OrientationAngles(Oriented(Turn(kStep, axis) * FromAngles(rad)));
    for (int i = 0; i < 3; ++i) {
      EXPECT_NEAR(OrientationAngles(imu).stddev_rad[i],
                  std::abs(turned.value_rad[i] - rad[i]), 1e-3 * kStep);
    }
  }
}

TEST(Text, EscapesWhatATerminalWouldObey) {
  EXPECT_EQ(Printable("a\x1b[2J\n"), "a\\x1b[2J\\x0a");
  EXPECT_EQ(Printable("\xc2\x9b|\x9b|\xc0\x80|\xe2\x80"),
            "\\xc2\\x9b|\\x9b|\\xc0\\x80|\\xe2\\x80");
  EXPECT_EQ(Printable(std::string{'\xe2', '\x80', '\xae'}), "\\xe2\\x80\\xae");
  EXPECT_EQ(Printable("Größe ± 前"), "Größe ± 前");
}

TEST(Text, AlignsColumnsByCellsRatherThanBytes) {
  Columns columns("lr");
  columns.AddRow({"前輪", "1"});
  columns.AddRow({"é", "±2"});
  EXPECT_EQ(columns.Render(), "前輪   1\né     ±2\n");
}

TEST(Text, QuotesWordsForAShell) {
  EXPECT_EQ(ShellWord("truck-7"), "truck-7");
  EXPECT_EQ(ShellWord("it's $HOME"), "'it'\\''s $HOME'");
}

TEST(HistoryCsv, DefusesFormulas) {
  Estimate estimate = Calibrated();
  estimate.imus[0].imu_id = "=SUM(1,\"2\")";
  estimate.imus[1].imu_id = "a;@b";
  const std::string rows = HistoryCsvRows(estimate, " -1");
  EXPECT_THAT(rows, HasSubstr("\" '-1\",7,"));
  EXPECT_THAT(rows, HasSubstr(",\"'=SUM(1,\"\"2\"\")\","));
  EXPECT_THAT(rows, HasSubstr(",\"a;'@b\","));
}

TEST(HistoryCsv, EndsWithTheTripWhoseIdStaysText) {
  Estimate estimate = Calibrated();
  estimate.health.monitored = true;
  estimate.trip = {12, "=1+1", 0, 0};
  estimate.imus[1].drift.suspected = true;
  EXPECT_THAT(HistoryCsvHeader(),
              HasSubstr(",findings,trip,trip_id,drift_suspected\n"));
  EXPECT_THAT(HistoryCsvRows(estimate, "rig"),
              ContainsRegex(",12,\"'=1\\+1\",0\n.*,12,\"'=1\\+1\",1\n"));
}

}  // namespace
}  // namespace rigcal::cli
