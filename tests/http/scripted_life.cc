// Prints the report of a made-up life, for life_page_test.py.
// Usage: scripted_life SECONDS TRIP_ID
//
// Trips last 100 s, on clocks that count from boot, and the second has TRIP_ID.
// Before trip 2, "roof" is added. Before trip 3, "cabin" is removed and "rear"
// becomes the base. That is accepted at 210 s, with the roof's yaw known to
// ± 0.2°. The estimate of that yaw then is:
//
//   from 320 s  0.8° off, which is suspected
//   from 360 s  as accepted
//   from 400 s  0.3° off, with no move found
//   from 450 s  1° off, with no move found
#include <cmath>
#include <iostream>
#include <numbers>
#include <string>
#include <vector>

#include "rigcal/server/page/report.h"

namespace rigcal {
namespace {

constexpr int kTripS = 100;
constexpr int kAcceptedAt = 210;
constexpr double kDegree = std::numbers::pi / 180;

struct Seat {
  const char* id;
  double x_m;
};
constexpr Seat kCabin = {"cabin", 0}, kRear = {"rear", -1}, kRoof = {"roof", 2};

std::vector<Seat> SeatsIn(uint64_t trip) {
  if (trip == 1) return {kCabin, kRear};
  if (trip == 2) return {kCabin, kRear, kRoof};
  return {kRear, kRoof};
}

void TurnRoof(int second, ImuEstimate& roof) {
  const bool suspected = second >= 320 && second < 360;
  const double yaw_rad = kDegree * (suspected       ? 0.8
                                    : second >= 450 ? 1
                                    : second >= 400 ? 0.3
                                                    : 0);
  roof.orientation = {0, 0, std::sin(yaw_rad / 2), std::cos(yaw_rad / 2)};
  roof.drift.orientation_rad = suspected ? yaw_rad : 0;
  roof.drift.suspected = suspected;
}

Estimate EstimateAt(int second, const std::string& trip_id) {
  Estimate estimate;
  estimate.sequence = second;
  Trip& trip = estimate.trip;
  trip.number = 1 + (second - 1) / kTripS;
  trip.id = trip.number == 2 ? trip_id : "";
  trip.duration_s = 1 + (second - 1) % kTripS;
  estimate.data_time_ns = std::llround(1e9 * trip.duration_s);
  estimate.health = {CalibrationState::kCalibrated, {}, true};
  const std::vector<Seat> seats = SeatsIn(trip.number);
  for (const Seat& seat : seats) {
    ImuEstimate& imu = estimate.imus.emplace_back();
    imu.imu_id = seat.id;
    imu.health.in_use = true;
    imu.gyro_misalignment_stddev_rad = {1e-3, 1e-3, 1e-3};
    imu.drift = {0, 0, 0.01, kDegree / 4};
    if (&seat == seats.data()) continue;
    imu.position_m.x = seat.x_m - seats[0].x_m;
    imu.position_stddev_m = {1e-3, 1e-3, 1e-3};
    const double stddev_rad = 0.2 * kDegree;
    imu.orientation_stddev_rad = {stddev_rad, stddev_rad, stddev_rad};
    imu.time_offset_s = 0.1 * trip.number;
    imu.time_offset_stddev_s = 1e-4;
    if (imu.imu_id == kRoof.id) TurnRoof(second, imu);
  }
  return estimate;
}

std::vector<Event> EventsAt(const Estimate& estimate) {
  std::vector<Event> events;
  const auto add = [&](EventType type, const char* message) {
    events.push_back({type, estimate.sequence, estimate.data_time_ns,
                      estimate.health.state, "", "", message});
  };
  if (estimate.sequence == kAcceptedAt) add(EventType::kAccepted, "accepted");
  if (estimate.trip.duration_s > 1) return events;
  add(EventType::kTripStarted, "a trip began");
  if (estimate.trip.number == 2) add(EventType::kImuAdded, "roof was added");
  if (estimate.trip.number == 3) {
    add(EventType::kBaseChanged, "rear is the base");
    add(EventType::kImuRemoved, "cabin was removed");
  }
  return events;
}

}  // namespace
}  // namespace rigcal

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  const int seconds = std::stoi(argv[1]);
  rigcal::page::Report report("van");
  for (int second = 1; second <= seconds; ++second) {
    const rigcal::Estimate estimate = rigcal::EstimateAt(second, argv[2]);
    report.Add({estimate, rigcal::EventsAt(estimate)});
  }
  std::cout << report.Html(
      {},
      rigcal::EstimateAt(
          seconds < rigcal::kAcceptedAt ? 1 : rigcal::kAcceptedAt, argv[2]));
}
