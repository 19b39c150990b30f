#include "rigcal/core/saving/public_types.h"

namespace rigcal {

// Found by Record through argument-dependent lookup, which does not reach into
// an unnamed namespace.
static void Fields(Record& record, Vector3& v) {
  record(1, v.x);
  record(2, v.y);
  record(3, v.z);
}

static void Fields(Record& record, Quaternion& q) {
  record(1, q.x);
  record(2, q.y);
  record(3, q.z);
  record(4, q.w);
}

static void Fields(Record& record, ImuConfig& imu) {
  record(1, imu.id);
  record(2, imu.accelerometer_noise_density);
  record(3, imu.accelerometer_random_walk);
  record(4, imu.gyroscope_noise_density);
  record(5, imu.gyroscope_random_walk);
  record(6, imu.update_rate_hz);
  record(7, imu.accelerometer_scale);
  record(8, imu.gyroscope_scale);
  record(9, imu.accelerometer_range_m_s2);
  record(10, imu.gyroscope_range_rad_s);
  record(11, imu.position_m);
  record(12, imu.orientation);
  record(13, imu.time_offset_s);
}

static void Fields(Record& record, Tolerances& tolerances) {
  record(1, tolerances.position_m);
  record(2, tolerances.position_per_m);
  record(3, tolerances.orientation_rad);
  record(4, tolerances.gyro_misalignment_rad);
  record(5, tolerances.time_offset_s);
}

static void Fields(Record& record, DriftThresholds& thresholds) {
  record(1, thresholds.position_m);
  record(2, thresholds.position_per_m);
  record(3, thresholds.orientation_rad);
}

void Fields(Record& record, RigConfig& config) {
  record(1, config.imus);
  record(2, config.estimate_gyro_misalignment);
  record(3, config.tolerances);
  record(4, config.drift_thresholds);
  record.UnlessDefault(5, config.vehicle);
}

static void Fields(Record& record, ImuHealth& health) {
  record(1, health.in_use);
  record(2, health.rate_hz);
  record(3, health.jitter_s);
  record(4, health.samples);
  record(5, health.gaps);
  record(6, health.clock_steps);
  record(7, health.clipped_samples);
  record(8, health.dropped_non_finite);
  record(9, health.dropped_duplicate);
  record(10, health.dropped_late);
  record(11, health.accelerometer_noise_density);
  record(12, health.gyroscope_noise_density);
  record(13, health.excitation_rad_s);
  record(14, health.lost_samples);
  record(15, health.repeated_readings);
  record(16, health.zero_readings);
}

void Fields(Record& record, Drift& drift) {
  record(1, drift.position_m);
  record(2, drift.orientation_rad);
  record(3, drift.position_threshold_m);
  record(4, drift.orientation_threshold_rad);
  record(5, drift.suspected);
}

static void Fields(Record& record, LowPassFilter& filter) {
  record(1, filter.order);
  record(2, filter.cutoff_hz);
}

static void Fields(Record& record, VehiclePose& pose) {
  record(1, pose.position_m);
  record(2, pose.orientation);
  record(3, pose.position_stddev_m);
  record(4, pose.orientation_stddev_rad);
  record(5, pose.pose_covariance);
  record(6, pose.position_unobserved);
  record(7, pose.orientation_unobserved);
}

static void Fields(Record& record, SpeedSignal& speed) {
  record(1, speed.scale);
  record(2, speed.scale_stddev);
  record(3, speed.delay_s);
  record(4, speed.delay_stddev_s);
}

static void Fields(Record& record, ImuEstimate& imu) {
  record(1, imu.imu_id);
  record(2, imu.position_m);
  record(3, imu.orientation);
  record(4, imu.gyro_misalignment);
  record(5, imu.time_offset_s);
  record(6, imu.clock_skew);
  record(7, imu.position_stddev_m);
  record(8, imu.orientation_stddev_rad);
  record(9, imu.gyro_misalignment_stddev_rad);
  record(10, imu.time_offset_stddev_s);
  record(11, imu.clock_skew_stddev);
  record(12, imu.pose_covariance);
  record(13, imu.position_unobserved);
  record(14, imu.orientation_unobserved);
  record(15, imu.accelerometer_bias_m_s2);
  record(16, imu.gyro_bias_rad_s);
  record(17, imu.accelerometer_scale);
  record(18, imu.gyroscope_scale);
  record(19, imu.drift);
  record(20, imu.health);
  record(21, imu.accelerometer_filter);
  record(22, imu.gyroscope_filter);
  record(23, imu.accelerometer_delay_s);
  record(24, imu.in_vehicle);
}

static void Fields(Record& record, Finding& finding) {
  record(1, finding.code);
  record(2, finding.imu_id);
  record(3, finding.message);
}

static void Fields(Record& record, Health& health) {
  record(1, health.state);
  record(2, health.findings);
  record(3, health.monitored);
  // Those that only a later release has a name for.
  if (record.reading())
    std::erase_if(health.findings, [](const Finding& finding) {
      return !HasName(finding.code);
    });
}

static void Fields(Record& record, Trip& trip) {
  record(1, trip.number);
  record(2, trip.id);
  record(3, trip.start_time_ns);
  record(4, trip.duration_s);
}

void Fields(Record& record, Estimate& estimate) {
  record(1, estimate.sequence);
  record(2, estimate.data_time_ns);
  record(3, estimate.imus);
  record(4, estimate.angular_acceleration_rad_s2);
  record(5, estimate.angular_acceleration_time_ns);
  record(6, estimate.angular_acceleration_span_s);
  record(7, estimate.health);
  record(8, estimate.assumed_scale_stddev);
  record(9, estimate.trip);
  record(10, estimate.speed);
}

}  // namespace rigcal
