// Prints the report of a made-up drive, for vehicle_page_test.py.
// Usage: scripted_vehicle lone|rig
//
// The first IMU is 1.5 m ahead of the axle and yawed by 90°. Alone, it has no
// speed signal and so no y. In the rig it is 0.4 m to the left, "boot" is 0.5 m
// behind the axle, and nothing is known of "spare".
#include <cmath>
#include <iostream>
#include <numbers>
#include <string>
#include <string_view>

#include "rigcal/server/page/report.h"

namespace rigcal {
namespace {

constexpr int kPlacedAt = 20;
constexpr int kSeconds = 100;
constexpr double kDegree = std::numbers::pi / 180;
constexpr std::array<bool, 3> kAll = {true, true, true};

VehiclePose Unplaced() {
  VehiclePose pose;
  pose.position_unobserved = pose.orientation_unobserved = kAll;
  return pose;
}

VehiclePose PoseAt(int second, Vector3 position_m, double yaw_rad, bool has_y) {
  if (second < kPlacedAt) return Unplaced();
  const double doubt = std::sqrt(static_cast<double>(kSeconds) / second);
  VehiclePose pose;
  pose.position_m = position_m;
  pose.orientation = {0, 0, std::sin(yaw_rad / 2), std::cos(yaw_rad / 2)};
  pose.position_stddev_m = {0.12 * doubt, has_y ? 0.08 * doubt : 1, 1};
  pose.orientation_stddev_rad = {kDegree, 0.2 * kDegree * doubt,
                                 0.3 * kDegree * doubt};
  pose.position_unobserved = {false, !has_y, true};
  return pose;
}

Estimate EstimateAt(int second, bool is_lone) {
  Estimate estimate;
  estimate.sequence = second;
  estimate.data_time_ns = second * 1'000'000'000LL;
  estimate.health.state = CalibrationState::kConverging;
  const auto add = [&](const std::string& id, const VehiclePose& pose) {
    ImuEstimate& imu = estimate.imus.emplace_back();
    imu.imu_id = id;
    imu.health.in_use = true;
    imu.in_vehicle = pose;
  };
  add("<b>dash", PoseAt(second, {1.5, 0.4, 0}, 90 * kDegree, !is_lone));
  if (is_lone) return estimate;
  add("boot", PoseAt(second, {-0.5, -0.3, 0}, 20 * kDegree, true));
  add("spare", Unplaced());
  estimate.speed = {1.02, 0.003, 0.15, 0.02};
  return estimate;
}

}  // namespace
}  // namespace rigcal

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  const bool is_lone = std::string_view(argv[1]) == "lone";
  rigcal::page::Report report("car");
  for (int second = 1; second <= rigcal::kSeconds; ++second) {
    report.Add({rigcal::EstimateAt(second, is_lone), {}});
  }
  std::cout << report.Html({}, std::nullopt);
}
