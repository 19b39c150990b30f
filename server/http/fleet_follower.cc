#include "rigcal/server/http/fleet_follower.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "absl/strings/str_cat.h"
#include "rigcal/server/fleet_view.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

constexpr int kRigsPerPage = 250;
// Mostly no event is new. Alarms among more than these wait for their sweep.
constexpr std::array kEventsPerPage = {4, 100, 1000};

Grant EveryRig() {
  Grant grant;
  grant.rigs = {"*"};
  grant.name = "fleet index";
  return grant;
}

bool BeginsOrEndsAlarm(const v1::Event& event) {
  return event.type() == v1::Event::MOUNT_MOVED ||
         event.type() == v1::Event::ACCEPTED ||
         event.type() == v1::Event::RESET || event.type() == v1::Event::DELETED;
}

}  // namespace

absl::Status FleetFollower::BeginSweep() {
  if (!fleet_.Readiness().ok()) {
    // No change is heard from a store that is away, but a full one can be read.
    v1::ListRigsRequest any;
    any.set_page_size(1);
    absl::Status status = fleet_.ListRigs(EveryRig(), any).status();
    if (!status.ok() && !absl::IsDataLoss(status)) return status;
  }
  began_unix_s_ = UnixSecondsNow();
  FleetChanges changes = fleet_.TakeChanges();
  sweep_ = std::exchange(failed_, {});
  sweep_.rig_ids.merge(changes.rig_ids);
  if (changes.all) {
    sweep_ = {.rig_ids = {}, .pass = Pass()};
    last_event_id_ = 0;
  }
  NoteIfSwept();
  return absl::OkStatus();
}

absl::Status FleetFollower::Step() {
  absl::Status status;
  if (!sweep_.rig_ids.empty()) {
    auto rig_id = sweep_.rig_ids.extract(sweep_.rig_ids.begin());
    status = ReadRig(rig_id.value());
    if (!status.ok()) failed_.rig_ids.insert(std::move(rig_id));
  } else if (auto pass = std::exchange(sweep_.pass, std::nullopt)) {
    status = ReadPage(*pass);
    if (!status.ok()) failed_.pass = std::move(pass);
  }
  NoteIfSwept();
  return status;
}

void FleetFollower::NoteIfSwept() {
  if (!sweep_.has_work() && !failed_.has_work()) read_unix_s_ = began_unix_s_;
}

absl::Status FleetFollower::ReadRig(const std::string& rig_id) {
  const absl::StatusOr<v1::Rig> rig = fleet_.GetRig(EveryRig(), rig_id);
  if (rig.ok()) {
    Put(*rig);
  } else if (absl::IsNotFound(rig.status())) {
    table_.Erase(rig_id);
  } else if (absl::IsDataLoss(rig.status())) {
    v1::Rig damaged;
    damaged.set_rig_id(rig_id);
    damaged.set_damage(absl::StrCat(rig.status().message()));
    Put(damaged);
  } else {
    return rig.status();
  }
  return absl::OkStatus();
}

absl::Status FleetFollower::ReadPage(const Pass& pass) {
  v1::ListRigsRequest request;
  request.set_page_size(kRigsPerPage);
  request.set_page_token(pass.page_token);
  const auto page = fleet_.ListRigs(EveryRig(), request);
  RIGCAL_RETURN_IF_ERROR(page.status());
  std::optional<std::string_view> last_id;
  if (!page->next_page_token().empty()) {
    last_id =
        page->rigs().empty() ? pass.last_id : page->rigs().rbegin()->rig_id();
    sweep_.pass = {page->next_page_token(), std::string(*last_id)};
  }
  // Known rigs that the page lacks are asked for by name.
  for (std::string& id : table_.IdsBetween(pass.last_id, last_id)) {
    sweep_.rig_ids.insert(std::move(id));
  }
  for (const v1::Rig& rig : page->rigs()) {
    sweep_.rig_ids.erase(rig.rig_id());
    Put(rig);
  }
  return absl::OkStatus();
}

void FleetFollower::Put(const v1::Rig& rig) {
  table_.Put(Summarize(rig, table_.Find(rig.rig_id()).get()));
}

absl::Status FleetFollower::ReadAlarms() {
  std::unordered_set<std::string> rig_ids;
  uint64_t newest_id = last_event_id_;
  v1::ListEventsRequest request;
  request.set_newest_first(true);
  for (const int page_size : kEventsPerPage) {
    request.set_page_size(page_size);
    const auto page = fleet_.ListEvents(EveryRig(), request);
    RIGCAL_RETURN_IF_ERROR(page.status());
    bool all_are_new = true;
    for (const v1::Event& event : page->events()) {
      all_are_new &= event.event_id() > last_event_id_;
      if (all_are_new && BeginsOrEndsAlarm(event)) {
        rig_ids.insert(event.rig_id());
      }
      newest_id = std::max(newest_id, event.event_id());
    }
    if (!all_are_new || page->next_page_token().empty()) break;
    request.set_page_token(page->next_page_token());
  }
  last_event_id_ = newest_id;
  for (const std::string& id : rig_ids) RIGCAL_RETURN_IF_ERROR(ReadRig(id));
  return absl::OkStatus();
}

double UnixSecondsNow() {
  return std::chrono::duration<double>(
             std::chrono::system_clock::now().time_since_epoch())
      .count();
}

}  // namespace rigcal::server
