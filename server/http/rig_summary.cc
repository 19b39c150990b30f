#include "rigcal/server/http/rig_summary.h"

#include <algorithm>
#include <utility>

#include "rigcal/proto/convert.h"
#include "rigcal/server/page/page_data.h"

namespace rigcal::server {
namespace {

std::array<double, 3> Observed(const Vector3& stddev,
                               const std::array<bool, 3>& unobserved) {
  return {unobserved[0] ? 0 : stddev.x, unobserved[1] ? 0 : stddev.y,
          unobserved[2] ? 0 : stddev.z};
}

double LargestObserved(const Vector3& stddev,
                       const std::array<bool, 3>& unobserved) {
  return std::ranges::max(Observed(stddev, unobserved));
}

ImuSummary SummarizeImu(const ImuEstimate& imu) {
  const ImuHealth& health = imu.health;
  const VehiclePose pose = imu.in_vehicle.value_or(VehiclePose());
  return {.id = imu.imu_id,
          .drift = imu.drift,
          .position_stddev_m =
              LargestObserved(imu.position_stddev_m, imu.position_unobserved),
          .orientation_stddev_rad = LargestObserved(imu.orientation_stddev_rad,
                                                    imu.orientation_unobserved),
          .time_offset_s = imu.time_offset_s,
          .unobserved_axes = static_cast<int>(
              std::ranges::count(imu.position_unobserved, true) +
              std::ranges::count(imu.orientation_unobserved, true)),
          .vehicle_position_stddev_m =
              Observed(pose.position_stddev_m, pose.position_unobserved),
          .vehicle_orientation_stddev_rad = Observed(
              pose.orientation_stddev_rad, pose.orientation_unobserved),
          .in_use = health.in_use,
          .rate_hz = health.rate_hz,
          .jitter_s = health.jitter_s,
          .accelerometer_noise_density = health.accelerometer_noise_density,
          .gyroscope_noise_density = health.gyroscope_noise_density,
          .gaps = health.gaps,
          .clock_steps = health.clock_steps,
          .clipped_samples = health.clipped_samples,
          .dropped_samples = health.dropped_non_finite +
                             health.dropped_duplicate + health.dropped_late,
          .lost_samples = health.lost_samples,
          .stale_readings = health.repeated_readings + health.zero_readings};
}

page::Severity SeverityOf(const Finding& finding) {
  return page::SeverityOf(finding.code);
}

Condition ConditionOf(const v1::Rig& rig, const Health& health) {
  if (health.state == CalibrationState::kDrifted) return Condition::kDrifted;
  if (!rig.damage().empty() ||
      std::ranges::count(health.findings, page::Severity::kFault, SeverityOf)) {
    return Condition::kFaulty;
  }
  if (rig.silent()) return Condition::kSilent;
  return health.state == CalibrationState::kCalibrated ? Condition::kCalibrated
                                                       : Condition::kLearning;
}

RigSummary SummarizeEstimate(Estimate estimate) {
  RigSummary summary;
  summary.health = std::move(estimate.health);
  std::vector<Finding>& findings = summary.health.findings;
  std::ranges::stable_sort(findings, {}, SeverityOf);
  for (size_t i = 1; i < findings.size(); ++i) {
    std::string().swap(findings[i].message);
  }
  findings.shrink_to_fit();
  summary.trips = estimate.trip.number;
  summary.speed = estimate.speed;
  summary.imus.reserve(estimate.imus.size());
  for (const ImuEstimate& imu : estimate.imus) {
    summary.imus.push_back(SummarizeImu(imu));
    summary.suspected |= imu.drift.suspected;
  }
  return summary;
}

}  // namespace

RigSummary Summarize(const v1::Rig& rig, const RigSummary* last_known) {
  RigSummary summary = !rig.has_estimate() && last_known != nullptr
                           ? *last_known
                           : SummarizeEstimate(FromProto(rig.estimate()));
  summary.id = rig.rig_id();
  summary.condition = ConditionOf(rig, summary.health);
  summary.damage = rig.damage();
  if (rig.has_last_upload_time()) {
    summary.last_upload_unix_s = rig.last_upload_time().seconds() +
                                 1e-9 * rig.last_upload_time().nanos();
  }
  return summary;
}

}  // namespace rigcal::server
