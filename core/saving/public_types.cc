#include "rigcal/core/saving/public_types.h"

namespace rigcal {

// Found by Archive through argument-dependent lookup, which does not reach into
// an unnamed namespace.
static void Serialize(Archive& archive, Vector3& v) { archive(v.x, v.y, v.z); }

static void Serialize(Archive& archive, Quaternion& q) {
  archive(q.x, q.y, q.z, q.w);
}

static void Serialize(Archive& archive, ImuConfig& imu) {
  archive(imu.id, imu.accelerometer_noise_density,
          imu.accelerometer_random_walk, imu.gyroscope_noise_density,
          imu.gyroscope_random_walk, imu.update_rate_hz,
          imu.accelerometer_scale, imu.gyroscope_scale,
          imu.accelerometer_range_m_s2, imu.gyroscope_range_rad_s,
          imu.position_m, imu.orientation, imu.time_offset_s);
}

static void Serialize(Archive& archive, ImuHealth& health) {
  archive(health.in_use, health.rate_hz, health.jitter_s, health.samples,
          health.gaps, health.clock_steps, health.clipped_samples,
          health.dropped_non_finite, health.dropped_duplicate,
          health.dropped_late, health.accelerometer_noise_density,
          health.gyroscope_noise_density, health.excitation_rad_s);
}

void Serialize(Archive& archive, Drift& drift) {
  archive(drift.position_m, drift.orientation_rad, drift.position_threshold_m,
          drift.orientation_threshold_rad);
}

static void Serialize(Archive& archive, LowPassFilter& filter) {
  archive(filter.order, filter.cutoff_hz);
}

static void Serialize(Archive& archive, ImuEstimate& imu) {
  archive(imu.imu_id, imu.position_m, imu.orientation, imu.gyro_misalignment,
          imu.time_offset_s, imu.clock_skew, imu.position_stddev_m,
          imu.orientation_stddev_rad, imu.gyro_misalignment_stddev_rad,
          imu.time_offset_stddev_s, imu.clock_skew_stddev, imu.pose_covariance,
          imu.position_unobserved, imu.orientation_unobserved,
          imu.accelerometer_bias_m_s2, imu.gyro_bias_rad_s,
          imu.accelerometer_scale, imu.gyroscope_scale, imu.drift, imu.health,
          imu.accelerometer_filter, imu.gyroscope_filter,
          imu.accelerometer_delay_s);
}

static void Serialize(Archive& archive, Finding& finding) {
  archive(finding.code, finding.imu_id, finding.message);
}

void Serialize(Archive& archive, RigConfig& config) {
  Tolerances& tolerances = config.tolerances;
  DriftThresholds& thresholds = config.drift_thresholds;
  archive(config.imus, config.estimate_gyro_misalignment, tolerances.position_m,
          tolerances.position_per_m, tolerances.orientation_rad,
          tolerances.gyro_misalignment_rad, tolerances.time_offset_s,
          thresholds.position_m, thresholds.position_per_m,
          thresholds.orientation_rad);
}

void Serialize(Archive& archive, Estimate& estimate) {
  archive(estimate.sequence, estimate.data_time_ns, estimate.imus,
          estimate.angular_acceleration_rad_s2,
          estimate.angular_acceleration_time_ns,
          estimate.angular_acceleration_span_s, estimate.health.state,
          estimate.health.findings, estimate.health.monitored);
}

}  // namespace rigcal
