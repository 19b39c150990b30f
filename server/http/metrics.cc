#include "rigcal/server/http/metrics.h"

#include <unistd.h>

#include <array>
#include <ctime>
#include <fstream>
#include <set>
#include <utility>

#include "rigcal/server/fleet_view.h"
#include "rigcal/server/http/scrape.h"
#include "rigcal/server/page/page_data.h"

namespace rigcal::server {
namespace {

double ResidentMemoryBytes() {
  double total_pages = 0;
  double resident_pages = 0;
  std::ifstream("/proc/self/statm") >> total_pages >> resident_pages;
  return resident_pages * sysconf(_SC_PAGESIZE);
}

void AddService(const FleetView& fleet, Scrape& scrape) {
  const ServiceStats stats = fleet.Stats();
  scrape.Add("rigcal_ready", "1 while uploads can be acknowledged.",
             fleet.Readiness().ok());
  scrape.Add("rigcal_uploads", "Open upload streams.", stats.uploads);
  scrape.Add("rigcal_watchers", "Open watch streams.", stats.watchers);
  scrape.Add("rigcal_resident_rigs", "Rigs in this replica's memory.",
             stats.resident_rigs);
  scrape.Add("rigcal_memory_budget_bytes",
             "Memory that uploads and watchers may take.",
             stats.memory_budget_bytes);
  scrape.Add("rigcal_memory_granted_bytes",
             "The part of that budget that they have been granted.",
             stats.memory_granted_bytes);
  scrape.Add("rigcal_batches_total", "Batches made durable.", stats.batches);
  scrape.Add("rigcal_samples_total", "Samples made durable.", stats.samples);
  scrape.Add("rigcal_estimates_total", "Estimates made durable.",
             stats.estimates);
  scrape.Add("rigcal_events_total", "Events made durable.", stats.events);
  scrape.Add("rigcal_store_errors_total",
             "Failed reads and writes of the store.", stats.store_errors);
  scrape.Add("rigcal_store_damage_total",
             "Times that damage was met anywhere in the store.",
             stats.damaged_records);
  scrape.Add("rigcal_store_setbacks_total",
             "Times that the store had gone back to an earlier state.",
             stats.store_setbacks);
  for (const auto& [reason, count] :
       {std::pair{"access", stats.refused_access},
        std::pair{"invalid", stats.refused_invalid},
        std::pair{"limit", stats.refused_limit}}) {
    scrape.Add("rigcal_refusals_total", "Refused requests.", count,
               {{"reason", reason}});
  }
  scrape.Add("rigcal_commit_duration_seconds",
             "Duration of a transaction that stores batches.", stats.commit);
  scrape.Add("rigcal_estimate_latency_seconds",
             "From a batch's arrival until its estimate is durable.",
             stats.estimate_latency);
  scrape.Add("rigcal_cpu_seconds_total", "Processor time used.",
             static_cast<double>(std::clock()) / CLOCKS_PER_SEC);
  scrape.Add("rigcal_resident_memory_bytes", "Memory in use.",
             ResidentMemoryBytes());
}

void AddDrift(const Drift& drift, const Labels& labels, Scrape& scrape) {
  // A lone IMU is watched only for turns.
  if (drift.position_threshold_m > 0) {
    scrape.Add("rigcal_imu_position_drift_meters",
               "Distance from the accepted position.", drift.position_m,
               labels);
    scrape.Add("rigcal_imu_position_drift_threshold_meters",
               "Distance that raises MOUNT_MOVED.", drift.position_threshold_m,
               labels);
  }
  scrape.Add("rigcal_imu_orientation_drift_radians",
             "Angle from the accepted orientation.", drift.orientation_rad,
             labels);
  scrape.Add("rigcal_imu_orientation_drift_threshold_radians",
             "Angle that raises MOUNT_MOVED.", drift.orientation_threshold_rad,
             labels);
  scrape.Add("rigcal_imu_drift_suspected",
             "1 while a drift is over its threshold, but not yet proven.",
             drift.suspected, labels);
}

void AddSolution(const ImuSummary& imu, const Labels& labels, Scrape& scrape) {
  if (imu.position_stddev_m > 0) {
    scrape.Add("rigcal_imu_position_stddev_meters",
               "Largest standard deviation of an observed position axis.",
               imu.position_stddev_m, labels);
  }
  if (imu.orientation_stddev_rad > 0) {
    scrape.Add("rigcal_imu_orientation_stddev_radians",
               "Largest standard deviation of an observed orientation axis.",
               imu.orientation_stddev_rad, labels);
  }
  scrape.Add("rigcal_imu_unobserved_axes",
             "Axes of position and orientation that are not observed.",
             imu.unobserved_axes, labels);
  scrape.Add("rigcal_imu_time_offset_seconds",
             "Base time minus this IMU's stamp.", imu.time_offset_s, labels);
}

void AddPoseInVehicle(const RigSummary& rig, const ImuSummary& imu,
                      Scrape& scrape) {
  constexpr std::array<std::string_view, 3> kAxes = {"x", "y", "z"};
  for (size_t axis = 0; axis < kAxes.size(); ++axis) {
    if (const double stddev = imu.vehicle_position_stddev_m[axis]; stddev > 0) {
      scrape.Add("rigcal_imu_in_vehicle_position_stddev_meters",
                 "Standard deviation along an observed axis of the vehicle.",
                 stddev,
                 {{"rig", rig.id}, {"imu", imu.id}, {"axis", kAxes[axis]}});
    }
    if (const double stddev = imu.vehicle_orientation_stddev_rad[axis];
        stddev > 0) {
      scrape.Add("rigcal_imu_in_vehicle_orientation_stddev_radians",
                 "Standard deviation about an observed axis of the vehicle.",
                 stddev,
                 {{"rig", rig.id}, {"imu", imu.id}, {"axis", kAxes[axis]}});
    }
  }
}

void AddSpeed(const SpeedSignal& speed, const Labels& labels, Scrape& scrape) {
  scrape.Add("rigcal_rig_speed_scale_ratio",
             "The speed signal over the true speed.", speed.scale, labels);
  scrape.Add("rigcal_rig_speed_delay_seconds", "How late the speed signal is.",
             speed.delay_s, labels);
}

void AddHealth(const ImuSummary& imu, const Labels& labels, Scrape& scrape) {
  scrape.Add("rigcal_imu_in_use", "1 if its last second entered the estimate.",
             imu.in_use, labels);
  scrape.Add("rigcal_imu_rate_hertz", "Measured sample rate.", imu.rate_hz,
             labels);
  scrape.Add("rigcal_imu_jitter_seconds", "RMS jitter of the stamps.",
             imu.jitter_s, labels);
  scrape.Add("rigcal_imu_accelerometer_noise_density",
             "Residual level, in m/s^2/sqrt(Hz).",
             imu.accelerometer_noise_density, labels);
  scrape.Add("rigcal_imu_gyroscope_noise_density",
             "Residual level, in rad/s/sqrt(Hz).", imu.gyroscope_noise_density,
             labels);
  scrape.Add("rigcal_imu_gaps_total", "Gaps in the samples.", imu.gaps, labels);
  scrape.Add("rigcal_imu_clock_steps_total", "Steps of the clock.",
             imu.clock_steps, labels);
  scrape.Add("rigcal_imu_clipped_samples_total", "Samples at a sensor's limit.",
             imu.clipped_samples, labels);
  scrape.Add("rigcal_imu_dropped_samples_total",
             "Non-finite, duplicate and late samples.", imu.dropped_samples,
             labels);
  scrape.Add("rigcal_imu_lost_samples_total", "Samples that never came.",
             imu.lost_samples, labels);
  scrape.Add("rigcal_imu_stale_readings_total",
             "Readings left out as repeats or zeros.", imu.stale_readings,
             labels);
}

void AddFindings(const RigSummary& rig, Scrape& scrape) {
  // A code may be raised twice for one IMU, but a series must be unique.
  std::set<std::pair<FindingCode, std::string_view>> added;
  for (const Finding& finding : rig.health.findings) {
    if (!added.emplace(finding.code, finding.imu_id).second) continue;
    scrape.Add("rigcal_rig_finding", "1 for each finding that is true now.", 1,
               {{"rig", rig.id},
                {"imu", finding.imu_id},
                {"code", Name(finding.code)},
                {"kind", SeverityName(page::SeverityOf(finding.code))}});
  }
}

void AddRig(const RigSummary& rig, Scrape& scrape) {
  for (const CalibrationState state :
       {CalibrationState::kInitializing, CalibrationState::kConverging,
        CalibrationState::kCalibrated, CalibrationState::kDrifted}) {
    scrape.Add("rigcal_rig_state", "1 for the state that the rig is in.",
               rig.health.state == state,
               {{"rig", rig.id}, {"state", Name(state)}});
  }
  const Labels of_rig = {{"rig", rig.id}};
  scrape.Add("rigcal_rig_monitored", "1 once a calibration is accepted.",
             rig.health.monitored, of_rig);
  scrape.Add("rigcal_rig_damaged", "1 if the rig's stored record is damaged.",
             !rig.damage.empty(), of_rig);
  if (rig.last_upload_unix_s > 0) {
    scrape.Add("rigcal_rig_last_upload_timestamp_seconds",
               "When samples last arrived.", rig.last_upload_unix_s, of_rig);
  }
  scrape.Add("rigcal_rig_trips_total", "Trips begun: the present one's number.",
             rig.trips, of_rig);
  if (rig.speed) AddSpeed(*rig.speed, of_rig, scrape);
  AddFindings(rig, scrape);
  for (const ImuSummary& imu : rig.imus) {
    const Labels of_imu = {{"rig", rig.id}, {"imu", imu.id}};
    AddHealth(imu, of_imu, scrape);
    if (rig.health.state != CalibrationState::kInitializing) {
      AddSolution(imu, of_imu, scrape);
    }
    AddPoseInVehicle(rig, imu, scrape);
    const bool is_watched = imu.drift.position_threshold_m > 0 ||
                            imu.drift.orientation_threshold_rad > 0;
    if (is_watched) AddDrift(imu.drift, of_imu, scrape);
  }
}

void AddFleet(const FleetSnapshot& snapshot, Scrape& scrape) {
  for (size_t i = 0; i < snapshot.counts.size(); ++i) {
    scrape.Add("rigcal_fleet_rigs", "Rigs by the worst that is true of them.",
               snapshot.counts[i], {{"condition", kConditionNames[i]}});
  }
  scrape.Add("rigcal_fleet_omitted_rigs",
             "Rigs without series of their own, beyond --metrics-max-rigs.",
             snapshot.matching - snapshot.rigs.size());
  scrape.Add("rigcal_fleet_read_timestamp_seconds",
             "The rigs' series show all that was stored before this time.",
             snapshot.read_unix_s);
}

}  // namespace

std::string MetricsText(const FleetView& fleet, FleetIndex& index,
                        const Grant& grant, int max_rigs) {
  const FleetSnapshot snapshot =
      index.Read(grant, {.order = RigQuery::Order::kSteady,
                         .limit = static_cast<size_t>(max_rigs)});
  Scrape scrape;
  if (grant.CoversAll()) AddService(fleet, scrape);
  // The alert rules tell by its absence that rigs may be missing.
  if (snapshot.read_unix_s > 0) AddFleet(snapshot, scrape);
  for (const SharedSummary& rig : snapshot.rigs) AddRig(*rig, scrape);
  return scrape.Text();
}

}  // namespace rigcal::server
