#include "rigcal/server/http/fleet_index.h"

#include <algorithm>
#include <utility>

#include "rigcal/proto/convert.h"
#include "rigcal/server/fleet_view.h"
#include "rigcal/server/page/page_data.h"

namespace rigcal::server {
namespace {

using Clock = std::chrono::steady_clock;

// A snapshot serves for this many times as long as it took to read: a small
// fleet is always current, and a large one costs a twentieth of a core.
constexpr int kServeFactor = 20;
constexpr Clock::duration kMaxServeTime = std::chrono::seconds(60);
// How long to wait for another thread's pass before taking the last snapshot.
constexpr auto kMaxWait = std::chrono::seconds(2);
constexpr int kPageSize = 1000;

double LargestObserved(const Vector3& stddev,
                       const std::array<bool, 3>& unobserved) {
  return std::max({unobserved[0] ? 0 : stddev.x, unobserved[1] ? 0 : stddev.y,
                   unobserved[2] ? 0 : stddev.z});
}

ImuSummary Summarize(const ImuEstimate& imu) {
  return {.id = imu.imu_id,
          .drift = imu.drift,
          .health = imu.health,
          .position_stddev_m =
              LargestObserved(imu.position_stddev_m, imu.position_unobserved),
          .orientation_stddev_rad = LargestObserved(imu.orientation_stddev_rad,
                                                    imu.orientation_unobserved),
          .unobserved_axes = static_cast<int>(
              std::ranges::count(imu.position_unobserved, true) +
              std::ranges::count(imu.orientation_unobserved, true)),
          .time_offset_s = imu.time_offset_s};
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

RigSummary Summarize(const v1::Rig& rig) {
  Estimate estimate = FromProto(rig.estimate());
  RigSummary summary;
  summary.id = rig.rig_id();
  summary.condition = ConditionOf(rig, estimate.health);
  summary.health = std::move(estimate.health);
  std::ranges::stable_sort(summary.health.findings, {}, SeverityOf);
  summary.trips = estimate.trip.number;
  summary.damage = rig.damage();
  summary.last_upload_unix_s =
      rig.last_upload_time().seconds() + 1e-9 * rig.last_upload_time().nanos();
  summary.imus.reserve(estimate.imus.size());
  for (const ImuEstimate& imu : estimate.imus) {
    summary.imus.push_back(Summarize(imu));
    summary.suspected |= imu.drift.suspected;
  }
  return summary;
}

absl::StatusOr<FleetSnapshot> ReadAll(FleetView& fleet) {
  const Grant every_rig = {Role::kRead, {"*"}, "fleet index"};
  FleetSnapshot snapshot;
  snapshot.read_unix_s = UnixSecondsNow();
  v1::ListRigsRequest request;
  request.set_page_size(kPageSize);
  do {
    const auto listed = fleet.ListRigs(every_rig, request);
    if (!listed.ok()) return listed.status();
    for (const v1::Rig& rig : listed->rigs()) {
      snapshot.rigs.push_back(Summarize(rig));
    }
    request.set_page_token(listed->next_page_token());
  } while (!request.page_token().empty());
  std::ranges::stable_sort(snapshot.rigs, {}, [](const RigSummary& rig) {
    return std::pair(rig.condition, !rig.suspected);
  });
  return snapshot;
}

}  // namespace

std::shared_ptr<const FleetSnapshot> FleetIndex::Read() {
  std::unique_lock lock(mutex_);
  if (in_pass_) {
    pass_ended_.wait_for(lock, kMaxWait, [this] { return !in_pass_; });
    return snapshot_;
  }
  const Clock::time_point start = Clock::now();
  if (start < fresh_until_) return snapshot_;

  in_pass_ = true;
  lock.unlock();
  absl::StatusOr<FleetSnapshot> read = ReadAll(fleet_);
  const Clock::time_point end = Clock::now();
  lock.lock();
  if (read.ok()) {
    snapshot_ = std::make_shared<FleetSnapshot>(*std::move(read));
    fresh_until_ = end + std::min(kServeFactor * (end - start), kMaxServeTime);
  } else if (snapshot_->status != read.status()) {
    snapshot_ = std::make_shared<FleetSnapshot>(
        FleetSnapshot{snapshot_->rigs, snapshot_->read_unix_s, read.status()});
  }
  in_pass_ = false;
  pass_ended_.notify_all();
  return snapshot_;
}

double UnixSecondsNow() {
  return std::chrono::duration<double>(
             std::chrono::system_clock::now().time_since_epoch())
      .count();
}

}  // namespace rigcal::server
