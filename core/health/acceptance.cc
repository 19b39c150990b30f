#include "rigcal/core/health/acceptance.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "rigcal/core/health/drift.h"
#include "rigcal/core/health/events.h"
#include "rigcal/core/health/findings.h"
#include "rigcal/core/health/observability.h"

namespace rigcal {
namespace {

// A rig that is watchable this long without being CALIBRATED may never be.
constexpr int kSecondsToAcceptPartly = 20;
// IMUs may be renamed without end. The oldest alarms stay.
constexpr size_t kMostInheritedAlarms = size_t{2} * kMaxImus;

// So many stretches of driving show a turn of this size in the vehicle.
constexpr int kStretchesToWitness = 10;
constexpr double kWitnessedTurnRad = 1.5 * kRadPerDeg;

// Counts up while something holds. True once it has for `needed` seconds.
bool Lasts(bool holds, int needed, int& seconds) {
  seconds = holds ? std::min(seconds + 1, needed) : 0;
  return seconds == needed;
}

void SayWhyNotCalibrated(Health& health) {
  const auto explains = [](FindingCode code) {
    return RulesOutCalibration(code) || IsAdvice(code) ||
           code == FindingCode::kScaleUnknown ||
           code == FindingCode::kImuSilent || code == FindingCode::kNotDriving;
  };
  if (health.state > CalibrationState::kConverging ||
      std::ranges::any_of(health.findings, explains, &Finding::code))
    return;
  health.findings.push_back(
      {FindingCode::kNeedsMotion, "",
       "the estimate has yet to hold well inside its tolerances for some "
       "seconds, with usable samples from every IMU: keep moving"});
}

Finding FindingOf(const Alarm& alarm, bool inherited) {
  if (alarm.in_vehicle) {
    return {FindingCode::kMountMoved, alarm.imu_id,
            absl::StrFormat(
                "%s has turned in the vehicle, and %s %.2f° from the accepted "
                "calibration%s: check its mount and what that is fixed to, "
                "then accept the new calibration",
                alarm.imu_id, inherited ? "was" : "is now",
                alarm.drift.orientation_rad / kRadPerDeg,
                inherited ? " before the rig started afresh" : "")};
  }
  const std::string who =
      alarm.rival_id.empty()
          ? alarm.imu_id
          : absl::StrCat("either ", alarm.imu_id, " or ", alarm.rival_id);
  return {FindingCode::kMountMoved, alarm.imu_id,
          absl::StrFormat("%s has moved, and %s %.1f mm and %.2f° from the "
                          "accepted calibration%s: check its mount, then "
                          "accept the new calibration",
                          who, inherited ? "was" : "is now",
                          1e3 * alarm.drift.position_m,
                          alarm.drift.orientation_rad / kRadPerDeg,
                          inherited ? " before the rig started afresh" : "")};
}

}  // namespace

Decision Acceptance::Judge(const RigConfig& config, const News& news,
                           Report& report) {
  Estimate& estimate = report.estimate;
  const bool lost = news.broke_down && watching();
  if (lost) *this = Heir(estimate, config);
  const bool was_accepted = accepted_.estimate.has_value();
  accepted_.provisional |= !news.freed.empty();
  UpdateCalibrated(config, report);
  UpdateDrift(config, news, report);
  if (report.vehicle) UpdateTurn(*report.vehicle);

  Decision decision;
  for (int n = 1; n < std::ssize(counts_); ++n) {
    Watch& watch = accepted_.imus[n];
    watch.watchable = report.poses[n] == PoseKnowledge::kWatchable;
    const bool steady = Lasts(watch.watchable, kSecondsToAcceptPartly,
                              counts_[n].seconds_watchable);
    if (!watch.watched && (inherits() || !any_moved()) &&
        (accepted_.calibrated || steady))
      BeginWatching(n, estimate, decision);
  }
  // What a freed block changes takes some seconds to settle.
  const bool accepts = accepted_.estimate
                           ? accepted_.provisional && !any_moved() &&
                                 seconds_within_ > kSegmentsOfAnEvent &&
                                 news.freed.empty()
                           : accepted_.imus[0].watched && !inherits();
  if (!news.freed.empty()) seconds_within_ = 0;
  estimate.health.monitored = accepted_.imus[0].watched;
  Describe(estimate);
  SayWhyNotCalibrated(estimate.health);
  if (lost) {
    decision.events.push_back(EventAt(
        estimate, EventType::kReset,
        "absurd samples spoilt all that was learnt" + WhatStays(estimate)));
  }
  if (was_accepted && !any_moved()) Renew(estimate, decision);
  if (!accepts) return decision;
  const bool corrects = was_accepted && accepted_.estimate->health.state ==
                                            CalibrationState::kCalibrated;
  accepted_.estimate = estimate;
  accepted_.provisional = !accepted_.calibrated;
  decision.events.push_back(EventAt(
      estimate, EventType::kAccepted,
      corrects ? "the sensors' model was corrected, and the new calibration "
                 "replaces the accepted one: export it again"
      : accepted_.provisional
          ? "the directions observed so far were accepted, and are watched for "
            "drift"
          : "the first calibration was accepted, and is watched for drift"));
  return decision;
}

void Acceptance::UpdateCalibrated(const RigConfig& config,
                                  const Report& report) {
  // A time offset is in doubt for a moment after a gap, which says nothing of
  // how steady the rest is.
  Tolerances untimed = config.tolerances;
  untimed.time_offset_s = INFINITY;
  double worst = 0, worst_untimed = 0;
  if (report.vehicle) worst = worst_untimed = report.vehicle->shortfall;
  for (const ImuEstimate& imu : report.estimate.imus) {
    // All else is measured between IMUs.
    if (report.estimate.imus.size() == 1) break;
    worst = std::max(worst, WorstShortfall(imu, config.tolerances).ratio);
    worst_untimed = std::max(worst_untimed, WorstShortfall(imu, untimed).ratio);
  }
  const bool possible =
      std::ranges::count(report.poses, PoseKnowledge::kNone) == 0 &&
      std::ranges::none_of(report.estimate.health.findings, RulesOutCalibration,
                           &Finding::code);
  const bool enters = Lasts(possible && worst_untimed <= kEntryShare,
                            kSegmentsOfAnEvent + 1, seconds_within_) &&
                      worst <= kEntryShare;
  accepted_.calibrated =
      enters || (accepted_.calibrated && possible && worst <= 1);
}

void Acceptance::UpdateDrift(const RigConfig& config, const News& news,
                             const Report& report) {
  std::vector<int> relearnt;
  for (int n = 0; n < std::ssize(counts_) && inherits(); ++n) {
    if (accepted_.imus[n].watched && report.poses[n] != PoseKnowledge::kNone)
      relearnt.push_back(n);
  }
  const std::vector<std::optional<JudgedDrift>> since_accepted = JudgeAgainst(
      accepted_.inherited, report.estimate, relearnt, config.drift_thresholds);
  for (int n = 0; n < std::ssize(news.imus); ++n) {
    Watch& watch = accepted_.imus[n];
    if (report.poses[n] == PoseKnowledge::kNone) continue;
    RelativeImu imu = news.imus[n];
    if (!watch.watched) imu.move = imu.suspicion = std::nullopt;
    JudgedDrift judged = JudgeDrift(imu, config.drift_thresholds);
    const std::optional<JudgedDrift>& compared = since_accepted[n];
    if (compared) judged = Worse(judged, *compared);
    if (imu.move || compared || !watch.moved) watch.drift = judged.drift;
    watch.moved |=
        Lasts(judged.alarming, kSegmentsOfAnEvent, counts_[n].seconds_alarming);
    watch.drift.suspected &= !watch.moved;
  }
}

void Acceptance::UpdateTurn(const VehicleVerdict& vehicle) {
  Watch& base = accepted_.imus[0];
  const bool alone = accepted_.imus.size() == 1;
  base.watchable = vehicle.shortfall <= 1;
  base.watched |= alone && accepted_.calibrated;
  if (!base.watched || !vehicle.turn) return;
  const Drift& turn = vehicle.turn->drift;
  if (vehicle.turn->alarming || base.turned_rad) {
    base.turned_rad = turn.orientation_rad;
    base.moved = true;
  }
  if (alone || base.turned_rad) base.drift = turn;
  base.drift.suspected =
      !base.moved && (base.drift.suspected || turn.suspected);
  for (Watch& watch : std::span(accepted_.imus).subspan(1)) {
    if (!watch.moved) continue;
    if (!watch.alarm_stretch) watch.alarm_stretch = vehicle.stretches;
    watch.base_stayed =
        !base.moved && !turn.suspected &&
        watch.drift.orientation_rad >
            kWitnessedTurnRad + turn.orientation_rad &&
        vehicle.stretches - kStretchesToWitness >= watch.alarm_stretch;
  }
}

// The base is watched as soon as any other IMU is.
void Acceptance::BeginWatching(int imu, const Estimate& estimate,
                               Decision& decision) {
  for (const int n : {0, imu}) {
    Watch& watch = accepted_.imus[n];
    if (watch.watched) continue;
    watch.watched = true;
    counts_[n].seconds_alarming = 0;
    decision.revisions.push_back(Rebase(estimate.imus[n].imu_id));
  }
}

void Acceptance::Renew(const Estimate& estimate, Decision& decision) {
  for (int n = 0; n < std::ssize(counts_) && accepted_.estimate; ++n) {
    Watch& watch = accepted_.imus[n];
    ImuEstimate& entry = accepted_.estimate->imus[n];
    // A pose that is watched has an entry, however rough.
    const bool lacks_pose =
        watch.renews_pose && watch.watched &&
        std::ranges::count(entry.orientation_unobserved, true) == 3;
    if (!lacks_pose && !(watch.renews_unit && accepted_.calibrated)) continue;
    ImuEstimate next = estimate.imus[n];
    if (!watch.renews_pose) CopyPose(entry, next);
    entry = std::move(next);
    if (accepted_.calibrated) watch.renews_unit = watch.renews_pose = false;
    decision.events.push_back(EventAt(
        estimate, EventType::kAccepted,
        absl::StrCat(entry.imu_id,
                     "'s calibration was added to the accepted one: export it "
                     "again")));
    decision.events.back().imu_id = entry.imu_id;
  }
}

void Acceptance::Describe(Estimate& estimate) const {
  CalibrationState& state = estimate.health.state;
  if (any_moved()) {
    state = CalibrationState::kDrifted;
  } else if (accepted_.calibrated) {
    state = CalibrationState::kCalibrated;
  } else if (accepted_.estimate || state != CalibrationState::kInitializing) {
    state = CalibrationState::kConverging;
  }

  std::vector<Finding>& findings = estimate.health.findings;
  std::erase_if(findings, [](const Finding& finding) {
    return finding.code == FindingCode::kMountMoved;
  });
  estimate.health.monitored |= inherits();
  for (int n = 0; n < std::ssize(estimate.imus); ++n) {
    const Watch& watch = accepted_.imus[n];
    estimate.imus[n].drift = watch.watched ? watch.drift : Drift();
  }
  auto place = findings.begin();
  for (const Alarm& alarm : Alarms(estimate))
    place = 1 + findings.insert(place, FindingOf(alarm, /*inherited=*/false));
  for (const Alarm& alarm : accepted_.inherited.alarms) {
    if (Holds(findings, FindingCode::kMountMoved, alarm.imu_id)) continue;
    place = 1 + findings.insert(place, FindingOf(alarm, /*inherited=*/true));
    for (ImuEstimate& imu : estimate.imus) {
      if (imu.imu_id == alarm.imu_id) imu.drift = alarm.drift;
    }
  }
}

// Those that are not inherited.
std::vector<Alarm> Acceptance::Alarms(const Estimate& estimate) const {
  const std::optional<Estimate>& inherited = accepted_.inherited.accepted;
  const auto has_pose = [&](int n) {
    return inherited && PoseIn(*inherited, estimate.imus[n].imu_id) != nullptr;
  };
  std::vector<Alarm> alarms;
  for (int n = 0; n < std::ssize(estimate.imus); ++n) {
    if (!accepted_.imus[n].moved) continue;
    std::vector<int> witnesses;
    for (int other = 0; other < std::ssize(estimate.imus); ++other) {
      if (other != n && accepted_.imus[other].watched &&
          (!has_pose(n) || has_pose(other)))
        witnesses.push_back(other);
    }
    const Watch& watch = accepted_.imus[n];
    const bool is_pair = witnesses.size() == 1 && n > 0 && !watch.base_stayed;
    // Of a pair, the vehicle may have shown that it was the base.
    if (const auto& turned_rad = accepted_.imus[0].turned_rad;
        is_pair && turned_rad &&
        std::abs(*turned_rad - watch.drift.orientation_rad) <
            std::min(kWitnessedTurnRad, *turned_rad / 2))
      continue;
    alarms.push_back({estimate.imus[n].imu_id,
                      is_pair ? estimate.imus[witnesses[0]].imu_id : "",
                      watch.drift, watch.turned_rad.has_value()});
  }
  return alarms;
}

Acceptance Acceptance::Heir(const Estimate& last,
                            const RigConfig& config) const {
  Inheritance inherited = accepted_.inherited;
  if (!inherits()) {
    inherited.accepted = accepted_.estimate;
    if (accepted_.estimate &&
        last.health.state == CalibrationState::kCalibrated)
      inherited.latest = last;
  }
  std::vector<Alarm>& alarms = inherited.alarms;
  for (Alarm& alarm : Alarms(last)) {
    const auto known = std::ranges::find(alarms, alarm.imu_id, &Alarm::imu_id);
    if (known != alarms.end()) {
      *known = std::move(alarm);
    } else if (alarms.size() < kMostInheritedAlarms) {
      alarms.push_back(std::move(alarm));
    }
  }
  return Acceptance({.estimate = {},
                     .imus = std::vector<Watch>(config.imus.size()),
                     .inherited = std::move(inherited)});
}

std::string Acceptance::WhatStays(const Estimate& estimate) const {
  const std::optional<Estimate>& inherited = accepted_.inherited.accepted;
  if (!inherited) return "";
  std::vector<std::string> absent;
  for (const ImuEstimate& imu : inherited->imus) {
    if (std::ranges::count(estimate.imus, imu.imu_id, &ImuEstimate::imu_id) ==
        0)
      absent.push_back(imu.imu_id);
  }
  return absl::StrCat(
      ". The accepted calibration ",
      any_moved() ? "and its alarm stay" : "stays",
      ", and IMUs are watched against it once they are learnt again",
      absent.empty() ? "" : ". The rig now lacks, and cannot watch, ",
      absl::StrJoin(absent, ", "));
}

absl::StatusOr<Decision> Acceptance::Accept(Estimate& estimate) {
  for (int n = 1; n < std::ssize(counts_); ++n) {
    const Watch& watch = accepted_.imus[n];
    const bool alarmed =
        std::ranges::count(accepted_.inherited.alarms, estimate.imus[n].imu_id,
                           &Alarm::imu_id) > 0;
    if ((watch.watched || alarmed) && !watch.watchable) {
      return absl::FailedPreconditionError(
          absl::StrCat(estimate.imus[n].imu_id,
                       "'s pose is too uncertain to accept: move the rig until "
                       "it has converged, or reset it"));
    }
  }
  const bool alone = accepted_.imus.size() == 1;
  if (const Watch& base = accepted_.imus[0];
      base.turned_rad && !base.watchable) {
    return absl::FailedPreconditionError(
        absl::StrCat(estimate.imus[0].imu_id,
                     "'s pose in the vehicle is too uncertain to accept: drive "
                     "until it has converged, or reset the rig"));
  }
  if (std::ranges::none_of(std::span(accepted_.imus).subspan(alone ? 0 : 1),
                           &Watch::watchable))
    return absl::FailedPreconditionError(
        "there is no calibration to accept yet: move the rig until it has "
        "converged");
  for (Watch& watch : accepted_.imus) {
    watch.watched = watch.moved = watch.drift.suspected = false;
    watch.renews_unit = watch.renews_pose = false;
    watch.drift.position_m = watch.drift.orientation_rad = 0;
    watch.turned_rad.reset();
    watch.alarm_stretch.reset();
    watch.base_stayed = false;
  }
  accepted_.imus[0].watched = alone;
  accepted_.inherited = {};
  Decision decision;
  for (int n = 1; n < std::ssize(counts_); ++n) {
    if (accepted_.imus[n].watchable) BeginWatching(n, estimate, decision);
  }
  ++estimate.sequence;
  estimate.health.monitored = true;
  Describe(estimate);
  accepted_.estimate = estimate;
  accepted_.provisional = false;
  decision.events = {EventAt(estimate, EventType::kAccepted,
                             "an operator accepted the calibration")};
  return decision;
}

bool Acceptance::any_moved() const {
  return std::ranges::any_of(accepted_.imus, &Watch::moved) ||
         !accepted_.inherited.alarms.empty();
}

void Acceptance::Serialize(Archive& archive) {
  archive.PerImu(counts_);
  archive(seconds_within_);
}

}  // namespace rigcal
