#include "rigcal/core/simulation/scenario.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "rigcal/core/rig_config.h"

namespace rigcal::simulation {
namespace {

// These keep every stamp, and every difference of two, inside an int64.
constexpr double kMaxDurationS = 1e8;
constexpr double kMaxEpochS = 4e9;
constexpr double kMaxSteppedS = 3e9;
// A spline through a day of poses takes about 200 MB.
constexpr double kMaxPoseSpanS = 86400;
// No oscillator is off by more, and it keeps clocks running forwards.
constexpr double kMaxClockRateError = 0.1;

// Keeps the first complaint.
class Checker {
 public:
  void set_prefix(std::string prefix) { prefix_ = std::move(prefix); }
  void Range(const char* name, double value, double low, double high) {
    if (value >= low && value <= high) return;
    status_.Update(absl::InvalidArgumentError(
        absl::StrFormat("%s%s is %g, expected a number from %g to %g", prefix_,
                        name, value, low, high)));
  }
  void Within(const char* name, const Vector3& v, double limit) {
    for (const double x : {v.x, v.y, v.z}) Range(name, x, -limit, limit);
  }
  void Unit(const char* name, const Quaternion& q) {
    Range(name, std::hypot(std::hypot(q.x, q.y, q.z), q.w), 0.9, 1.1);
  }
  const absl::Status& status() const { return status_; }

 private:
  std::string prefix_;
  absl::Status status_;
};

void CheckImu(const ImuModel& imu, Checker& check) {
  check.Within("position_m", imu.position_m, 1e3);
  check.Unit("orientation's norm", imu.orientation);
  check.Unit("gyro_misalignment's norm", imu.gyro_misalignment);
  for (const Matrix3& scale : {imu.accelerometer_scale, imu.gyroscope_scale}) {
    for (const double entry : scale) check.Range("scale", entry, -1e3, 1e3);
  }
  check.Range("rate_hz", imu.rate_hz, 0.1, 1e5);
  check.Range("phase", imu.phase, 0, 1);
  check.Range("time_offset_s", imu.time_offset_s, -1e6, 1e6);
  for (const double level :
       {imu.accelerometer_noise_density, imu.accelerometer_random_walk,
        imu.gyroscope_noise_density, imu.gyroscope_random_walk}) {
    check.Range("noise", level, 0, 100);
  }
  check.Range("initial_bias", imu.initial_bias, 0, 100);
  check.Within("accelerometer_bias_m_s2", imu.accelerometer_bias_m_s2, 1e3);
  check.Within("gyro_bias_rad_s", imu.gyro_bias_rad_s, 1e3);
  check.Range("start_k", imu.warming.start_k, -300, 300);
  check.Range("settled_k", imu.warming.settled_k, -300, 300);
  check.Range("time_constant_s", imu.warming.time_constant_s, 1e-3, kForever);
  for (const ThermalResponse& thermal :
       {imu.accelerometer_thermal, imu.gyroscope_thermal}) {
    check.Within("bias_per_k", thermal.bias_per_k, 100);
    check.Within("scale_per_k", thermal.scale_per_k, 1);
  }
}

void CheckMotion(const Motion& motion, Checker& check) {
  check.set_prefix("");
  check.Range("the number of legs", motion.legs.size(), 1, 1e4);
  for (const Leg& leg : motion.legs) {
    check.Range("a leg's duration", leg.duration_s, 1, kForever);
  }
  check.Range("joined_at_s", motion.joined_at_s, 0, kMaxDurationS);
  const std::vector<Pose>& poses = motion.poses;
  if (poses.empty()) return;
  check.Range("the time that the poses span",
              poses.back().time_s - poses.front().time_s, 0.1, kMaxPoseSpanS);
  for (size_t i = 0; i < poses.size() && check.status().ok(); ++i) {
    check.set_prefix(absl::StrCat("pose ", i + 1, ": "));
    check.Within("position", poses[i].position_m, 1e8);
    check.Unit("the quaternion's norm", poses[i].orientation);
    if (i == 0) continue;
    check.Range("the time since the pose before",
                poses[i].time_s - poses[i - 1].time_s, 0, kMaxPoseSpanS);
  }
}

void CheckCar(const CarModel& car, Checker& check) {
  check.set_prefix("car: ");
  check.Range("wheelbase_m", car.wheelbase_m, 1.5, 8);
  check.Range("front_weight_share", car.front_weight_share, 0.2, 0.8);
  check.Range("wheel_radius_m", car.wheel_radius_m, 0.1, 1);
  check.Range("rear_slip_rad_per_g", car.rear_slip_rad_per_g, 0.02, 0.2);
  // A car that oversteers would spin at speed.
  check.Range("front_slip_rad_per_g", car.front_slip_rad_per_g,
              car.rear_slip_rad_per_g, 0.3);
  check.Range("relaxation_m", car.relaxation_m, 0.2, 1);
  check.Range("roll_centre_m", car.roll_centre_m, 0, 1);
  check.Range("roll_rad_per_g", car.roll_rad_per_g, 0, 0.3);
  check.Range("pitch_rad_per_g", car.pitch_rad_per_g, 0, 0.3);
  check.Range("ride_hz", car.ride_hz, 0.5, 4);
  check.Range("roll_hz", car.roll_hz, 0.5, 4);
  check.Range("damping", car.damping, 0.1, 1);
}

void CheckSpeed(const SpeedModel& speed, Checker& check) {
  check.set_prefix("speed: ");
  check.Range("rate_hz", speed.rate_hz, 0.1, 1e4);
  check.Range("scale", speed.scale, -1e3, 1e3);
  check.Range("delay_s", speed.delay_s, -5, 5);
  check.Range("noise_m_s", speed.noise_m_s, 0, 100);
  check.Range("step_m_s", speed.step_m_s, 0, 100);
}

// Whether the motion, the speed signal and their faults go together.
absl::Status CheckRoad(const Scenario& scenario) {
  const Motion& motion = scenario.motion;
  const bool has_other =
      !motion.poses.empty() ||
      std::any_of(motion.legs.begin(), motion.legs.end(), [](const Leg& leg) {
        return leg.kind < MotionKind::kParked;
      });
  if (has_other && motion.OnRoad()) {
    return absl::InvalidArgumentError(
        "town, highway and ferry mix only with each other and with parked");
  }
  if (scenario.speed && (has_other || scenario.vehicle == Vehicle::kNone)) {
    return absl::InvalidArgumentError(
        "a speed signal needs a vehicle, and the motion town, highway, ferry "
        "or parked");
  }
  for (const Fault& fault : scenario.faults) {
    if (fault.kind == FaultKind::kLoad || fault.kind == FaultKind::kSkid) {
      if (motion.OnRoad()) continue;
      return absl::InvalidArgumentError(
          "a load or a skid needs the motion town, highway or ferry");
    }
    if (IsOfVehicle(fault.kind) && !scenario.speed) {
      return absl::InvalidArgumentError(
          "a fault of the speed needs a speed signal");
    }
  }
  return absl::OkStatus();
}

void CheckFaultSize(const Fault& fault, Checker& check) {
  switch (fault.kind) {
    using enum FaultKind;
    case kJitter:
      return check.Range("the jitter in seconds", fault.size, 0, 10);
    case kBursts:
      return check.Range("the samples in a burst", fault.size, 1, 1e4);
    case kClockStep:
      return check.Range("the step in seconds", fault.size, -kMaxSteppedS,
                         kMaxSteppedS);
    case kSkew:
    case kCountedStamps:
      return check.Range("the skew", fault.size, -kMaxClockRateError,
                         kMaxClockRateError);
    case kClockWander:
      check.Range("the period", fault.period_s, 1, kMaxDurationS);
      return check.Range("the wander in seconds", fault.size, 0, 1e3);
    case kEpoch:
      return check.Range("the epoch in seconds", fault.size, 0, kMaxEpochS);
    case kSampleLoss:
    case kOutliers:
    case kZeros:
    case kBackwardStamps:
      return check.Range("the share", fault.size, 0, 1);
    case kRepeatedStamps:
    case kThinned:
      return check.Range("the number of samples", fault.size, 1, 1e4);
    case kGain:
      return check.Range("the factor", fault.size, -1e4, 1e4);
    case kWrapping:
      return check.Range("the limit", fault.size, 1e-3, 1e4);
    case kAccelLag:
      return check.Range("the lag in seconds", fault.size, 0, 10);
    case kWrongRate:
      return check.Range("the factor", fault.size, 0.01, 10);
    case kScale:
      return check.Range("the scale error", fault.size, 0, 0.2);
    case kAccelDelay:
      return check.Range("the delay in seconds", fault.size, -0.1, 0.1);
    case kLowPass:
      check.Range("the order", fault.order, 1, 2);
      return check.Range("the cutoff in hertz", fault.frequency_hz, 0.1, 1e5);
    case kLoad:
      check.Range("the pitch in radians", fault.turn_rad, -0.1, 0.1);
      return check.Range("the roll in radians", fault.size, -0.1, 0.1);
    case kSkid:
      return check.Range("the slide in radians", fault.turn_rad, -0.4, 0.4);
    case kQuantized:
      return check.Range("the number of bits", fault.size, 1, 32);
    case kVibration:
    case kBroadband:
    case kFlex:
    case kHeld:
    case kEitherFires:
      check.Range("the frequency", fault.frequency_hz, 0.1, 1e5);
      [[fallthrough]];
    default:
      return check.Range("the size", fault.size, 0, 1e4);
  }
}

void CheckFault(const Fault& fault, int imu_count, Checker& check) {
  if (!IsOfVehicle(fault.kind))
    check.Range("imu", fault.imu, kAllImus, imu_count - 1);
  check.Range("the start", fault.start_s, 0, kMaxDurationS);
  check.Range("the end", fault.end_s, fault.start_s, kForever);
  check.Range("the period", fault.period_s, 1e-3, kForever);
  check.Range("the shift in metres", fault.shift_m, -1e3, 1e3);
  check.Range("the turn in radians", fault.turn_rad, -1e3, 1e3);
  check.Within("direction", fault.direction, 1e6);
  check.Range("axis", fault.axis, 0, 2);
  if (fault.kind != FaultKind::kLowPass && fault.kind != FaultKind::kHeld) {
    check.Range("the number of sensors", fault.sensor == Sensor::kBoth ? 2 : 1,
                1, 1);
  }
  CheckFaultSize(fault, check);
}

// Faults that are harmless alone can add up to an impossible clock.
void CheckClock(const Scenario& scenario, int imu, double duration_s,
                Checker& check) {
  // A wander's steepest slope, for unit RMS and period.
  constexpr double kWanderSlope = 12;
  double stepped_s = 0;
  double rate_error = 0;
  for (const Fault& fault : scenario.faults) {
    if (fault.imu != imu && fault.imu != kAllImus) continue;
    const double size = std::abs(fault.size);
    if (fault.kind == FaultKind::kClockStep) {
      const double span_s = std::min(fault.end_s, duration_s) - fault.start_s;
      stepped_s += size * (1 + std::max(0.0, span_s + 1) / fault.period_s);
    } else if (fault.kind == FaultKind::kSkew) {
      rate_error += size;
    } else if (fault.kind == FaultKind::kClockWander) {
      rate_error += kWanderSlope * size / fault.period_s;
    }
  }
  check.Range("the sum of clock steps in seconds", stepped_s, 0, kMaxSteppedS);
  check.Range("the clock's rate error through skew and wander", rate_error, 0,
              kMaxClockRateError);
}

}  // namespace

bool Motion::OnRoad() const {
  return poses.empty() &&
         std::any_of(legs.begin(), legs.end(), [](const Leg& leg) {
           return leg.kind >= MotionKind::kTown;
         });
}

double Warming::At(double time_s) const {
  return settled_k +
         (start_k - settled_k) * std::exp(-time_s / time_constant_s);
}

absl::Status Scenario::Validate() const {
  RigConfig names;
  names.vehicle = vehicle;
  for (const ImuModel& imu : imus) names.imus.emplace_back().id = imu.id;
  if (absl::Status status = names.Validate(); !status.ok()) return status;

  Checker check;
  const double longest_s =
      motion.poses.empty() ? duration_s : std::min(duration_s, kMaxPoseSpanS);
  check.Range("duration_s", longest_s, 1e-3, kMaxDurationS);
  check.Range("start_stamp_ns", start_stamp_ns, 0, kMaxEpochS * 1e9);
  CheckMotion(motion, check);
  CheckCar(car, check);
  if (speed) CheckSpeed(*speed, check);
  for (size_t i = 0; i < faults.size(); ++i) {
    check.set_prefix(absl::StrCat("fault ", i + 1, ": "));
    CheckFault(faults[i], std::ssize(imus), check);
  }
  for (int i = 0; i < std::ssize(imus); ++i) {
    check.set_prefix(absl::StrCat(imus[i].id, ": "));
    CheckImu(imus[i], check);
    CheckClock(*this, i, longest_s, check);
  }
  return check.status().ok() ? CheckRoad(*this) : check.status();
}

}  // namespace rigcal::simulation
