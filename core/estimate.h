// What a calibrator reports. docs/conventions.md defines frames and signs.
#ifndef RIGCAL_CORE_ESTIMATE_H_
#define RIGCAL_CORE_ESTIMATE_H_

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "rigcal/core/geometry.h"

namespace rigcal {

// Enumerators are stored: add at the end, and never renumber.
enum class CalibrationState {
  kInitializing,
  kConverging,
  kCalibrated,  // Every standard deviation is inside the rig's tolerances.
  kDrifted,     // Away from the accepted calibration, until that is replaced.
};

// docs/troubleshooting.md gives each code's cause and remedy.
enum class FindingCode {
  kMountMoved,
  kNeedsMotion,
  kPositionUnobserved,
  kOrientationUnobserved,
  kStampJitter,
  kStampBursts,
  kClockStepped,
  kClockEpochDiffers,
  kImuSilent,
  kRateMismatch,
  kRateTooLow,
  kSamplesDropped,
  kAccelerometerUnits,
  kGyroUnits,
  kGravityRemoved,
  kLeftHandedAxes,
  kStuckAxis,
  kClipping,
  kHighNoise,
  kNotRigid,
  kUnrelatedMotion,
  kScaleUnknown,
  kDuplicateImu,
  // Raised by a server, which has a wall clock.
  kRigSilent,
  kScaleContradicted,
  kAxesDiffer,
  kColumnsSwapped,
  kOpposesNominal,
  kReadingsRepeated,
  kZeroReadings,
  kSamplesLost,
  kAccelerometerLate,
  kNotDriving,
  kSpeedAbsent,
  kSpeedStuck,
  kSpeedUnits,
  kSpeedDisagrees,
};

enum class EventType {
  kStateChanged,
  kMountMoved,
  kAccepted,
  kReset,
  kFindingRaised,
  kFindingCleared,
  // The API gives the number before it to a server's own DELETED.
  kTripStarted = 7,
  kSamplesIgnored,
  kImuAdded,
  kImuRemoved,
  kImuReplaced,
  kBaseChanged,
};

// The names that programs see: "CALIBRATED", "MOUNT_MOVED", "FINDING_RAISED".
std::string_view Name(CalibrationState state);
std::string_view Name(FindingCode code);
std::string_view Name(EventType type);

// Something that is true now, and what to do about it.
struct Finding {
  FindingCode code = FindingCode::kNeedsMotion;
  // Empty when it concerns the whole rig.
  std::string imu_id;
  std::string message;
  bool operator==(const Finding&) const = default;
};

// Levels describe the last seconds; counts run from the rig's first sample.
struct ImuHealth {
  // Whether the last second of this IMU's data entered the estimate.
  bool in_use = false;
  double rate_hz = 0;
  // RMS distance of the stamps from a steady sample clock.
  double jitter_s = 0;
  uint64_t samples = 0;
  uint64_t gaps = 0;
  uint64_t clock_steps = 0;
  uint64_t clipped_samples = 0;
  uint64_t dropped_non_finite = 0;
  uint64_t dropped_duplicate = 0;
  uint64_t dropped_late = 0;
  // The residual level, as the white noise that would explain it.
  double accelerometer_noise_density = 0;  // m/s²/√Hz
  double gyroscope_noise_density = 0;      // rad/s/√Hz
  // RMS angular rate about each of the IMU's own axes.
  Vector3 excitation_rad_s;
  // Samples that never came, in gaps of under a second.
  uint64_t lost_samples = 0;
  // Readings of either sensor that a driver made up, and that were left out.
  uint64_t repeated_readings = 0;
  uint64_t zero_readings = 0;
  bool operator==(const ImuHealth&) const = default;
};

// An IMU's distance from the accepted calibration, in the directions that both
// that and the present estimate observe. Zero until a calibration is accepted.
struct Drift {
  double position_m = 0;
  double orientation_rad = 0;
  double position_threshold_m = 0;
  double orientation_threshold_rad = 0;
  // Whether the distance is over a threshold, but not yet proven.
  bool suspected = false;
  bool operator==(const Drift&) const = default;
};

// The low-pass filter that would make the rig's fastest sensor respond as this
// one does. Only differences between sensors show in the data.
struct LowPassFilter {
  // 1 or 2, whichever is nearer; 0 while no difference has been shown.
  int order = 0;
  // Where the gain is down by 3 dB.
  double cutoff_hz = 0;
  bool operator==(const LowPassFilter&) const = default;
};

// An IMU's place in ROS's base_link: x forward, y left and z up, from the
// centre of the unsteered axle. Errors are in that frame.
struct VehiclePose {
  // x_vehicle = orientation * x_imu + position_m.
  Vector3 position_m;
  Quaternion orientation;
  Vector3 position_stddev_m;
  Vector3 orientation_stddev_rad;
  // Of (position, orientation), row by row.
  std::array<double, 36> pose_covariance = {};
  std::array<bool, 3> position_unobserved = {};
  std::array<bool, 3> orientation_unobserved = {};
  bool operator==(const VehiclePose&) const = default;
};

// reading = scale * (the speed delay_s before its stamp, on the base's clock).
struct SpeedSignal {
  double scale = 1;
  double scale_stddev = 0;
  double delay_s = 0;
  double delay_stddev_s = 0;
  bool operator==(const SpeedSignal&) const = default;
};

struct ImuEstimate {
  std::string imu_id;

  // x_base = orientation * x_imu + position_m.
  Vector3 position_m;
  Quaternion orientation;
  // gyro reading = gyro_misalignment * (rate in the IMU's frame) + bias.
  Quaternion gyro_misalignment;
  // base time = this IMU's stamp + time_offset_s, at the estimate's data time.
  double time_offset_s = 0;
  // The rate at which time_offset_s grows, in seconds per second.
  double clock_skew = 0;

  // Rotation errors are rotation vectors applied on the left.
  Vector3 position_stddev_m;
  Vector3 orientation_stddev_rad;
  Vector3 gyro_misalignment_stddev_rad;
  double time_offset_stddev_s = 0;
  double clock_skew_stddev = 0;
  // Of (position, orientation), row by row.
  std::array<double, 36> pose_covariance = {};

  // Base-frame axes about which the data have said next to nothing. Their
  // values are the prior's and must not be passed off as measured.
  std::array<bool, 3> position_unobserved = {};
  std::array<bool, 3> orientation_unobserved = {};

  // In the sensor's own axes. What all accelerometers' biases share cannot be
  // told from acceleration.
  Vector3 accelerometer_bias_m_s2;
  Vector3 gyro_bias_rad_s;
  // Lower triangular, true to measured: the given ones, or those estimated.
  Matrix3 accelerometer_scale = kIdentityMatrix3;
  Matrix3 gyroscope_scale = kIdentityMatrix3;

  Drift drift;
  ImuHealth health;

  LowPassFilter accelerometer_filter;
  LowPassFilter gyroscope_filter;
  // How much later than the gyro the accelerometer shows slow motion, through
  // its filter or its driver.
  double accelerometer_delay_s = 0;

  // Present if the rig has a vehicle.
  std::optional<VehiclePose> in_vehicle;
  bool operator==(const ImuEstimate&) const = default;
};

struct Health {
  CalibrationState state = CalibrationState::kInitializing;
  std::vector<Finding> findings;
  // Whether a calibration has been accepted, so that drift is being watched.
  bool monitored = false;
  bool operator==(const Health&) const = default;
};

// The time from one power-up of the rig to the next.
struct Trip {
  // Counts from 1; 0 before the first sample.
  uint64_t number = 0;
  // Empty unless a client declared the trip.
  std::string id;
  // On the base's clock as it runs now.
  int64_t start_time_ns = 0;
  // So far.
  double duration_s = 0;

  bool operator==(const Trip&) const = default;
};

// Every number in an estimate is finite.
struct Estimate {
  // Counts from 1 and never repeats; 0 before the first second of data.
  uint64_t sequence = 0;
  // On the base's clock, so it follows that clock's steps, also backwards.
  int64_t data_time_ns = 0;
  // In the rig's order, the base first.
  std::vector<ImuEstimate> imus;
  // The latest angular acceleration, in the base frame: a weighted mean over
  // about angular_acceleration_span_s around angular_acceleration_time_ns.
  Vector3 angular_acceleration_rad_s2;
  int64_t angular_acceleration_time_ns = 0;
  double angular_acceleration_span_s = 0;
  Health health;
  // The share of every lever arm's length by which it is uncertain because a
  // scale that all IMUs share is assumed, not measured. It is part of the
  // positions' standard deviations.
  double assumed_scale_stddev = 0;

  Trip trip;
  // Present once a speed signal has entered the estimate.
  std::optional<SpeedSignal> speed;

  bool operator==(const Estimate&) const = default;
};

// Something that happened, which an operator must not miss.
struct Event {
  EventType type = EventType::kStateChanged;
  // Those of the estimate that it came with.
  uint64_t estimate_sequence = 0;
  int64_t data_time_ns = 0;
  CalibrationState state = CalibrationState::kInitializing;
  // A finding's code by name, or empty.
  std::string code;
  // Empty when it concerns the whole rig.
  std::string imu_id;
  std::string message;
  bool operator==(const Event&) const = default;
};

// What became of the samples of one log, over all IMUs. `received` is the sum
// of the others.
struct SampleTally {
  uint64_t received = 0;
  uint64_t used = 0;
  // The rig has seen them before.
  uint64_t repeated = 0;
  // From before the newest log that it has seen.
  uint64_t older = 0;
  // Stamped out of line, or sent too long after the other IMUs' samples.
  uint64_t late = 0;
  uint64_t non_finite = 0;
  // Clipped, or of a sensor that a finding rules out.
  uint64_t faulty = 0;
  // Kept until later samples show where they belong.
  uint64_t waiting = 0;

  bool operator==(const SampleTally&) const = default;
};

// One step of a calibrator's output.
struct Update {
  Estimate estimate;
  std::vector<Event> events;
  bool operator==(const Update&) const = default;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATE_H_
