#include "rigcal/server/store/journal.h"

#include "rigcal/server/store/seal.h"

namespace rigcal::server {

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

std::vector<Change> Journal::Close() {
  if (events_.empty()) return std::move(changes_);
  last_event_id_ = transaction_.Number(
      "UPDATE event_counter SET last_id = last_id + $1 RETURNING last_id",
      events_.size());
  uint64_t id = last_event_id_ - events_.size();
  for (v1::Event* event : events_) {
    event->set_event_id(++id);
    SetTime(now_ms_, event->mutable_record_time());
    transaction_.Insert("events", "event_id, rig_id, event", id,
                        event->rig_id(), Blob{Seal(*event)});
  }
  return std::move(changes_);
}

void SetTime(int64_t time_ms, google::protobuf::Timestamp* time) {
  time->set_seconds(time_ms / 1000);
  time->set_nanos(static_cast<int32_t>(time_ms % 1000) * 1'000'000);
}

}  // namespace rigcal::server
