#include "rigcal/server/store/journal.h"

#include "absl/strings/str_split.h"
#include "rigcal/server/store/seal.h"

namespace rigcal::server {
namespace {

// A notification is the sender's id, then a line for each change: a digit of
// these flags, and the rig's id, which has no line break.
constexpr int kEventsFlag = 1;
constexpr int kOwnerFlag = 2;
constexpr int kEstimateFlag = 4;
// PostgreSQL takes 8000 bytes, which leaves room for one more line.
constexpr size_t kFullPayloadBytes = 7000;

}  // namespace

v1::Event& Journal::Record(v1::Event::Type type, const v1::Estimate& current,
                           const std::string& message) {
  v1::Event& event = own_events_.emplace_back();
  event.set_rig_id(current.rig_id());
  event.set_type(type);
  event.set_estimate_sequence(current.sequence());
  event.set_data_time_ns(current.data_time_ns());
  event.set_state(current.health().state());
  event.set_message(message);
  Record(&event);
  return event;
}

std::vector<Change> Journal::Close(const std::string& replica_id) {
  if (transaction_.postgres()) Notify(replica_id);
  if (!events_.empty()) WriteEvents();
  return std::move(changes_);
}

void Journal::WriteEvents() {
  uint64_t id =
      transaction_.Number(
          "UPDATE event_counter SET last_id = last_id + $1 RETURNING last_id",
          events_.size()) -
      events_.size();
  for (v1::Event* event : events_) {
    event->set_event_id(++id);
    SetTime(now_ms_, event->mutable_record_time());
    transaction_.Run("INSERT INTO events VALUES ($1, $2, $3)", id,
                     event->rig_id(), Blob{Seal(*event)});
  }
}

void Journal::Notify(const std::string& replica_id) {
  std::string lines;
  for (const Change& change : changes_) {
    const int flags = (change.events ? kEventsFlag : 0) |
                      (change.owner ? kOwnerFlag : 0) |
                      (change.estimate ? kEstimateFlag : 0);
    lines += "\n" + std::to_string(flags) + change.rig_id;
    if (lines.size() >= kFullPayloadBytes || &change == &changes_.back()) {
      transaction_.Run("SELECT pg_notify('rigcal', $1)", replica_id + lines);
      lines.clear();
    }
  }
}

std::vector<Change> ParseNotification(const std::string& payload,
                                      const std::string& replica_id) {
  const std::vector<std::string> lines = absl::StrSplit(payload, '\n');
  std::vector<Change> changes;
  if (lines[0] == replica_id) return changes;
  for (const std::string& line : std::span(lines).subspan(1)) {
    if (line.size() < 2) continue;
    const int flags = line[0] - '0';
    Change& change = changes.emplace_back();
    change.rig_id = line.substr(1);
    change.events = (flags & kEventsFlag) != 0;
    change.owner = (flags & kOwnerFlag) != 0;
    change.estimate = (flags & kEstimateFlag) != 0;
  }
  return changes;
}

void SetTime(int64_t time_ms, google::protobuf::Timestamp* time) {
  time->set_seconds(time_ms / 1000);
  time->set_nanos(static_cast<int32_t>(time_ms % 1000) * 1'000'000);
}

}  // namespace rigcal::server
