#include "rigcal/core/monitoring/supervisor.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "rigcal/core/monitoring/findings.h"
#include "rigcal/core/monitoring/observability.h"
#include "rigcal/core/saving/public_types.h"

namespace rigcal {
namespace {

// CALIBRATED begins after some seconds well inside the tolerances, and ends at
// the first moment outside them.
constexpr double kEntryShare = 0.9;
constexpr int kSecondsToEnter = 4;
// A rig that is watchable this long without being CALIBRATED may never be.
constexpr int kSecondsToAcceptPartly = 20;

// Advice comes and goes with the motion, and is no event.
bool IsAdvice(FindingCode code) {
  return code == FindingCode::kNeedsMotion ||
         code == FindingCode::kPositionUnobserved ||
         code == FindingCode::kOrientationUnobserved;
}

}  // namespace

std::vector<Event> Supervisor::Judge(const RigConfig& config,
                                     std::vector<PoseKnowledge> poses,
                                     bool quiet, Estimate& estimate) {
  poses_ = std::move(poses);
  std::vector<std::optional<UncertainPose>> known;
  for (const PoseKnowledge& knowledge : poses_) known.push_back(knowledge.pose);
  drift_.Update(known, quiet, config.drift_thresholds);
  const bool newly_accepted = AcceptUnasked(UpdateCalibrated(config, estimate));
  if (newly_accepted)
    drift_.Update(known, /*quiet=*/false, config.drift_thresholds);
  SetState(estimate);
  estimate.health.monitored = accepted_ || newly_accepted;
  DescribeDrift(estimate);
  if (!newly_accepted) return {};
  accepted_ = estimate;
  return {EventAt(
      estimate, EventType::kAccepted,
      provisional_
          ? "the directions observed so far were accepted, and are watched for "
            "drift"
          : "the first calibration was accepted, and is watched for drift")};
}

bool Supervisor::UpdateCalibrated(const RigConfig& config,
                                  const Estimate& estimate) {
  double worst = 0;
  for (const ImuEstimate& imu : estimate.imus)
    worst = std::max(worst, WorstShortfall(imu, config.tolerances).ratio);
  const bool possible =
      std::ranges::all_of(
          poses_, [](const PoseKnowledge& k) { return k.pose.has_value(); }) &&
      std::ranges::none_of(estimate.health.findings, RulesOutCalibration,
                           &Finding::code);
  seconds_within_ = possible && worst <= kEntryShare
                        ? std::min(seconds_within_ + 1, kSecondsToEnter)
                        : 0;
  calibrated_ = possible &&
                (calibrated_ ? worst <= 1 : seconds_within_ == kSecondsToEnter);
  return calibrated_;
}

bool Supervisor::AcceptUnasked(bool calibrated) {
  bool watching = false;
  for (int n = 1; n < std::ssize(poses_); ++n) {
    const PoseKnowledge& knowledge = poses_[n];
    seconds_watchable_[n] =
        knowledge.watchable
            ? std::min(seconds_watchable_[n] + 1, kSecondsToAcceptPartly)
            : 0;
    if (knowledge.pose && !drift_.any_moved() &&
        (calibrated || seconds_watchable_[n] == kSecondsToAcceptPartly))
      drift_.Watch(n, *knowledge.pose);
    watching |= drift_.watching(n);
  }
  const bool due =
      accepted_ ? provisional_ && calibrated && !drift_.any_moved() : watching;
  if (due) provisional_ = !calibrated;
  return due;
}

void Supervisor::WithdrawAcceptance() {
  if (drift_.any_moved()) return;
  drift_.Clear();
  provisional_ = true;
}

void Supervisor::SetState(Estimate& estimate) const {
  CalibrationState& state = estimate.health.state;
  if (drift_.any_moved()) {
    state = CalibrationState::kDrifted;
  } else if (calibrated_) {
    state = CalibrationState::kCalibrated;
  } else if (accepted_ || state != CalibrationState::kInitializing) {
    state = CalibrationState::kConverging;
  }
}

void Supervisor::DescribeDrift(Estimate& estimate) const {
  std::vector<Finding>& findings = estimate.health.findings;
  std::erase_if(findings, [](const Finding& finding) {
    return finding.code == FindingCode::kMountMoved;
  });
  auto place = findings.begin();
  for (int n = 0; n < std::ssize(estimate.imus); ++n) {
    ImuEstimate& imu = estimate.imus[n];
    imu.drift = estimate.health.monitored ? drift_.drift(n) : Drift();
    if (!drift_.moved(n)) continue;
    const std::string who = drift_.ambiguous(n)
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

absl::Status Supervisor::Accept(const RigConfig& config, Estimate& estimate,
                                std::vector<Event>& events) {
  bool any = false;
  for (int n = 1; n < std::ssize(poses_); ++n) {
    any |= poses_[n].watchable;
    if (drift_.watching(n) && !poses_[n].watchable) {
      return absl::FailedPreconditionError(
          absl::StrCat(estimate.imus[n].imu_id,
                       "'s pose is too uncertain to accept: move the rig until "
                       "it has converged, or reset it"));
    }
  }
  if (!any)
    return absl::FailedPreconditionError(
        "there is no calibration to accept yet: move the rig until it has "
        "converged");
  drift_.Clear();
  std::vector<std::optional<UncertainPose>> known;
  for (int n = 0; n < std::ssize(poses_); ++n) {
    known.push_back(poses_[n].pose);
    if (n > 0 && poses_[n].watchable)
      drift_.Watch(n, known[n].value_or(UncertainPose()));
  }
  drift_.Update(known, /*quiet=*/false, config.drift_thresholds);
  ++estimate.sequence;
  estimate.health.monitored = true;
  SetState(estimate);
  DescribeDrift(estimate);
  accepted_ = estimate;
  provisional_ = false;
  events = {EventAt(estimate, EventType::kAccepted,
                    "an operator accepted the calibration")};
  return absl::OkStatus();
}

void Supervisor::Serialize(Archive& archive) {
  archive(drift_, poses_, seconds_watchable_, seconds_within_, calibrated_,
          accepted_, provisional_);
}

Event EventAt(const Estimate& estimate, EventType type, std::string message) {
  Event event;
  event.type = type;
  event.estimate_sequence = estimate.sequence;
  event.data_time_ns = estimate.data_time_ns;
  event.state = estimate.health.state;
  event.message = std::move(message);
  return event;
}

std::vector<Event> EventsBetween(const Estimate& before,
                                 const Estimate& after) {
  std::vector<Event> events;
  const auto add = [&](EventType type, const Finding& finding,
                       std::string message) {
    Event& event =
        events.emplace_back(EventAt(after, type, std::move(message)));
    event.code = Name(finding.code);
    event.imu_id = finding.imu_id;
  };
  for (const Finding& finding : before.health.findings) {
    if (IsAdvice(finding.code) ||
        Holds(after.health.findings, finding.code, finding.imu_id))
      continue;
    add(EventType::kFindingCleared, finding,
        absl::StrCat(std::string(Name(finding.code)), " no longer holds for ",
                     finding.imu_id));
  }
  for (const Finding& finding : after.health.findings) {
    if (IsAdvice(finding.code) ||
        Holds(before.health.findings, finding.code, finding.imu_id))
      continue;
    add(finding.code == FindingCode::kMountMoved ? EventType::kMountMoved
                                                 : EventType::kFindingRaised,
        finding, finding.message);
  }
  if (before.health.state != after.health.state) {
    events.push_back(
        EventAt(after, EventType::kStateChanged,
                absl::StrCat("the state went from ",
                             std::string(Name(before.health.state)), " to ",
                             std::string(Name(after.health.state)))));
  }
  return events;
}

}  // namespace rigcal
