#include "rigcal/proto/convert.h"

#include <algorithm>
#include <optional>
#include <string>

#include "absl/strings/str_format.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal {
namespace {

using Doubles = google::protobuf::RepeatedField<double>;

void Set(const Vector3& from, v1::Vector3* to) {
  to->set_x(from.x);
  to->set_y(from.y);
  to->set_z(from.z);
}

void Set(const Quaternion& from, v1::Quaternion* to) {
  to->set_x(from.x);
  to->set_y(from.y);
  to->set_z(from.z);
  to->set_w(from.w);
}

void Set(const std::array<bool, 3>& from, v1::Axes* to) {
  to->set_x(from[0]);
  to->set_y(from[1]);
  to->set_z(from[2]);
}

template <size_t N>
void Set(const std::array<double, N>& from, Doubles* to) {
  to->Add(from.begin(), from.end());
}

Vector3 Get(const v1::Vector3& from) { return {from.x(), from.y(), from.z()}; }

Quaternion Get(const v1::Quaternion& from) {
  return {from.x(), from.y(), from.z(), from.w()};
}

std::array<bool, 3> Get(const v1::Axes& from) {
  return {from.x(), from.y(), from.z()};
}

// Leaves `to` as it is unless the sizes match.
template <size_t N>
void Get(const Doubles& from, std::array<double, N>& to) {
  if (from.size() == N) std::copy(from.begin(), from.end(), to.begin());
}

// The wire's enumerators are core's, after the UNSPECIFIED one.
v1::Health::State ToProto(CalibrationState state) {
  return static_cast<v1::Health::State>(static_cast<int>(state) + 1);
}

CalibrationState FromProto(v1::Health::State state) {
  if (state < v1::Health::INITIALIZING || state > v1::Health::DRIFTED) {
    return CalibrationState::kInitializing;
  }
  return static_cast<CalibrationState>(state - 1);
}

std::optional<FindingCode> ParseFindingCode(std::string_view name) {
  for (int i = 0; Name(static_cast<FindingCode>(i)) != "UNKNOWN"; ++i) {
    const auto code = static_cast<FindingCode>(i);
    if (Name(code) == name) return code;
  }
  return std::nullopt;
}

void Set(const ImuHealth& from, v1::ImuHealth* to) {
  to->set_in_use(from.in_use);
  to->set_rate_hz(from.rate_hz);
  to->set_jitter_s(from.jitter_s);
  to->set_samples(from.samples);
  to->set_gaps(from.gaps);
  to->set_clock_steps(from.clock_steps);
  to->set_clipped_samples(from.clipped_samples);
  to->set_dropped_non_finite(from.dropped_non_finite);
  to->set_dropped_duplicate(from.dropped_duplicate);
  to->set_dropped_late(from.dropped_late);
  to->set_lost_samples(from.lost_samples);
  to->set_repeated_readings(from.repeated_readings);
  to->set_zero_readings(from.zero_readings);
  to->set_accelerometer_noise_density(from.accelerometer_noise_density);
  to->set_gyroscope_noise_density(from.gyroscope_noise_density);
  Set(from.excitation_rad_s, to->mutable_excitation_rad_s());
}

ImuHealth Get(const v1::ImuHealth& from) {
  ImuHealth to;
  to.in_use = from.in_use();
  to.rate_hz = from.rate_hz();
  to.jitter_s = from.jitter_s();
  to.samples = from.samples();
  to.gaps = from.gaps();
  to.clock_steps = from.clock_steps();
  to.clipped_samples = from.clipped_samples();
  to.dropped_non_finite = from.dropped_non_finite();
  to.dropped_duplicate = from.dropped_duplicate();
  to.dropped_late = from.dropped_late();
  to.lost_samples = from.lost_samples();
  to.repeated_readings = from.repeated_readings();
  to.zero_readings = from.zero_readings();
  to.accelerometer_noise_density = from.accelerometer_noise_density();
  to.gyroscope_noise_density = from.gyroscope_noise_density();
  to.excitation_rad_s = Get(from.excitation_rad_s());
  return to;
}

void Set(const Drift& from, v1::Drift* to) {
  to->set_position_m(from.position_m);
  to->set_orientation_rad(from.orientation_rad);
  to->set_position_threshold_m(from.position_threshold_m);
  to->set_orientation_threshold_rad(from.orientation_threshold_rad);
  to->set_suspected(from.suspected);
}

Drift Get(const v1::Drift& from) {
  return {from.position_m(), from.orientation_rad(),
          from.position_threshold_m(), from.orientation_threshold_rad(),
          from.suspected()};
}

void Set(const Trip& from, v1::Trip* to) {
  to->set_number(from.number);
  to->set_id(from.id);
  to->set_start_time_ns(from.start_time_ns);
  to->set_duration_s(from.duration_s);
}

Trip Get(const v1::Trip& from) {
  return {from.number(), from.id(), from.start_time_ns(), from.duration_s()};
}

void Set(const LowPassFilter& from, v1::LowPassFilter* to) {
  to->set_order(from.order);
  to->set_cutoff_hz(from.cutoff_hz);
}

LowPassFilter Get(const v1::LowPassFilter& from) {
  return {from.order(), from.cutoff_hz()};
}

void Set(const VehiclePose& from, v1::VehiclePose* to) {
  Set(from.position_m, to->mutable_position_m());
  Set(from.orientation, to->mutable_orientation());
  Set(from.position_stddev_m, to->mutable_position_stddev_m());
  Set(from.orientation_stddev_rad, to->mutable_orientation_stddev_rad());
  Set(from.pose_covariance, to->mutable_pose_covariance());
  Set(from.position_unobserved, to->mutable_position_unobserved());
  Set(from.orientation_unobserved, to->mutable_orientation_unobserved());
}

VehiclePose Get(const v1::VehiclePose& from) {
  VehiclePose to;
  to.position_m = Get(from.position_m());
  if (from.has_orientation()) to.orientation = Get(from.orientation());
  to.position_stddev_m = Get(from.position_stddev_m());
  to.orientation_stddev_rad = Get(from.orientation_stddev_rad());
  Get(from.pose_covariance(), to.pose_covariance);
  to.position_unobserved = Get(from.position_unobserved());
  to.orientation_unobserved = Get(from.orientation_unobserved());
  return to;
}

void Set(const SpeedSignal& from, v1::SpeedSignal* to) {
  to->set_scale(from.scale);
  to->set_scale_stddev(from.scale_stddev);
  to->set_delay_s(from.delay_s);
  to->set_delay_stddev_s(from.delay_stddev_s);
}

SpeedSignal Get(const v1::SpeedSignal& from) {
  return {from.scale(), from.scale_stddev(), from.delay_s(),
          from.delay_stddev_s()};
}

void Set(const ImuEstimate& from, v1::ImuEstimate* to) {
  to->set_imu_id(from.imu_id);
  Set(from.position_m, to->mutable_position_m());
  Set(from.orientation, to->mutable_orientation());
  Set(from.gyro_misalignment, to->mutable_gyro_misalignment());
  to->set_time_offset_s(from.time_offset_s);
  Set(from.position_stddev_m, to->mutable_position_stddev_m());
  Set(from.orientation_stddev_rad, to->mutable_orientation_stddev_rad());
  Set(from.gyro_misalignment_stddev_rad,
      to->mutable_gyro_misalignment_stddev_rad());
  to->set_time_offset_stddev_s(from.time_offset_stddev_s);
  to->set_clock_skew(from.clock_skew);
  to->set_clock_skew_stddev(from.clock_skew_stddev);
  Set(from.pose_covariance, to->mutable_pose_covariance());
  Set(from.position_unobserved, to->mutable_position_unobserved());
  Set(from.orientation_unobserved, to->mutable_orientation_unobserved());
  Set(from.accelerometer_bias_m_s2, to->mutable_accelerometer_bias_m_s2());
  Set(from.gyro_bias_rad_s, to->mutable_gyro_bias_rad_s());
  Set(from.accelerometer_scale, to->mutable_accelerometer_scale());
  Set(from.gyroscope_scale, to->mutable_gyroscope_scale());
  Set(from.drift, to->mutable_drift());
  Set(from.health, to->mutable_health());
  Set(from.accelerometer_filter, to->mutable_accelerometer_filter());
  Set(from.gyroscope_filter, to->mutable_gyroscope_filter());
  to->set_accelerometer_delay_s(from.accelerometer_delay_s);
  if (from.in_vehicle) Set(*from.in_vehicle, to->mutable_in_vehicle());
}

ImuEstimate Get(const v1::ImuEstimate& from) {
  ImuEstimate to;
  to.imu_id = from.imu_id();
  to.position_m = Get(from.position_m());
  if (from.has_orientation()) to.orientation = Get(from.orientation());
  if (from.has_gyro_misalignment()) {
    to.gyro_misalignment = Get(from.gyro_misalignment());
  }
  to.time_offset_s = from.time_offset_s();
  to.position_stddev_m = Get(from.position_stddev_m());
  to.orientation_stddev_rad = Get(from.orientation_stddev_rad());
  to.gyro_misalignment_stddev_rad = Get(from.gyro_misalignment_stddev_rad());
  to.time_offset_stddev_s = from.time_offset_stddev_s();
  to.clock_skew = from.clock_skew();
  to.clock_skew_stddev = from.clock_skew_stddev();
  Get(from.pose_covariance(), to.pose_covariance);
  to.position_unobserved = Get(from.position_unobserved());
  to.orientation_unobserved = Get(from.orientation_unobserved());
  to.accelerometer_bias_m_s2 = Get(from.accelerometer_bias_m_s2());
  to.gyro_bias_rad_s = Get(from.gyro_bias_rad_s());
  Get(from.accelerometer_scale(), to.accelerometer_scale);
  Get(from.gyroscope_scale(), to.gyroscope_scale);
  to.drift = Get(from.drift());
  to.health = Get(from.health());
  to.accelerometer_filter = Get(from.accelerometer_filter());
  to.gyroscope_filter = Get(from.gyroscope_filter());
  to.accelerometer_delay_s = from.accelerometer_delay_s();
  if (from.has_in_vehicle()) to.in_vehicle = Get(from.in_vehicle());
  return to;
}

// Copy an optional number that has the same name in struct and message.
#define RIGCAL_SET_OPTIONAL(field) \
  if (from.field) to->set_##field(*from.field)
#define RIGCAL_GET_OPTIONAL(field) \
  if (from.has_##field()) to.field = from.field()

void Set(const ImuConfig& from, v1::ImuConfig* to) {
  to->set_id(from.id);
  RIGCAL_SET_OPTIONAL(accelerometer_noise_density);
  RIGCAL_SET_OPTIONAL(accelerometer_random_walk);
  RIGCAL_SET_OPTIONAL(gyroscope_noise_density);
  RIGCAL_SET_OPTIONAL(gyroscope_random_walk);
  RIGCAL_SET_OPTIONAL(update_rate_hz);
  RIGCAL_SET_OPTIONAL(accelerometer_range_m_s2);
  RIGCAL_SET_OPTIONAL(gyroscope_range_rad_s);
  RIGCAL_SET_OPTIONAL(time_offset_s);
  if (from.accelerometer_scale) {
    Set(*from.accelerometer_scale, to->mutable_accelerometer_scale());
  }
  if (from.gyroscope_scale) {
    Set(*from.gyroscope_scale, to->mutable_gyroscope_scale());
  }
  if (from.position_m) Set(*from.position_m, to->mutable_position_m());
  if (from.orientation) Set(*from.orientation, to->mutable_orientation());
}

ImuConfig Get(const v1::ImuConfig& from) {
  ImuConfig to;
  to.id = from.id();
  RIGCAL_GET_OPTIONAL(accelerometer_noise_density);
  RIGCAL_GET_OPTIONAL(accelerometer_random_walk);
  RIGCAL_GET_OPTIONAL(gyroscope_noise_density);
  RIGCAL_GET_OPTIONAL(gyroscope_random_walk);
  RIGCAL_GET_OPTIONAL(update_rate_hz);
  RIGCAL_GET_OPTIONAL(accelerometer_range_m_s2);
  RIGCAL_GET_OPTIONAL(gyroscope_range_rad_s);
  RIGCAL_GET_OPTIONAL(time_offset_s);
  if (!from.accelerometer_scale().empty()) {
    Get(from.accelerometer_scale(), to.accelerometer_scale.emplace());
  }
  if (!from.gyroscope_scale().empty()) {
    Get(from.gyroscope_scale(), to.gyroscope_scale.emplace());
  }
  if (from.has_position_m()) to.position_m = Get(from.position_m());
  if (from.has_orientation()) to.orientation = Get(from.orientation());
  return to;
}

Tolerances Get(const v1::Tolerances& from) {
  Tolerances to;
  RIGCAL_GET_OPTIONAL(position_m);
  RIGCAL_GET_OPTIONAL(position_per_m);
  RIGCAL_GET_OPTIONAL(orientation_rad);
  RIGCAL_GET_OPTIONAL(gyro_misalignment_rad);
  RIGCAL_GET_OPTIONAL(time_offset_s);
  return to;
}

DriftThresholds Get(const v1::DriftThresholds& from) {
  DriftThresholds to;
  RIGCAL_GET_OPTIONAL(position_m);
  RIGCAL_GET_OPTIONAL(position_per_m);
  RIGCAL_GET_OPTIONAL(orientation_rad);
  return to;
}

#undef RIGCAL_SET_OPTIONAL
#undef RIGCAL_GET_OPTIONAL

absl::Status CheckMatrix(const Doubles& matrix, size_t imu, const char* field) {
  if (matrix.empty() || matrix.size() == std::ssize(kIdentityMatrix3)) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      absl::StrFormat("imus[%d].%s has %d numbers, expected 9 or none", imu,
                      field, matrix.size()));
}

}  // namespace

v1::Estimate ToProto(const Estimate& estimate, std::string_view rig_id) {
  v1::Estimate to;
  ToProto(estimate, rig_id, to);
  return to;
}

void ToProto(const Estimate& estimate, std::string_view rig_id,
             v1::Estimate& to) {
  to.set_rig_id(std::string(rig_id));
  to.set_sequence(estimate.sequence);
  to.set_data_time_ns(estimate.data_time_ns);
  for (const ImuEstimate& imu : estimate.imus) Set(imu, to.add_imus());
  v1::Health& health = *to.mutable_health();
  health.set_state(ToProto(estimate.health.state));
  health.set_monitored(estimate.health.monitored);
  for (const Finding& finding : estimate.health.findings) {
    v1::Finding& added = *health.add_findings();
    added.set_code(std::string(Name(finding.code)));
    added.set_imu_id(finding.imu_id);
    added.set_message(finding.message);
  }
  Set(estimate.angular_acceleration_rad_s2,
      to.mutable_angular_acceleration_rad_s2());
  to.set_angular_acceleration_time_ns(estimate.angular_acceleration_time_ns);
  to.set_angular_acceleration_span_s(estimate.angular_acceleration_span_s);
  to.set_assumed_scale_stddev(estimate.assumed_scale_stddev);
  Set(estimate.trip, to.mutable_trip());
  if (estimate.speed) Set(*estimate.speed, to.mutable_speed());
}

Estimate FromProto(const v1::Estimate& estimate) {
  Estimate to;
  to.sequence = estimate.sequence();
  to.data_time_ns = estimate.data_time_ns();
  for (const v1::ImuEstimate& imu : estimate.imus()) {
    to.imus.push_back(Get(imu));
  }
  to.health.state = FromProto(estimate.health().state());
  to.health.monitored = estimate.health().monitored();
  for (const v1::Finding& finding : estimate.health().findings()) {
    if (const auto code = ParseFindingCode(finding.code())) {
      to.health.findings.push_back(
          {*code, finding.imu_id(), finding.message()});
    }
  }
  to.angular_acceleration_rad_s2 = Get(estimate.angular_acceleration_rad_s2());
  to.angular_acceleration_time_ns = estimate.angular_acceleration_time_ns();
  to.angular_acceleration_span_s = estimate.angular_acceleration_span_s();
  to.assumed_scale_stddev = estimate.assumed_scale_stddev();
  to.trip = Get(estimate.trip());
  if (estimate.has_speed()) to.speed = Get(estimate.speed());
  return to;
}

v1::Event ToProto(const Event& event, std::string_view rig_id) {
  v1::Event to;
  to.set_rig_id(std::string(rig_id));
  to.set_type(static_cast<v1::Event::Type>(static_cast<int>(event.type) + 1));
  to.set_estimate_sequence(event.estimate_sequence);
  to.set_data_time_ns(event.data_time_ns);
  to.set_state(ToProto(event.state));
  to.set_code(event.code);
  to.set_imu_id(event.imu_id);
  to.set_message(event.message);
  return to;
}

absl::StatusOr<Event> FromProto(const v1::Event& event) {
  if (event.type() < v1::Event::STATE_CHANGED ||
      event.type() > v1::Event::BASE_CHANGED ||
      event.type() == v1::Event::DELETED) {
    return absl::InvalidArgumentError(absl::StrFormat(
        "type is %d, which is not a calibrator's event", event.type()));
  }
  Event to;
  to.type = static_cast<EventType>(event.type() - 1);
  to.estimate_sequence = event.estimate_sequence();
  to.data_time_ns = event.data_time_ns();
  to.state = FromProto(event.state());
  to.code = event.code();
  to.imu_id = event.imu_id();
  to.message = event.message();
  return to;
}

v1::RigConfig ToProto(const RigConfig& config) {
  v1::RigConfig to;
  for (const ImuConfig& imu : config.imus) Set(imu, to.add_imus());
  to.set_estimate_gyro_misalignment(config.estimate_gyro_misalignment);
  v1::Tolerances& tolerances = *to.mutable_tolerances();
  tolerances.set_position_m(config.tolerances.position_m);
  tolerances.set_position_per_m(config.tolerances.position_per_m);
  tolerances.set_orientation_rad(config.tolerances.orientation_rad);
  tolerances.set_gyro_misalignment_rad(config.tolerances.gyro_misalignment_rad);
  tolerances.set_time_offset_s(config.tolerances.time_offset_s);
  v1::DriftThresholds& thresholds = *to.mutable_drift_thresholds();
  thresholds.set_position_m(config.drift_thresholds.position_m);
  thresholds.set_position_per_m(config.drift_thresholds.position_per_m);
  thresholds.set_orientation_rad(config.drift_thresholds.orientation_rad);
  // The wire's enumerators are core's.
  to.set_vehicle(static_cast<v1::RigConfig::Vehicle>(config.vehicle));
  return to;
}

v1::ImuConfig ToProto(const ImuConfig& imu) {
  v1::ImuConfig to;
  Set(imu, &to);
  return to;
}

absl::StatusOr<RigConfig> FromProto(const v1::RigConfig& config) {
  if (config.imus_size() > kMaxImus) {
    return absl::InvalidArgumentError(
        absl::StrFormat("imus has %d entries, but a rig has at most %d IMUs",
                        config.imus_size(), kMaxImus));
  }
  if (!v1::RigConfig::Vehicle_IsValid(config.vehicle())) {
    return absl::InvalidArgumentError(absl::StrFormat(
        "vehicle is %d, expected CAR or none", config.vehicle()));
  }
  RigConfig to;
  to.vehicle = static_cast<Vehicle>(config.vehicle());
  for (const v1::ImuConfig& imu : config.imus()) {
    const size_t index = to.imus.size();
    absl::Status status =
        CheckMatrix(imu.accelerometer_scale(), index, "accelerometer_scale");
    status.Update(CheckMatrix(imu.gyroscope_scale(), index, "gyroscope_scale"));
    if (!status.ok()) return status;
    to.imus.push_back(Get(imu));
  }
  if (config.has_estimate_gyro_misalignment()) {
    to.estimate_gyro_misalignment = config.estimate_gyro_misalignment();
  }
  to.tolerances = Get(config.tolerances());
  to.drift_thresholds = Get(config.drift_thresholds());
  if (absl::Status status = to.Validate(); !status.ok()) return status;
  return to;
}

v1::SampleTally ToProto(const SampleTally& tally) {
  v1::SampleTally to;
  to.set_received(tally.received);
  to.set_used(tally.used);
  to.set_repeated(tally.repeated);
  to.set_older(tally.older);
  to.set_late(tally.late);
  to.set_non_finite(tally.non_finite);
  to.set_faulty(tally.faulty);
  to.set_waiting(tally.waiting);
  return to;
}

SampleTally FromProto(const v1::SampleTally& tally) {
  SampleTally to;
  to.received = tally.received();
  to.used = tally.used();
  to.repeated = tally.repeated();
  to.older = tally.older();
  to.late = tally.late();
  to.non_finite = tally.non_finite();
  to.faulty = tally.faulty();
  to.waiting = tally.waiting();
  return to;
}

}  // namespace rigcal
