#include "rigcal/core/health/acceptance.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "rigcal/core/health/drift.h"
#include "rigcal/core/health/events.h"
#include "rigcal/core/health/findings.h"
#include "rigcal/core/health/observability.h"

namespace rigcal {
namespace {

// A rig that is watchable this long without being CALIBRATED may never be.
constexpr int kSecondsToAcceptPartly = 20;

// Counts up while something holds. True once it has for `needed` seconds.
bool Lasts(bool holds, int needed, int& seconds) {
  seconds = holds ? std::min(seconds + 1, needed) : 0;
  return seconds == needed;
}

void SayWhyNotCalibrated(Health& health) {
  const auto explains = [](FindingCode code) {
    return RulesOutCalibration(code) || IsAdvice(code) ||
           code == FindingCode::kScaleUnknown ||
           code == FindingCode::kImuSilent;
  };
  if (health.state > CalibrationState::kConverging ||
      std::ranges::any_of(health.findings, explains, &Finding::code))
    return;
  health.findings.push_back(
      {FindingCode::kNeedsMotion, "",
       "the estimate has yet to hold well inside its tolerances for some "
       "seconds, with usable samples from every IMU: keep moving"});
}

}  // namespace

Decision Acceptance::Judge(const RigConfig& config, const News& news,
                           Report& report) {
  Estimate& estimate = report.estimate;
  const bool was_accepted = accepted_.estimate.has_value();
  const char* lost = nullptr;
  if (news.broke_down && was_accepted && !any_moved()) {
    *this = Acceptance(
        {.estimate = {}, .imus = std::vector<Watch>(counts_.size())});
    lost =
        "absurd samples spoilt all that was learnt, so the accepted "
        "calibration can no longer be watched, and is discarded";
  }
  accepted_.provisional |= !news.freed.empty();
  UpdateCalibrated(config, report);
  UpdateDrift(config, news, report);

  Decision decision;
  for (int n = 1; n < std::ssize(counts_); ++n) {
    Watch& watch = accepted_.imus[n];
    watch.watchable = report.poses[n] == PoseKnowledge::kWatchable;
    const bool steady = Lasts(watch.watchable, kSecondsToAcceptPartly,
                              counts_[n].seconds_watchable);
    if (!watch.watched && !any_moved() && (accepted_.calibrated || steady))
      BeginWatching(n, estimate, decision);
  }
  // What a freed block changes takes some seconds to settle.
  const bool accepts = accepted_.estimate
                           ? accepted_.provisional && !any_moved() &&
                                 seconds_within_ > kSegmentsOfAnEvent &&
                                 news.freed.empty()
                           : accepted_.imus[0].watched;
  if (!news.freed.empty()) seconds_within_ = 0;
  estimate.health.monitored = accepted_.imus[0].watched;
  Describe(estimate);
  SayWhyNotCalibrated(estimate.health);
  if (lost != nullptr)
    decision.events.push_back(EventAt(estimate, EventType::kReset, lost));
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
  for (const ImuEstimate& imu : report.estimate.imus) {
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
  for (int n = 0; n < std::ssize(news.imus); ++n) {
    Watch& watch = accepted_.imus[n];
    if (report.poses[n] == PoseKnowledge::kNone) continue;
    RelativeImu imu = news.imus[n];
    if (!watch.watched) imu.move = imu.suspicion = std::nullopt;
    const JudgedDrift judged = JudgeDrift(imu, config.drift_thresholds);
    if (imu.move || !watch.moved) watch.drift = judged.drift;
    watch.moved |=
        Lasts(judged.alarming, kSegmentsOfAnEvent, counts_[n].seconds_alarming);
    watch.drift.suspected &= !watch.moved;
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
  const bool pair =
      std::ranges::count(accepted_.imus, true, &Watch::watched) == 2;
  auto place = findings.begin();
  for (int n = 0; n < std::ssize(estimate.imus); ++n) {
    ImuEstimate& imu = estimate.imus[n];
    imu.drift = accepted_.imus[n].watched ? accepted_.imus[n].drift : Drift();
    if (!accepted_.imus[n].moved) continue;
    const std::string who = pair && n > 0
                                ? absl::StrCat("either ", imu.imu_id, " or ",
                                               estimate.imus[0].imu_id)
                                : imu.imu_id;
    place =
        1 + findings.insert(
                place,
                {FindingCode::kMountMoved, imu.imu_id,
                 absl::StrFormat("%s has moved, and is now %.1f mm and %.2f° "
                                 "from the accepted calibration: check its "
                                 "mount, then accept the new calibration",
                                 who, 1e3 * imu.drift.position_m,
                                 imu.drift.orientation_rad / kRadPerDeg)});
  }
}

absl::StatusOr<Decision> Acceptance::Accept(Estimate& estimate) {
  for (int n = 1; n < std::ssize(counts_); ++n) {
    if (accepted_.imus[n].watched && !accepted_.imus[n].watchable) {
      return absl::FailedPreconditionError(
          absl::StrCat(estimate.imus[n].imu_id,
                       "'s pose is too uncertain to accept: move the rig until "
                       "it has converged, or reset it"));
    }
  }
  if (std::ranges::none_of(accepted_.imus, &Watch::watchable))
    return absl::FailedPreconditionError(
        "there is no calibration to accept yet: move the rig until it has "
        "converged");
  for (Watch& watch : accepted_.imus) {
    watch.watched = watch.moved = watch.drift.suspected = false;
    watch.renews_unit = watch.renews_pose = false;
    watch.drift.position_m = watch.drift.orientation_rad = 0;
  }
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
  return std::ranges::any_of(accepted_.imus, &Watch::moved);
}

void Acceptance::Serialize(Archive& archive) {
  archive.PerImu(counts_);
  archive(seconds_within_);
}

}  // namespace rigcal
