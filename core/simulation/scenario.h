// What to simulate: a rig, its motion and what goes wrong. Times are true
// seconds from the start. docs/simulator.md describes the models.
#ifndef RIGCAL_CORE_SIMULATION_SCENARIO_H_
#define RIGCAL_CORE_SIMULATION_SCENARIO_H_

#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "rigcal/core/geometry.h"
#include "rigcal/core/rig_config.h"

namespace rigcal::simulation {

inline constexpr double kForever = std::numeric_limits<double>::infinity();

enum class MotionKind {
  kHandHeld,
  kCar,      // Town driving, with about 1° of roll and pitch.
  kFlatCar,  // The same on a perfect plane.
  kDrone,
  kParked,
  // A road car, Scenario::car. These mix with each other and kParked only.
  kTown,
  kHighway,  // Straight, at 25 to 33 m/s.
  kFerry,    // It stands askew on the deck of a ship under way.
};

struct Leg {
  MotionKind kind = MotionKind::kHandHeld;
  double duration_s = kForever;
};

// x_world = orientation * x_vehicle + position_m, with the world's z up.
struct Pose {
  double time_s = 0;
  Vector3 position_m = {};
  Quaternion orientation = {};
};

// The vehicle's axes are x forward, y left and z up.
struct Motion {
  // The vehicle comes smoothly to rest between legs. Unless they repeat, the
  // last goes on to the end.
  std::vector<Leg> legs = {Leg{}};
  bool repeat = false;
  // If not empty, replaces the legs: a quintic spline is fitted to these, and
  // the simulation starts at the first and ends no later than the last.
  std::vector<Pose> poses = {};
  // The legs' route is joined this far along. A car's starts from rest.
  double joined_at_s = 0;

  // Whether it is a road car's.
  bool OnRoad() const;
};

// A road car. The defaults are a saloon's. Its frame is base_link: fixed to the
// body at the centre of the rear axle, and level for the unladen car on level
// ground.
struct CarModel {
  double wheelbase_m = 2.75;
  double front_weight_share = 0.57;
  double wheel_radius_m = 0.32;
  // Each axle's slip angle against sideways acceleration: its load over its
  // cornering stiffness.
  double front_slip_rad_per_g = 0.11;
  double rear_slip_rad_per_g = 0.065;
  // A tyre builds up its force over this distance.
  double relaxation_m = 0.5;
  // Above the road, at the rear axle.
  double roll_centre_m = 0.15;
  double roll_rad_per_g = 0.08;
  double pitch_rad_per_g = 0.04;
  // The body's natural frequencies, and its damping ratio.
  double ride_hz = 1.25;
  double roll_hz = 1.8;
  double damping = 0.3;
};

// reading = scale * (the speed delay_s earlier) + noise, stamped by the base's
// clock. It is exactly zero at rest.
struct SpeedModel {
  double rate_hz = 20;
  double scale = 1;
  double delay_s = 0;
  double noise_m_s = 0.03;
  // Readings are multiples of this, unless it is zero.
  double step_m_s = 0.01;
  // Whether it is negative when reversing.
  bool is_signed = true;
};

// How a sensor's bias and scale change, axis by axis, for each kelvin.
struct ThermalResponse {
  Vector3 bias_per_k = {};
  Vector3 scale_per_k = {};
  bool operator==(const ThermalResponse&) const = default;
};

// An IMU's temperature, above that at which its biases and scales are given.
struct Warming {
  double start_k = 0;
  // It approaches this exponentially.
  double settled_k = 0;
  double time_constant_s = 600;

  double At(double time_s) const;
};

// One IMU as it really is. The defaults are the paper's.
struct ImuModel {
  std::string id = {};
  // x_vehicle = orientation * x_imu + position_m.
  Vector3 position_m = {};
  Quaternion orientation = {};
  Quaternion gyro_misalignment = {};
  // True to measured. The rig's configuration never reveals them.
  Matrix3 accelerometer_scale = kIdentityMatrix3;
  Matrix3 gyroscope_scale = kIdentityMatrix3;

  double rate_hz = 100;
  // The time of the first sample, in sample periods.
  double phase = 0;
  // True time = stamp + time_offset_s, before clock faults.
  double time_offset_s = 0;

  double accelerometer_noise_density = 2e-3;   // m/s²/√Hz
  double accelerometer_random_walk = 3e-3;     // m/s³/√Hz
  double gyroscope_noise_density = 1.6968e-4;  // rad/s/√Hz
  double gyroscope_random_walk = 1.9393e-5;    // rad/s²/√Hz
  // Each bias starts uniformly within ± initial_bias of these.
  double initial_bias = 0.05;
  Vector3 accelerometer_bias_m_s2 = {};
  Vector3 gyro_bias_rad_s = {};

  Warming warming = {};
  ThermalResponse accelerometer_thermal = {};
  ThermalResponse gyroscope_thermal = {};
};

// Each comment names the fields of Fault that the kind reads. A fault acts from
// start_s to end_s unless it is marked "throughout" or "at start_s".
enum class FaultKind {
  kJitter,       // Stamps scatter by `size` s RMS.
  kBursts,       // Samples are stamped on arrival, `size` at a time.
  kClockStep,    // The clock jumps `size` s at start_s and every period_s.
  kClockReset,   // The clock goes back to zero at start_s.
  kSkew,         // The clock gains `size` s per s.
  kClockWander,  // The clock strays by `size` s RMS over period_s, throughout.
  kEpoch,        // The clock reads `size` s when the simulation starts.
  kLateStart,    // No samples before start_s.
  kDropout,      // No samples.
  kSampleLoss,   // A share `size` of the samples is lost.
  kWrongRate,    // The true rate is `size` times the stated, throughout.
  kAccelerometerInG,
  kGyroInDegrees,
  kGravityRemoved,
  kLeftHanded,    // Both sensors' `axis` is reversed.
  kStuckAxis,     // The `sensor`'s `axis` repeats one value.
  kClipping,      // The `sensor` saturates at ± `size`.
  kHinge,         // The IMU swings `size` rad RMS about `direction`.
  kDifferentRun,  // The IMU follows another motion of the same kind.
  kOutliers,      // A share `size` of the samples carries a spike.
  kNoise,         // White noise is `size` times the stated.
  kBiasWander,    // Biases walk `size` times as fast as stated.
  kVibration,     // The IMU alone shakes near frequency_hz, `size` m/s² RMS.
  kBroadband,     // The same, spread over all frequencies up to about that.
  // While it moves, the whole vehicle rocks near frequency_hz at `size` rad/s²
  // RMS, and the IMU sways with that as if it sat shift_m higher.
  kFlex,
  // Scale errors of `size` RMS and non-orthogonality of half that, throughout.
  kScale,
  kAccelDelay,  // The accelerometer lags the gyro by `size` s, throughout.
  // The `sensor` has an analog filter of this `order`, down 3 dB at
  // frequency_hz, throughout. Its white noise passes it too if filters_noise.
  kLowPass,
  kQuantized,  // Readings have `size` bits for ±2000 °/s and ±16 g.
  // At start_s the IMU moves shift_m along, and turn_rad about, `direction`.
  kKnock,
  kCreep,  // The same at a steady pace: shift_m and turn_rad each hour.

  // A driver's faults: see driver.h.
  kGain,          // The `sensor` reads `size` times as much.
  kMirroredAxis,  // The `sensor`'s `axis` is reversed.
  kSensorTurned,  // The `sensor` is turned by turn_rad about its `axis`.
  kColumnsSwapped,
  kHeld,  // The `sensor` gives a fresh reading at frequency_hz only.
  // The gyro fires at half the rate and the accelerometer at frequency_hz, and
  // a row is written whenever either does.
  kEitherFires,
  kFreezes,         // Both sensors freeze for `size` s every period_s.
  kZeros,           // A share `size` of the `sensor`'s readings is all zeros.
  kWrapping,        // The gyro wraps around at ± `size`.
  kDeadBand,        // A gyro's axis reads zero within ± `size`.
  kRepeatedStamps,  // `size` samples at a time have the first one's stamp.
  kBackwardStamps,  // A share `size` of the stamps is before the last.
  kCountedStamps,   // The stamps gain `size` s per s. The truth ignores that.
  kHoles,           // No samples for `size` s every period_s.
  kThinned,         // One in `size` samples is delivered.
  kAccelLag,        // The accelerometer's readings are `size` s old.
  // The gyro's bias moves by `size` rad/s, and the accelerometer's in
  // proportion, with the time constant period_s.
  kWarmUp,

  // A road car's and its speed signal's, which ignore `imu`.
  kLoad,  // The body sits turn_rad nose down and `size` rad to the right.
  // At start_s and every period_s, the tail slides out by turn_rad for 3 s.
  kSkid,
  kSpeedStuck,  // The speed repeats one value.
  kSpeedUnit,   // The speed reads `size` times as much.
  kSpeedAbsent,
};

constexpr bool IsOfVehicle(FaultKind kind) { return kind >= FaultKind::kLoad; }

enum class Sensor {
  kGyro,
  kAccelerometer,
  kBoth,  // For kLowPass and kHeld alone.
};

inline constexpr int kAllImus = -1;

struct Fault {
  FaultKind kind = FaultKind::kJitter;
  // An index into the rig, or kAllImus.
  int imu = 1;
  double start_s = 0;
  double end_s = kForever;
  double size = 0;
  double period_s = kForever;
  double frequency_hz = 0;
  double shift_m = 0;
  double turn_rad = 0;
  // In the vehicle's axes; drawn at random if zero.
  Vector3 direction = {};
  Sensor sensor = Sensor::kGyro;
  int axis = 0;
  // 1, or 2 for Butterworth's.
  int order = 1;
  bool filters_noise = false;
};

struct Scenario {
  // The first is the base. rigs.h has ready-made ones.
  std::vector<ImuModel> imus = {};
  Motion motion = {};
  std::vector<Fault> faults = {};
  // May be kForever with poses, which then set it.
  double duration_s = 120;
  // Decides the motion, the noise and what the faults leave to chance.
  uint64_t seed = 1;
  // What a faultless clock reads at the start.
  int64_t start_stamp_ns = 1'700'000'000'000'000'000;
  // What the rig's configuration states. With one, a single IMU is enough.
  Vehicle vehicle = Vehicle::kNone;
  CarModel car = {};
  // Needs a vehicle that is parked or a road car.
  std::optional<SpeedModel> speed = {};

  // INVALID_ARGUMENT naming the field, its value and the rule.
  absl::Status Validate() const;
};

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_SCENARIO_H_
