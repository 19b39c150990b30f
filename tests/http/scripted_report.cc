// Prints the report of a made-up run that holds what is awkward to show, for
// report_page_test.py. Usage: scripted_report IMU_NAME...
//
// Its clock starts near the top of int64's range and steps back to zero after
// 200 s. The last IMU's height is never observed. The second IMU sits at
// (0.2, 0.01, 0) m, yawed by 90°, and from 300 s on is turned 1° further about
// the base's x axis. The last IMU's accelerometer has a 5 Hz filter.
#include <cmath>
#include <iostream>
#include <numbers>
#include <span>

#include "rigcal/server/page/report.h"

namespace rigcal {
namespace {

constexpr int kSolvedAt = 5;
constexpr int kAcceptedAt = 30;
constexpr int kStepAt = 200;
constexpr int kKnockAt = 300;
constexpr int kSeconds = 400;
constexpr int64_t kFirstStampNs = 7'000'000'000'123'456'789;
constexpr double kDegree = std::numbers::pi / 180;

ImuEstimate ImuAt(int second, int index, bool is_last) {
  const double stddev = 1e-3 / std::sqrt(second);
  const double error = stddev * std::sin(0.05 * second + index);
  const bool is_knocked = index == 1 && second >= kKnockAt;
  ImuEstimate imu;
  imu.gyro_misalignment_stddev_rad = {stddev, stddev, stddev};
  imu.health.in_use = true;
  imu.health.rate_hz = 100;
  imu.health.samples = 100 * second;
  imu.health.gaps = index;
  if (second >= kAcceptedAt) {
    imu.drift = {std::abs(error), is_knocked ? kDegree : 0, 0.003, kDegree / 4};
  }
  if (index == 0) return imu;

  imu.position_m = {0.2 * (index % 2), 0.01 * index * index, error};
  imu.position_stddev_m = {stddev, stddev, stddev};
  const double half_turn = is_knocked ? kDegree / 2 : 0;
  const double sine = std::sin(half_turn) / std::numbers::sqrt2;
  const double cosine = std::cos(half_turn) / std::numbers::sqrt2;
  imu.orientation = {sine, -sine, cosine, cosine};
  imu.orientation_stddev_rad = {stddev, stddev, stddev};
  imu.time_offset_s = second < kStepAt ? 0.002 : 7e9;
  imu.time_offset_stddev_s = stddev / 10;
  if (is_last) {
    imu.position_m.z = 0.1234;
    imu.position_stddev_m.z = 1;
    imu.position_unobserved[2] = true;
    imu.accelerometer_filter = {2, 5};
    imu.accelerometer_delay_s = 0.045;
  }
  return imu;
}

CalibrationState StateAt(int second) {
  if (second < kSolvedAt) return CalibrationState::kInitializing;
  if (second < kAcceptedAt) return CalibrationState::kConverging;
  return second < kKnockAt ? CalibrationState::kCalibrated
                           : CalibrationState::kDrifted;
}

Update UpdateAt(int second, std::span<char*> names) {
  Update update;
  Estimate& estimate = update.estimate;
  estimate.sequence = second;
  estimate.data_time_ns = second < kStepAt
                              ? kFirstStampNs + second * 1'000'000'000LL
                              : (second - kStepAt) * 1'000'000'000LL;
  for (char* const& name : names) {
    estimate.imus.push_back(
        ImuAt(second, estimate.imus.size(), &name == &names.back()));
    estimate.imus.back().imu_id = name;
  }
  const CalibrationState state = StateAt(second);
  const std::string moved = std::string(names[1]) + " has turned by 1.0°.";
  estimate.health = {state, {}, second >= kAcceptedAt};
  if (second >= kKnockAt) {
    estimate.health.findings = {{FindingCode::kMountMoved, names[1], moved}};
  }
  if (second == kAcceptedAt) {
    update.events = {{EventType::kAccepted, estimate.sequence,
                      estimate.data_time_ns, state, "", "", "Accepted."}};
  } else if (second == kKnockAt) {
    update.events = {{EventType::kMountMoved, estimate.sequence,
                      estimate.data_time_ns, state, "", names[1], moved}};
  }
  return update;
}

}  // namespace
}  // namespace rigcal

int main(int argc, char** argv) {
  if (argc <= rigcal::kMinImus) return 2;
  const std::span<char*> names(argv + 1, argc - 1);
  rigcal::page::Report report(names.front());
  for (int second = 1; second <= rigcal::kSeconds; ++second) {
    report.Add(rigcal::UpdateAt(second, names));
  }
  std::cout << report.Html(
      {}, rigcal::UpdateAt(rigcal::kAcceptedAt, names).estimate);
}
