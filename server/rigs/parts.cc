#include "rigcal/server/rigs/parts.h"

#include <google/protobuf/util/message_differencer.h>

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "rigcal/proto/convert.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

using google::protobuf::util::MessageDifferencer;
using Imus = google::protobuf::RepeatedPtrField<v1::ImuConfig>;

// One IMU in common may be a coincidence of names on another vehicle, and ties
// no new IMU to what was learnt.
constexpr int kMinSharedImus = 2;
// Bounds a rig's notes. No upload can list more.
constexpr int kMaxRemovedImus = kMaxImus;

template <typename List>
auto Find(List& imus, const std::string& id) {
  return std::find_if(imus.begin(), imus.end(),
                      [&](const v1::ImuConfig& imu) { return imu.id() == id; });
}

bool Has(const Imus& imus, const std::string& id) {
  return Find(imus, id) != imus.end();
}

std::string ListOfImus(const v1::RigConfig& config) {
  const std::string ids = absl::StrJoin(
      config.imus(), ", ",
      [](std::string* out, const v1::ImuConfig& imu) { *out += imu.id(); });
  // A status travels in a header, which holds a few kilobytes.
  return "its IMUs are " + ids.substr(0, 500);
}

v1::ImuConfig WithoutNominals(v1::ImuConfig imu) {
  imu.clear_position_m();
  imu.clear_orientation();
  imu.clear_time_offset_s();
  return imu;
}

std::string FirstDifference(const v1::ImuConfig& stored,
                            const v1::ImuConfig& wanted) {
  std::string report;
  {
    MessageDifferencer differencer;
    differencer.ReportDifferencesToString(&report);
    differencer.Compare(stored, wanted);
  }
  return report.substr(0, report.find('\n'));
}

absl::Status Refusal(const std::string& difference, const char* remedy = "") {
  return absl::FailedPreconditionError(
      absl::StrCat("the rig exists with another config (", difference,
                   "). Upload with that config, use another rig id, ", remedy,
                   "or start the rig afresh with --reset-if-changed "
                   "(OpenRig.reset_if_changed)"));
}

absl::Status CheckSettings(const StoredConfig& rig,
                           const v1::RigConfig& wanted) {
  if (rig.config.estimate_gyro_misalignment() !=
      wanted.estimate_gyro_misalignment()) {
    return Refusal("estimate_gyro_misalignment differs");
  }
  if (wanted.vehicle() != v1::RigConfig::VEHICLE_UNSPECIFIED &&
      wanted.vehicle() != rig.config.vehicle()) {
    return Refusal("vehicle differs");
  }
  // Nominal values that were restated for another base, by the rig or by the
  // uploader, differ from the other side's even if they came from one file.
  const bool nominals_compare = rig.notes.parts_changed_sequence() == 0 &&
                                wanted.imus(0).id() == rig.config.imus(0).id();
  for (const v1::ImuConfig& imu : wanted.imus()) {
    const auto stored = Find(rig.config.imus(), imu.id());
    if (stored == rig.config.imus().end()) continue;
    const std::string difference =
        nominals_compare
            ? FirstDifference(*stored, imu)
            : FirstDifference(WithoutNominals(*stored), WithoutNominals(imu));
    if (!difference.empty()) {
      return Refusal(imu.id() + " " + difference,
                     "declare a new unit with `rigcal parts --replace` "
                     "(ChangeParts), ");
    }
  }
  return absl::OkStatus();
}

// The config with its nominal values relative to `base`, or without any.
v1::RigConfig Restated(const RigConfig& config, const std::string& base) {
  if (config.imus[0].id == base) return ToProto(config);
  if (const auto rebased = WithBase(config, base); rebased.ok()) {
    return ToProto(*rebased);
  }
  v1::RigConfig bare = ToProto(config);
  for (v1::ImuConfig& imu : *bare.mutable_imus()) imu = WithoutNominals(imu);
  return bare;
}

absl::Status CheckNames(const v1::RigConfig& config,
                        const v1::ChangePartsRequest& change) {
  for (const std::string& id : change.add()) {
    if (Has(config.imus(), id)) {
      return absl::FailedPreconditionError("the rig already has the IMU \"" +
                                           id + "\"");
    }
  }
  std::vector<std::string> named(change.remove().begin(),
                                 change.remove().end());
  named.insert(named.end(), change.replace().begin(), change.replace().end());
  if (!change.base().empty() &&
      std::ranges::count(change.add(), change.base()) == 0) {
    named.push_back(change.base());
  }
  for (const std::string& id : named) {
    if (!Has(config.imus(), id)) {
      return absl::NotFoundError("the rig has no IMU \"" + id +
                                 "\": " + ListOfImus(config));
    }
  }
  const std::string& base = config.imus(0).id();
  if (change.base().empty() && std::ranges::count(change.remove(), base) > 0) {
    return absl::FailedPreconditionError(
        "\"" + base + "\" is the base: name another base to remove it");
  }
  return absl::OkStatus();
}

void CopyLimits(const v1::RigConfig& from, v1::RigConfig& to) {
  *to.mutable_tolerances() = from.tolerances();
  *to.mutable_drift_thresholds() = from.drift_thresholds();
}

absl::Status CheckCount(const StoredConfig& rig, int imus) {
  const int fewest = FewestImus(static_cast<Vehicle>(rig.config.vehicle()));
  if (imus >= fewest && imus <= kMaxImus) return absl::OkStatus();
  return absl::FailedPreconditionError(
      absl::StrCat("a rig has ", fewest, " to ", kMaxImus,
                   " IMUs, and this would leave it with ", imus));
}

}  // namespace

bool IsResumed(const StoredConfig& rig, const Opening& opening) {
  return opening.upload_id == rig.notes.upload_id() &&
         (!opening.config ||
          MessageDifferencer::Equals(ToProto(*opening.config),
                                     rig.notes.upload_config()));
}

absl::StatusOr<RigConfig> MatchUpload(const StoredConfig& rig,
                                      const RigConfig& wanted,
                                      bool reset_if_changed) {
  if (rig.config.imus().empty()) {
    return absl::DataLossError("the stored config has no IMUs");
  }
  v1::RigConfig matched = rig.config;
  int shared = 0;
  const v1::RigConfig restated = Restated(wanted, rig.config.imus(0).id());
  for (const v1::ImuConfig& imu : restated.imus()) {
    if (Has(rig.config.imus(), imu.id())) {
      ++shared;
    } else if (!Has(rig.notes.removed_imus(), imu.id())) {
      *matched.add_imus() = imu;
    }
  }
  const bool adds = matched.imus_size() > rig.config.imus_size();
  if (reset_if_changed ? shared < matched.imus_size()
                       : adds && shared < kMinSharedImus) {
    return Refusal(
        ListOfImus(rig.config),
        "add the new IMUs with `rigcal parts --add` (ChangeParts), ");
  }
  RIGCAL_RETURN_IF_ERROR(CheckSettings(rig, ToProto(wanted)));
  RIGCAL_RETURN_IF_ERROR(CheckCount(rig, matched.imus_size()));
  CopyLimits(rig.notes.thresholds_pinned() ? rig.config : restated, matched);
  return FromProto(matched);
}

absl::StatusOr<RigConfig> ConfigAfterReset(const StoredConfig& rig,
                                           const RigConfig& wanted) {
  v1::RigConfig config = ToProto(wanted);
  if (wanted.vehicle == Vehicle::kNone)
    config.set_vehicle(rig.config.vehicle());
  if (rig.notes.thresholds_pinned()) CopyLimits(rig.config, config);
  return FromProto(config);
}

absl::StatusOr<RigConfig> ApplyPin(const StoredConfig& rig,
                                   const v1::PinThresholdsRequest& request) {
  v1::RigConfig config = rig.config;
  config.mutable_tolerances()->MergeFrom(request.tolerances());
  config.mutable_drift_thresholds()->MergeFrom(request.drift_thresholds());
  return FromProto(config);
}

absl::StatusOr<RigConfig> ApplyChange(const StoredConfig& rig,
                                      const v1::ChangePartsRequest& change) {
  RIGCAL_RETURN_IF_ERROR(CheckNames(rig.config, change));
  RIGCAL_RETURN_IF_ERROR(CheckCount(
      rig, rig.config.imus_size() + change.add_size() - change.remove_size()));
  v1::RigConfig changed = rig.config;
  Imus& imus = *changed.mutable_imus();
  for (const std::string& id : change.remove()) imus.erase(Find(imus, id));
  for (const std::string& id : change.add()) {
    const auto earlier = Find(rig.notes.removed_imus(), id);
    v1::ImuConfig& added = *imus.Add();
    if (earlier != rig.notes.removed_imus().end()) added = *earlier;
    added.set_id(id);
  }
  for (const v1::ImuConfig& imu : change.settings())
    *Find(imus, imu.id()) = imu;
  absl::StatusOr<RigConfig> config = FromProto(changed);
  if (!config.ok() || change.base().empty() ||
      change.base() == rig.config.imus(0).id()) {
    return config;
  }
  if (Has(imus, rig.config.imus(0).id()))
    return WithBase(*config, change.base());
  // The nominal values are still relative to the old base, so that leads until
  // they are restated.
  ImuConfig old_base;
  old_base.id = rig.config.imus(0).id();
  config->imus.insert(config->imus.begin(), old_base);
  config = WithBase(*config, change.base());
  RIGCAL_RETURN_IF_ERROR(config.status());
  std::erase_if(config->imus,
                [&](const ImuConfig& imu) { return imu.id == old_base.id; });
  return config;
}

void NoteRemovals(const v1::RigConfig& changed, StoredConfig& rig) {
  Imus& removed = *rig.notes.mutable_removed_imus();
  for (const v1::ImuConfig& imu : changed.imus()) {
    if (Has(removed, imu.id())) removed.erase(Find(removed, imu.id()));
  }
  for (const v1::ImuConfig& imu : rig.config.imus()) {
    if (!Has(changed.imus(), imu.id())) *removed.Add() = WithoutNominals(imu);
  }
  removed.DeleteSubrange(0, std::max(0, removed.size() - kMaxRemovedImus));
}

std::vector<int> PlacesIn(const v1::RigConfig& rig,
                          const v1::RigConfig& upload) {
  std::vector<int> places;
  for (const v1::ImuConfig& imu : upload.imus()) {
    const auto found = Find(rig.imus(), imu.id());
    places.push_back(found == rig.imus().end()
                         ? kRemoved
                         : static_cast<int>(found - rig.imus().begin()));
  }
  return places;
}

}  // namespace rigcal::server
