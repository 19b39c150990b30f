#include "rigcal/server/page/page_data.h"

#include <array>
#include <initializer_list>

namespace rigcal::page {
namespace {

// Significant digits: a micrometre in ten metres for a value, and far more
// than is shown for a level.
constexpr int kValueDigits = 8;
constexpr int kLevelDigits = 4;

void WriteNumbers(std::initializer_list<double> values, int digits,
                  JsonWriter& json) {
  json.BeginArray();
  for (const double value : values) json.Number(value, digits);
  json.EndArray();
}

void Write(const Vector3& v, int digits, JsonWriter& json) {
  WriteNumbers({v.x, v.y, v.z}, digits, json);
}

void Write(const Quaternion& q, JsonWriter& json) {
  WriteNumbers({q.x, q.y, q.z, q.w}, kValueDigits, json);
}

void Write(const LowPassFilter& filter, JsonWriter& json) {
  json.BeginObject();
  json.Key("order").Number(filter.order);
  json.Key("cutoff_hz").Number(filter.cutoff_hz, kLevelDigits);
  json.EndObject();
}

// The letters of the flagged axes, such as "xz".
void Write(const std::array<bool, 3>& flags, JsonWriter& json) {
  std::string axes;
  for (int axis = 0; axis < 3; ++axis) {
    if (flags[axis]) axes += "xyz"[axis];
  }
  json.String(axes);
}

// Of an ImuEstimate or a VehiclePose.
template <typename Pose>
void WritePoseFields(const Pose& pose, JsonWriter& json) {
  Write(pose.position_m, kValueDigits, json.Key("p"));
  Write(pose.position_stddev_m, kLevelDigits, json.Key("p_sd"));
  Write(pose.position_unobserved, json.Key("p_blind"));
  Write(pose.orientation, json.Key("q"));
  Write(pose.orientation_stddev_rad, kLevelDigits, json.Key("q_sd"));
  Write(pose.orientation_unobserved, json.Key("q_blind"));
}

// Keys are short because a history repeats them; assets/parameters.js names
// them in full.
void WriteParameters(const ImuEstimate& imu, JsonWriter& json) {
  json.BeginObject();
  json.Key("id").String(imu.imu_id);
  WritePoseFields(imu, json);
  if (imu.in_vehicle) {
    WritePoseFields(*imu.in_vehicle, json.Key("v").BeginObject());
    json.EndObject();
  }
  Write(imu.gyro_misalignment, json.Key("g"));
  Write(imu.gyro_misalignment_stddev_rad, kLevelDigits, json.Key("g_sd"));
  json.Key("t").Number(imu.time_offset_s);
  json.Key("t_sd").Number(imu.time_offset_stddev_s, kLevelDigits);
  json.Key("skew").Number(imu.clock_skew, kValueDigits);
  json.Key("skew_sd").Number(imu.clock_skew_stddev, kLevelDigits);
  WriteNumbers({imu.drift.position_m, imu.drift.position_threshold_m},
               kLevelDigits, json.Key("p_drift"));
  WriteNumbers({imu.drift.orientation_rad, imu.drift.orientation_threshold_rad},
               kLevelDigits, json.Key("q_drift"));
  if (imu.drift.suspected) json.Key("suspected").Bool(true);
  json.EndObject();
}

void WriteTrip(const Trip& trip, JsonWriter& json) {
  json.BeginObject();
  json.Key("number").Number(trip.number);
  json.Key("id").String(trip.id);
  json.Key("start_time_ns").Int64(trip.start_time_ns);
  json.Key("duration_s").Number(trip.duration_s, kValueDigits);
  json.EndObject();
}

void WriteSpeed(const SpeedSignal& speed, JsonWriter& json) {
  json.BeginObject();
  json.Key("scale").Number(speed.scale, kValueDigits);
  json.Key("scale_sd").Number(speed.scale_stddev, kLevelDigits);
  json.Key("delay_s").Number(speed.delay_s, kValueDigits);
  json.Key("delay_sd").Number(speed.delay_stddev_s, kLevelDigits);
  json.EndObject();
}

void WriteSensor(const ImuEstimate& imu, JsonWriter& json) {
  const ImuHealth& health = imu.health;
  json.BeginObject();
  json.Key("id").String(imu.imu_id);
  json.Key("in_use").Bool(health.in_use);
  json.Key("rate_hz").Number(health.rate_hz, kValueDigits);
  json.Key("jitter_s").Number(health.jitter_s, kLevelDigits);
  json.Key("samples").Number(health.samples);
  json.Key("gaps").Number(health.gaps);
  json.Key("clock_steps").Number(health.clock_steps);
  json.Key("clipped").Number(health.clipped_samples);
  json.Key("dropped_non_finite").Number(health.dropped_non_finite);
  json.Key("dropped_duplicate").Number(health.dropped_duplicate);
  json.Key("dropped_late").Number(health.dropped_late);
  json.Key("lost_samples").Number(health.lost_samples);
  json.Key("repeated_readings").Number(health.repeated_readings);
  json.Key("zero_readings").Number(health.zero_readings);
  json.Key("accelerometer_noise")
      .Number(health.accelerometer_noise_density, kLevelDigits);
  json.Key("gyro_noise").Number(health.gyroscope_noise_density, kLevelDigits);
  Write(health.excitation_rad_s, kLevelDigits, json.Key("excitation"));
  Write(imu.accelerometer_bias_m_s2, kLevelDigits,
        json.Key("accelerometer_bias"));
  Write(imu.gyro_bias_rad_s, kLevelDigits, json.Key("gyro_bias"));
  Write(imu.accelerometer_filter, json.Key("accelerometer_filter"));
  Write(imu.gyroscope_filter, json.Key("gyro_filter"));
  json.Key("accelerometer_delay_s")
      .Number(imu.accelerometer_delay_s, kLevelDigits);
  json.EndObject();
}

void WriteTolerances(const Tolerances& tolerances, JsonWriter& json) {
  json.BeginObject();
  json.Key("position_m").Number(tolerances.position_m);
  json.Key("position_per_m").Number(tolerances.position_per_m);
  json.Key("orientation_rad").Number(tolerances.orientation_rad);
  json.Key("gyro_misalignment_rad").Number(tolerances.gyro_misalignment_rad);
  json.Key("time_offset_s").Number(tolerances.time_offset_s);
  json.EndObject();
}

void WriteFinding(const Finding& finding, JsonWriter& json) {
  json.BeginObject();
  json.Key("code").String(Name(finding.code));
  json.Key("severity").String(SeverityName(SeverityOf(finding.code)));
  json.Key("imu_id").String(finding.imu_id);
  json.Key("message").String(finding.message);
  json.EndObject();
}

}  // namespace

Severity SeverityOf(FindingCode code) {
  switch (code) {
    case FindingCode::kMountMoved:
      return Severity::kAlarm;
    case FindingCode::kImuSilent:
    case FindingCode::kRateTooLow:
    case FindingCode::kAccelerometerUnits:
    case FindingCode::kGyroUnits:
    case FindingCode::kGravityRemoved:
    case FindingCode::kLeftHandedAxes:
    case FindingCode::kStuckAxis:
    case FindingCode::kNotRigid:
    case FindingCode::kUnrelatedMotion:
    case FindingCode::kDuplicateImu:
    case FindingCode::kAxesDiffer:
    case FindingCode::kColumnsSwapped:
    case FindingCode::kOpposesNominal:
    case FindingCode::kSpeedStuck:
    case FindingCode::kSpeedUnits:
    case FindingCode::kSpeedDisagrees:
      return Severity::kFault;
    case FindingCode::kRateMismatch:
    case FindingCode::kSamplesDropped:
    case FindingCode::kClipping:
    case FindingCode::kHighNoise:
    case FindingCode::kRigSilent:
    case FindingCode::kScaleContradicted:
    case FindingCode::kReadingsRepeated:
    case FindingCode::kZeroReadings:
    case FindingCode::kSamplesLost:
    case FindingCode::kAccelerometerLate:
    case FindingCode::kSpeedAbsent:
      return Severity::kWarning;
    default:
      return Severity::kNote;
  }
}

std::string_view SeverityName(Severity severity) {
  constexpr std::array<std::string_view, 4> kNames = {"alarm", "fault",
                                                      "warning", "note"};
  return kNames[static_cast<size_t>(severity)];
}

void WritePoint(const Estimate& estimate, JsonWriter& json) {
  json.BeginObject();
  json.Key("sequence").Number(estimate.sequence);
  json.Key("data_time_ns").Int64(estimate.data_time_ns);
  json.Key("state").String(Name(estimate.health.state));
  json.Key("monitored").Bool(estimate.health.monitored);
  WriteTrip(estimate.trip, json.Key("trip"));
  json.Key("imus").BeginArray();
  for (const ImuEstimate& imu : estimate.imus) WriteParameters(imu, json);
  json.EndArray().EndObject();
}

void WriteEvent(std::string_view type, const Event& event,
                std::optional<int64_t> unix_time_ms, JsonWriter& json) {
  json.BeginObject();
  json.Key("type").String(type);
  json.Key("sequence").Number(event.estimate_sequence);
  json.Key("data_time_ns").Int64(event.data_time_ns);
  if (unix_time_ms) json.Key("time_ms").Number(*unix_time_ms);
  json.Key("state").String(Name(event.state));
  json.Key("code").String(event.code);
  json.Key("imu_id").String(event.imu_id);
  json.Key("message").String(event.message);
  json.EndObject();
}

void WriteRigFields(std::string_view rig_id, const Tolerances& tolerances,
                    const Estimate& estimate,
                    const std::optional<Estimate>& accepted, JsonWriter& json) {
  json.Key("id").String(rig_id);
  WriteTolerances(tolerances, json.Key("tolerances"));
  WritePoint(estimate, json.Key("latest"));
  if (accepted) WritePoint(*accepted, json.Key("accepted"));
  if (estimate.speed) WriteSpeed(*estimate.speed, json.Key("speed"));
  json.Key("sensors").BeginArray();
  for (const ImuEstimate& imu : estimate.imus) WriteSensor(imu, json);
  json.EndArray();
  json.Key("findings").BeginArray();
  for (const Finding& finding : estimate.health.findings) {
    WriteFinding(finding, json);
  }
  json.EndArray();
}

}  // namespace rigcal::page
