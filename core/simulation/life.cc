#include "rigcal/core/simulation/life.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "absl/strings/str_format.h"
#include "rigcal/core/simulation/random.h"
#include "rigcal/core/simulation/sensors.h"

namespace rigcal::simulation {
namespace {

// Apart from the labels that a simulator and the rigs take from the same seed.
enum LifeSeedLabel : uint64_t {
  kUnitSeed = 200,
  kIncidentSeed,
  kCalendarSeed,
  kTripSeed,
};

constexpr double kDayS = 86400;
constexpr double kYearS = 365.25 * kDayS;

// A consumer MEMS part, RMS on each axis.
constexpr double kTurnOnBiasRadS = 0.002;
constexpr double kCheapTurnOnBiasRadS = 0.02;
constexpr double kTurnOnBiasMS2 = 0.02;
constexpr double kBiasRadSPerK = 2e-4;
constexpr double kBiasMS2PerK = 0.003;
constexpr double kScalePerK = 1e-4;
// Its data sheet holds at this temperature.
constexpr double kReferenceC = 25;
// A spare unit's gyro is misaligned by this much RMS, about a random axis.
constexpr double kMisalignmentRad = 1 * kRadPerDeg;
// A crystal's error, and how much of it is new in each trip, RMS.
constexpr double kSkew = 20e-6;
constexpr double kTripSkew = 1e-6;

// A dated clock is set anew at each start, this well RMS.
constexpr double kClockSettingS = 0.003;
// IMUs boot within this time of each other, and sample this long after that.
constexpr double kBootSpreadS = 1;
constexpr double kLeastStartUpS = 0.05, kMostStartUpS = 0.3;

// Pauses are spread evenly in their logarithm: a median of 8.5 hours.
constexpr double kShortestPauseS = 120, kLongestPauseS = 90 * kDayS;
// A parked unit loses its warmth with this time constant.
constexpr double kCoolingS = 1800;

// A climate that spans about 50 K in a year.
double AmbientC(double date_s, Random& weather) {
  constexpr double kTurn = 2 * std::numbers::pi;
  return 10 - 15 * std::cos(kTurn * date_s / kYearS) -
         5 * std::cos(kTurn * date_s / kDayS) + 3 * weather.Normal();
}

// One seat of the rig and the unit in it, as they last from trip to trip.
struct Seat {
  ImuModel model;
  double skew = 0;
  // How far above the ambient it settles when powered, and how far it is now.
  double rise_k = 0;
  double excess_k = 0;
};

bool Names(const Fault& fault, int imu) {
  return fault.imu == imu || fault.imu == kAllImus;
}

ThermalResponse RandomResponse(Random& random, double bias_per_k) {
  return {.bias_per_k = ToVector3(bias_per_k * random.Normal3()),
          .scale_per_k = ToVector3(kScalePerK * random.Normal3())};
}

// Draws what a unit keeps for life, but for its misalignment.
void Install(const Scenario& typical, int imu, Random& random, Seat& seat) {
  const ImuModel& type = typical.imus[imu];
  const auto lasting_bias = [&](const Vector3& given) {
    Vec3 bias = ToEigen(given);
    for (double& x : bias) x += type.initial_bias * random.Uniform(-1, 1);
    return ToVector3(bias);
  };
  const auto lasting_scale = [&](const Matrix3& given) {
    Mat3 scale = ToEigen(given);
    for (const Fault& fault : typical.faults) {
      if (fault.kind == FaultKind::kScale && Names(fault, imu))
        scale *= RandomScale(random, fault.size);
    }
    return ToMatrix3(scale);
  };
  ImuModel& unit = seat.model;
  unit.initial_bias = 0;
  unit.accelerometer_bias_m_s2 = lasting_bias(type.accelerometer_bias_m_s2);
  unit.gyro_bias_rad_s = lasting_bias(type.gyro_bias_rad_s);
  unit.accelerometer_scale = lasting_scale(type.accelerometer_scale);
  unit.gyroscope_scale = lasting_scale(type.gyroscope_scale);
  unit.accelerometer_thermal = RandomResponse(random, kBiasMS2PerK);
  unit.gyroscope_thermal = RandomResponse(random, kBiasRadSPerK);
  seat.skew = kSkew * random.Normal();
  seat.excess_k = 0;
}

std::vector<Seat> BuildRig(const Scenario& typical) {
  std::vector<Seat> seats;
  for (int imu = 0; imu < std::ssize(typical.imus); ++imu) {
    Random random(Subseed(Subseed(typical.seed, kUnitSeed), imu));
    Seat& seat = seats.emplace_back(Seat{.model = typical.imus[imu]});
    seat.rise_k = random.Uniform(15, 25);
    seat.model.warming.time_constant_s = random.Uniform(300, 900);
    Install(typical, imu, random, seat);
  }
  return seats;
}

void Suffer(const Scenario& typical, const Incident& incident, Random random,
            Seat& seat) {
  ImuModel& model = seat.model;
  if (incident.kind == Incident::Kind::kSwap) {
    const double angle = kMisalignmentRad * random.Normal();
    model.gyro_misalignment = ToQuaternion(Exp(angle * random.Direction()));
    Install(typical, incident.imu, random, seat);
    return;
  }
  const auto direction = [&]() -> Vec3 {
    if (incident.direction == Vector3{}) return random.Direction();
    return ToEigen(incident.direction).stableNormalized();
  };
  model.position_m =
      ToVector3(ToEigen(model.position_m) + incident.shift_m * direction());
  model.orientation = ToQuaternion(Exp(incident.turn_rad * direction()) *
                                   ToEigen(model.orientation));
}

// Half of the trips start parked, and the others under way. Most end parked.
// A schedule of several legs is left to say that itself.
void ChooseStartAndEnd(Random& random, Scenario& trip) {
  std::vector<Leg>& legs = trip.motion.legs;
  if (legs.size() > 1) return;
  const auto wait_s = [&](double chance) {
    const double drawn_s = random.Uniform(3, 30);
    return random.Chance(chance) && drawn_s < trip.duration_s / 4 ? drawn_s : 0;
  };
  const double before_s = wait_s(0.5), after_s = wait_s(0.7);
  trip.motion.repeat = false;
  if (before_s > 0) {
    legs.insert(legs.begin(), {MotionKind::kParked, before_s});
  } else {
    trip.motion.joined_at_s += random.Uniform(10, 30);
  }
  if (after_s > 0) {
    legs.back().duration_s = trip.duration_s - before_s - after_s;
    legs.push_back({MotionKind::kParked});
  }
}

// Adds the seat's IMU to the trip, as it is after this start.
void PowerUp(const Life& life, const Seat& seat, double ambient_c,
             Random& random, Scenario& trip) {
  const int imu = std::ssize(trip.imus);
  ImuModel& model = trip.imus.emplace_back(seat.model);
  const auto add = [&](double rms, Vector3& bias) {
    bias = ToVector3(ToEigen(bias) + rms * random.Normal3());
  };
  add(kTurnOnBiasMS2, model.accelerometer_bias_m_s2);
  add(life.cheap ? kCheapTurnOnBiasRadS : kTurnOnBiasRadS,
      model.gyro_bias_rad_s);
  model.warming.start_k = ambient_c + seat.excess_k - kReferenceC;
  model.warming.settled_k = ambient_c + seat.rise_k - kReferenceC;

  model.phase = random.Uniform(0, 1);
  trip.faults.push_back({.kind = FaultKind::kSkew,
                         .imu = imu,
                         .size = seat.skew + kTripSkew * random.Normal()});
  // All are drawn, so that the kind of clock changes nothing else.
  const double setting_s = kClockSettingS * random.Normal();
  const double first_sample_s = random.Uniform(0, kBootSpreadS);
  const double start_up_s = random.Uniform(kLeastStartUpS, kMostStartUpS);
  if (life.clocks_from_boot) {
    model.time_offset_s = first_sample_s - start_up_s;
    trip.faults.push_back(
        {.kind = FaultKind::kLateStart, .imu = imu, .start_s = first_sample_s});
  } else {
    model.time_offset_s += setting_s;
  }
}

Scenario PlanTrip(const Life& life, const std::vector<Seat>& seats, int number,
                  double date_s, double ambient_c) {
  Random random(Subseed(Subseed(life.typical.seed, kTripSeed), number));
  Scenario trip = life.typical;
  trip.seed = random.Bits();
  trip.duration_s *= 1 + life.length_spread * random.Uniform(-1, 1);
  trip.start_stamp_ns = life.clocks_from_boot ? 0 : std::llround(date_s * 1e9);
  ChooseStartAndEnd(random, trip);
  std::erase_if(trip.faults, [](const Fault& fault) {
    return fault.kind == FaultKind::kScale;
  });
  trip.imus.clear();
  for (const Seat& seat : seats) PowerUp(life, seat, ambient_c, random, trip);
  return trip;
}

absl::Status OutOfRange(const char* name, double value, double low,
                        double high) {
  if (value >= low && value <= high) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrFormat(
      "%s is %g, expected a number from %g to %g", name, value, low, high));
}

absl::Status Validate(const Life& life) {
  absl::Status status = life.typical.Validate();
  status.Update(OutOfRange("the number of trips", life.trips, 1, kMaxTrips));
  status.Update(OutOfRange("length_spread", life.length_spread, 0, 0.9));
  if (!life.typical.motion.poses.empty()) {
    status.Update(absl::InvalidArgumentError(
        "trips need a built-in motion, since each takes another route"));
  }
  for (const Fault& fault : life.typical.faults) {
    if (fault.kind != FaultKind::kKnock && fault.kind != FaultKind::kCreep)
      continue;
    status.Update(absl::InvalidArgumentError(
        "a knock or creep would recur in every trip: give a knock between "
        "two trips as an incident"));
  }
  for (const Incident& incident : life.incidents) {
    if (incident.before_trip < 2 || incident.before_trip > life.trips) {
      status.Update(absl::InvalidArgumentError(absl::StrFormat(
          "an incident comes before trip %d of %d, expected it between two",
          incident.before_trip, life.trips)));
    }
    status.Update(OutOfRange("an incident's IMU", incident.imu, 0,
                             std::ssize(life.typical.imus) - 1));
    status.Update(
        OutOfRange("the shift in metres", incident.shift_m, -1e3, 1e3));
    status.Update(
        OutOfRange("the turn in radians", incident.turn_rad, -1e3, 1e3));
  }
  return status;
}

}  // namespace

absl::StatusOr<std::vector<Scenario>> TripsOf(const Life& life) {
  if (absl::Status status = Validate(life); !status.ok()) return status;
  const Scenario& typical = life.typical;
  std::vector<Seat> seats = BuildRig(typical);
  Random calendar(Subseed(typical.seed, kCalendarSeed));
  // Lives begin at any time of their year.
  const double season_s = calendar.Uniform(0, kYearS);
  double date_s = static_cast<double>(typical.start_stamp_ns) / 1e9;

  std::vector<Scenario> trips;
  for (int number = 1; number <= life.trips; ++number) {
    for (size_t i = 0; i < life.incidents.size(); ++i) {
      const Incident& incident = life.incidents[i];
      if (incident.before_trip != number) continue;
      Suffer(typical, incident,
             Random(Subseed(Subseed(typical.seed, kIncidentSeed), i)),
             seats[incident.imu]);
    }
    const Scenario& trip = trips.emplace_back(PlanTrip(
        life, seats, number, date_s, AmbientC(season_s + date_s, calendar)));
    if (absl::Status status = trip.Validate(); !status.ok()) return status;

    const double pause_s = std::exp(
        calendar.Uniform(std::log(kShortestPauseS), std::log(kLongestPauseS)));
    date_s += trip.duration_s + pause_s;
    for (Seat& seat : seats) {
      const Warming warming = {seat.excess_k, seat.rise_k,
                               seat.model.warming.time_constant_s};
      seat.excess_k =
          warming.At(trip.duration_s) * std::exp(-pause_s / kCoolingS);
    }
  }
  return trips;
}

}  // namespace rigcal::simulation
