#include "rigcal/core/simulation/life.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <numbers>

#include "rigcal/core/math/rotation.h"
#include "rigcal/core/simulation/rigs.h"
#include "rigcal/tests/simulation/simulated.h"

namespace rigcal::simulation {
namespace {

using ::testing::HasSubstr;

Life CarLife(int trips, uint64_t seed = 1) {
  return {.typical = With(CarScenario(seed, 1200), {"scale:imu=all"}),
          .trips = trips};
}

// Of one IMU's bias about its mean, on each axis.
double Scatter(const std::vector<Scenario>& trips, Vector3 ImuModel::*bias) {
  Vec3 mean = Vec3::Zero();
  for (const Scenario& trip : trips)
    mean += ToEigen(trip.imus[1].*bias) / trips.size();
  double squares = 0;
  for (const Scenario& trip : trips)
    squares += (ToEigen(trip.imus[1].*bias) - mean).squaredNorm();
  return std::sqrt(squares / (3 * trips.size()));
}

double AngleBetween(const Quaternion& a, const Quaternion& b) {
  return Log(ToEigen(a) * ToEigen(b).transpose()).norm();
}

TEST(Warming, MovesBiasAndScaleInProportionAndTheTruthSaysSo) {
  Scenario scenario = Noiseless(CarScenario(1, 601));
  scenario.motion.legs = {{MotionKind::kParked}};
  ImuModel& imu = scenario.imus[0];
  imu.warming = {.start_k = -10, .settled_k = 10, .time_constant_s = 600};
  imu.gyro_bias_rad_s = {0.01, 0, 0};
  imu.gyroscope_thermal.bias_per_k = {2e-4, 0, 0};
  imu.accelerometer_thermal = {.bias_per_k = {0, 0.003, 0},
                               .scale_per_k = {0, 0, 1e-4}};
  Simulator simulator = Start(scenario);
  const std::vector<ImuSample> samples = simulator.Next(kForever)[0];
  const double warm_k = 10 - 20 / std::numbers::e;
  for (const auto& [at, warmth_k] : {std::pair{0, -10.0}, {60'000, warm_k}}) {
    EXPECT_NEAR(samples[at].gyro_rad_s.x, 0.01 + 2e-4 * warmth_k, 1e-12);
    EXPECT_NEAR(samples[at].accel_m_s2.y, 0.003 * warmth_k, 1e-12);
    EXPECT_NEAR(samples[at].accel_m_s2.z, kGravityMS2 * (1 + 1e-4 * warmth_k),
                1e-12);
  }
  const ImuEstimate truth = simulator.TruthAt(600).imus[0];
  EXPECT_NEAR(truth.gyro_bias_rad_s.x, 0.01 + 2e-4 * warm_k, 1e-8);
  EXPECT_NEAR(truth.accelerometer_scale[8], 1 + 1e-4 * warm_k, 1e-12);
}

TEST(Life, KeepsPosesAndUnitsAndDrawsBiasesAnew) {
  Life life = CarLife(300);
  const std::vector<Scenario> trips = TripsOf(life).value();
  const ImuModel& first = trips.front().imus[1];
  EXPECT_NE(first.gyroscope_scale, kIdentityMatrix3);
  for (const Scenario& trip : trips) {
    const ImuModel& imu = trip.imus[1];
    EXPECT_EQ(imu.position_m, life.typical.imus[1].position_m);
    EXPECT_EQ(imu.orientation, life.typical.imus[1].orientation);
    EXPECT_EQ(imu.gyro_misalignment, life.typical.imus[1].gyro_misalignment);
    EXPECT_EQ(imu.gyroscope_scale, first.gyroscope_scale);
    EXPECT_EQ(imu.accelerometer_thermal, first.accelerometer_thermal);
  }
  EXPECT_NEAR(Scatter(trips, &ImuModel::gyro_bias_rad_s), 0.002, 0.0002);
  EXPECT_NEAR(Scatter(trips, &ImuModel::accelerometer_bias_m_s2), 0.02, 0.002);
  life.cheap = true;
  EXPECT_NEAR(Scatter(TripsOf(life).value(), &ImuModel::gyro_bias_rad_s), 0.02,
              0.002);
}

TEST(Life, SeesFiftyKelvinInAYearAndTwentyInATripFromCold) {
  const std::vector<Scenario> trips = TripsOf(CarLife(300)).value();
  double coldest_k = kForever, warmest_k = -kForever;
  int warm_starts = 0;
  for (size_t i = 1; i < trips.size(); ++i) {
    const Warming& warming = trips[i].imus[0].warming;
    coldest_k = std::min(coldest_k, warming.settled_k);
    warmest_k = std::max(warmest_k, warming.settled_k);
    const double rise_k = warming.settled_k - warming.start_k;
    const double pause_s =
        1e-9 * (trips[i].start_stamp_ns - trips[i - 1].start_stamp_ns) -
        trips[i - 1].duration_s;
    EXPECT_GT(pause_s, 119);
    if (pause_s > 6 * 3600) {
      EXPECT_NEAR(rise_k, 20, 5);
    } else if (pause_s < 300) {
      EXPECT_LT(rise_k, 15);
      ++warm_starts;
    }
  }
  EXPECT_NEAR(warmest_k - coldest_k, 50, 10);
  EXPECT_GT(warm_starts, 0);
}

TEST(Life, BeginsSomeTripsParkedAndOthersUnderWay) {
  Life life = CarLife(40);
  life.typical = Noiseless(life.typical);
  const std::vector<Scenario> trips = TripsOf(life).value();
  int parked = 0;
  for (const Scenario& trip : trips) {
    Simulator simulator = Start(trip);
    const std::vector<ImuSample>& samples = simulator.Next(2)[0];
    const Vec3 change = ToEigen(samples.back().gyro_rad_s) -
                        ToEigen(samples.front().gyro_rad_s);
    parked += change.norm() < 1e-4;
  }
  EXPECT_NEAR(parked, 20, 10);
}

TEST(Life, SetsDatedClocksAnewByMilliseconds) {
  const std::vector<Scenario> trips = TripsOf(CarLife(200)).value();
  double squares = 0;
  for (const Scenario& trip : trips)
    squares += std::pow(Start(trip).TruthAt(0).imus[1].time_offset_s, 2);
  EXPECT_NEAR(std::sqrt(squares / 200), 0.003 * std::numbers::sqrt2, 0.0007);
}

TEST(Life, BootClocksStartNearZeroAndTheTrueOffsetAlignsTheirSamples) {
  Life life = CarLife(20);
  life.clocks_from_boot = true;
  const std::vector<Scenario> trips = TripsOf(life).value();
  double widest_s = 0;
  for (const Scenario& trip : trips) {
    Simulator simulator = Start(trip);
    const Slice slice = simulator.Next(3);
    for (const std::vector<ImuSample>& samples : slice) {
      EXPECT_GT(samples.front().stamp_ns, 0);
      EXPECT_LT(samples.front().stamp_ns, 400'000'000);
    }
    // The last samples were taken within one period of each other.
    const double offset_s = simulator.TruthAt(3).imus[1].time_offset_s;
    EXPECT_NEAR(1e-9 * (slice[0].back().stamp_ns - slice[1].back().stamp_ns),
                offset_s, 0.0101);
    widest_s = std::max(widest_s, std::abs(offset_s));
  }
  EXPECT_NEAR(widest_s, 0.9, 0.4);
}

TEST(Life, AKnockMovesOneSeatForGoodAndASwapChangesOnlyItsUnit) {
  Life life = CarLife(4);
  for (const char* spec : {"knock:before=2,deg=1,mm=5", "swap:before=4"})
    life.incidents.push_back(ParseIncident(spec, life.typical.imus).value());
  const std::vector<Scenario> trips = TripsOf(life).value();
  const ImuModel &built = trips[0].imus[1], &knocked = trips[2].imus[1],
                 &swapped = trips[3].imus[1];
  EXPECT_NEAR(AngleBetween(knocked.orientation, built.orientation), kRadPerDeg,
              1e-12);
  EXPECT_NEAR((ToEigen(knocked.position_m) - ToEigen(built.position_m)).norm(),
              0.005, 1e-12);
  EXPECT_EQ(knocked.gyroscope_scale, built.gyroscope_scale);

  EXPECT_EQ(swapped.orientation, knocked.orientation);
  EXPECT_EQ(swapped.position_m, knocked.position_m);
  EXPECT_NE(swapped.gyro_misalignment, knocked.gyro_misalignment);
  EXPECT_NE(swapped.gyroscope_scale, knocked.gyroscope_scale);
  EXPECT_NE(swapped.gyroscope_thermal, knocked.gyroscope_thermal);
  EXPECT_EQ(trips[3].imus[0].orientation, trips[0].imus[0].orientation);
  EXPECT_EQ(trips[3].imus[0].gyroscope_scale, trips[0].imus[0].gyroscope_scale);
}

TEST(Life, NamesWhatItCannotSimulate) {
  const auto complaint = [](const auto& result) {
    return result.status().ToString();
  };
  EXPECT_THAT(complaint(TripsOf(CarLife(0))), HasSubstr("number of trips"));
  Life life = CarLife(2);
  life.incidents = {{.before_trip = 3}};
  EXPECT_THAT(complaint(TripsOf(life)), HasSubstr("before trip 3 of 2"));
  life = {.typical = With(life.typical, {"knock"})};
  EXPECT_THAT(complaint(TripsOf(life)), HasSubstr("every trip"));
  for (const auto& [spec, named] : {std::pair{"theft", "knock or swap"},
                                    {"swap:deg=1", "one of before, imu"},
                                    {"knock:before=x", "a trip's number"},
                                    {"knock:imu=all", "one IMU"}}) {
    EXPECT_THAT(complaint(ParseIncident(spec, life.typical.imus)),
                HasSubstr(named));
  }
}

}  // namespace
}  // namespace rigcal::simulation
