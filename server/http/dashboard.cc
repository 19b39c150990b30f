#include "rigcal/server/http/dashboard.h"

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "rigcal/proto/convert.h"
#include "rigcal/server/fleet_view.h"
#include "rigcal/server/page/page_data.h"

namespace rigcal::server {
namespace {

using page::JsonWriter;

constexpr size_t kMaxListedRigs = 200;
constexpr int kMaxEvents = 100;
constexpr int kMaxTrips = 100;
// About one for each pixel of a chart's width.
constexpr int kHistoryPoints = 400;

// By the server's clock, since the viewer's may be wrong.
void WriteSilence(double last_upload_unix_s, JsonWriter& json) {
  json.Key("silent_s").Number(UnixSecondsNow() - last_upload_unix_s);
}

// [size, threshold] of the IMU that has used most of its threshold.
void WriteLargestDrift(const RigSummary& rig, double Drift::*size,
                       double Drift::*threshold, JsonWriter& json) {
  const Drift drift =
      std::ranges::max_element(rig.imus, {}, [&](const ImuSummary& imu) {
        return imu.drift.*threshold > 0 ? imu.drift.*size / imu.drift.*threshold
                                        : -1;
      })->drift;
  json.BeginArray().Number(drift.*size).Number(drift.*threshold).EndArray();
}

void WriteRow(const RigSummary& rig, JsonWriter& json) {
  const std::vector<Finding>& findings = rig.health.findings;
  json.BeginObject();
  json.Key("id").String(rig.id);
  json.Key("condition")
      .String(kConditionNames[static_cast<size_t>(rig.condition)]);
  json.Key("state").String(Name(rig.health.state));
  json.Key("suspected").Bool(rig.suspected);
  if (rig.last_upload_unix_s > 0) WriteSilence(rig.last_upload_unix_s, json);
  json.Key("findings").BeginArray();
  for (const Finding& finding : findings) {
    json.BeginObject().Key("code").String(Name(finding.code));
    json.Key("severity").String(SeverityName(page::SeverityOf(finding.code)));
    json.EndObject();
  }
  json.EndArray();
  if (!rig.damage.empty()) {
    json.Key("message").String(rig.damage);
  } else if (!findings.empty()) {
    json.Key("message").String(findings.front().message);
  }
  if (rig.health.monitored && !rig.imus.empty()) {
    WriteLargestDrift(rig, &Drift::position_m, &Drift::position_threshold_m,
                      json.Key("p_drift"));
    WriteLargestDrift(rig, &Drift::orientation_rad,
                      &Drift::orientation_threshold_rad, json.Key("q_drift"));
  }
  json.EndObject();
}

// Adds the last estimate of each recent trip. Evenly spread ones would miss it,
// and all of a short trip.
absl::Status AddTripEnds(FleetView& fleet, const Grant& grant,
                         const std::string& rig_id, uint64_t after_sequence,
                         std::vector<v1::Estimate>& history) {
  v1::ListTripsRequest request;
  request.set_rig_id(rig_id);
  request.set_page_size(kMaxTrips);
  request.set_newest_first(true);
  const auto trips = fleet.ListTrips(grant, request);
  // A chart does without points that are damaged.
  if (absl::IsDataLoss(trips.status())) return absl::OkStatus();
  if (!trips.ok()) return trips.status();
  for (const v1::Estimate& last : trips->last_estimates()) {
    const auto place = std::ranges::lower_bound(history, last.sequence(), {},
                                                &v1::Estimate::sequence);
    if (last.sequence() > after_sequence && place != history.end() &&
        place->sequence() != last.sequence())
      history.insert(place, last);
  }
  return absl::OkStatus();
}

// Also of the types that only a server makes.
void WriteEvent(v1::Event stored, JsonWriter& json) {
  const std::string type = stored.type() == v1::Event::TYPE_UNSPECIFIED
                               ? "DAMAGED"
                               : v1::Event::Type_Name(stored.type());
  stored.set_type(v1::Event::STATE_CHANGED);
  if (const absl::StatusOr<Event> event = FromProto(stored); event.ok()) {
    page::WriteEvent(type, *event, stored.record_time().seconds() * 1000, json);
  }
}

void WriteEvents(const v1::ListEventsResponse& listed, JsonWriter& json) {
  json.Key("events").BeginArray();
  for (const v1::Event& event : listed.events()) WriteEvent(event, json);
  json.EndArray();
  json.Key("has_older_events").Bool(!listed.next_page_token().empty());
}

}  // namespace

absl::StatusOr<std::string> FleetJson(FleetIndex& index, const Grant& grant,
                                      const std::string& search,
                                      const std::string& condition) {
  const FleetSnapshot snapshot = index.Read(
      grant,
      {.limit = kMaxListedRigs, .search = search, .condition = condition});
  const bool is_damaged = absl::IsDataLoss(snapshot.status);
  if (!snapshot.status.ok() && !is_damaged) return snapshot.status;
  JsonWriter json;
  json.BeginObject().Key("rigs").BeginArray();
  for (const SharedSummary& rig : snapshot.rigs) WriteRow(*rig, json);
  json.EndArray();
  if (is_damaged) {
    json.Key("warning").String(
        "The store is damaged, and rigs may be missing.");
  } else if (snapshot.read_unix_s == 0) {
    json.Key("warning").String("The fleet is still being read.");
  }
  json.Key("matching").Number(snapshot.matching);
  json.Key("counts").BeginObject();
  for (size_t i = 0; i < snapshot.counts.size(); ++i) {
    json.Key(kConditionNames[i]).Number(snapshot.counts[i]);
  }
  json.EndObject().EndObject();
  return std::move(json).Finish();
}

absl::StatusOr<std::string> RigJson(FleetView& fleet, const Grant& grant,
                                    const std::string& rig_id) {
  const absl::StatusOr<v1::Rig> rig = fleet.GetRig(grant, rig_id);
  if (!rig.ok()) return rig.status();
  const absl::StatusOr<RigConfig> config = FromProto(rig->config());
  if (!config.ok() ||
      rig->estimate().imus_size() < FewestImus(config->vehicle)) {
    return absl::DataLossError("This rig's record cannot be shown. " +
                               rig->damage());
  }
  v1::ListEventsRequest request;
  request.set_rig_id(rig_id);
  request.set_page_size(kMaxEvents);
  request.set_newest_first(true);
  auto events = fleet.ListEvents(grant, request);
  if (absl::IsDataLoss(events.status())) {
    v1::ListEventsResponse damaged;
    damaged.add_events()->set_message("The stored events cannot be read.");
    events = std::move(damaged);
  }
  if (!events.ok()) return events.status();

  std::optional<Estimate> accepted;
  if (rig->has_accepted()) accepted = FromProto(rig->accepted());
  JsonWriter json;
  json.BeginObject();
  page::WriteRigFields(rig_id, config->tolerances, FromProto(rig->estimate()),
                       accepted, json);
  json.Key("damage").String(rig->damage());
  json.Key("thresholds_pinned").Bool(rig->thresholds_pinned());
  WriteSilence(rig->last_upload_time().seconds(), json);
  WriteEvents(*events, json);
  json.EndObject();
  return std::move(json).Finish();
}

absl::StatusOr<std::string> HistoryJson(FleetView& fleet, const Grant& grant,
                                        const std::string& rig_id,
                                        uint64_t after_sequence) {
  auto history =
      fleet.SampleHistory(grant, rig_id, after_sequence, kHistoryPoints);
  if (!history.ok()) return history.status();
  if (absl::Status added =
          AddTripEnds(fleet, grant, rig_id, after_sequence, *history);
      !added.ok())
    return added;
  JsonWriter json;
  json.BeginArray();
  for (const v1::Estimate& estimate : *history) {
    page::WritePoint(FromProto(estimate), json);
  }
  json.EndArray();
  return std::move(json).Finish();
}

}  // namespace rigcal::server
