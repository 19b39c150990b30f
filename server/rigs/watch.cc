#include "rigcal/server/rigs/watch.h"

#include <algorithm>
#include <utility>

#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

// With 32 IMUs, about a quarter of what a message may hold.
constexpr int kEstimatesPerResponse = 32;
constexpr int kEventsPerResponse = 256;
// Between attempts to read a store that is away.
constexpr std::chrono::milliseconds kRetryInterval{500};
// What it remembers of a rig, with a long id.
constexpr int64_t kBytesPerRig = 256;

}  // namespace

Watch::Watch(Backend& backend, Roster& roster, Caller caller, Stream& stream,
             const v1::WatchRequest& request)
    : Session(backend, backend.courier, roster, request.rig_id(),
              std::move(caller), stream),
      requested_cursor_(request.has_after_event_id()
                            ? std::optional(request.after_event_id())
                            : std::nullopt) {}

void Watch::Notify(const Change& change) {
  const bool anything = change.rig_id.empty();
  if (!anything && !(change.estimate && caller().grant.Covers(change.rig_id))) {
    return;
  }
  const std::lock_guard lock(mutex_);
  anything_changed_ |= anything;
  events_changed_ |= change.events;
  if (anything) {
    // All is read again, and these may be from a time that the store has lost.
    changed_.clear();
    changed_order_.clear();
  } else {
    const News latest = {change.rig_id, change.current, change.version};
    const auto [held, added] = changed_.emplace(change.rig_id, latest);
    if (added) {
      changed_order_.push_back(change.rig_id);
    } else if (held->second.estimate != nullptr &&
               (latest.estimate == nullptr ||
                latest.version > held->second.version)) {
      held->second = latest;
    }
  }
  if (!std::exchange(woken_, true)) Post(backend().courier, [] {});
}

bool Watch::Work::NeedsStore() const {
  return events || std::any_of(news.begin(), news.end(), [](const News& one) {
           return one.estimate == nullptr;
         });
}

Watch::Work Watch::TakeWork() {
  const std::lock_guard lock(mutex_);
  woken_ = false;
  Work work;
  const bool anything = std::exchange(anything_changed_, false);
  work.events =
      std::exchange(events_changed_, false) || more_events_ || anything;
  if (anything && rig_id().empty()) survey_after_ = "";
  if (anything && !rig_id().empty()) work.news.emplace_back().rig_id = rig_id();
  while (!changed_order_.empty() && work.news.size() < kEstimatesPerResponse) {
    work.news.push_back(
        std::move(changed_.extract(changed_order_.front()).mapped()));
    changed_order_.pop_front();
  }
  return work;
}

Clock::time_point Watch::Advance(Clock::time_point now) {
  if (now < retry_at_) return retry_at_;
  while (!reading_ && backlog() == 0) {
    Work work = TakeWork();
    if (survey_after_ || work.NeedsStore()) {
      reading_ = true;
      Post(backend().readers, [this, work = std::move(work)] {
        reading_ = false;
        if (!cancelled()) Deliver(work);
      });
    } else if (work.news.empty()) {
      break;
    } else {
      Deliver(work);
    }
  }
  return Clock::time_point::max();
}

void Watch::Deliver(const Work& work) {
  v1::WatchResponse response;
  const absl::Status status = Fill(work, response);
  if (!status.ok() && !(started_ && absl::IsUnavailable(status))) {
    return Close(status);
  }
  if (!status.ok()) {
    // The watcher stays, and catches up when the store is back.
    retry_at_ = Clock::now() + kRetryInterval;
    const std::lock_guard lock(mutex_);
    anything_changed_ = true;
  }
  if (started_ && response.ByteSizeLong() == 0) return;
  if (sent_.size() > 1) {
    absl::Status charged = Charge(kBytesPerRig * std::ssize(sent_));
    if (!charged.ok()) return Close(std::move(charged));
  }
  started_ = true;
  response.set_event_cursor(cursor_);
  Send(response.SerializeAsString());
}

absl::Status Watch::Fill(const Work& work, v1::WatchResponse& response) {
  if (!started_) {
    const absl::StatusOr<uint64_t> cursor =
        requested_cursor_ ? *requested_cursor_ : backend().store.LastEventId();
    RIGCAL_RETURN_IF_ERROR(cursor.status());
    cursor_ = *cursor;
  }
  for (const News& news : work.news) {
    if (news.estimate == nullptr) {
      RIGCAL_RETURN_IF_ERROR(AddRig(news.rig_id, response));
    } else if (NoteIfNew(*news.estimate, news.version)) {
      AddSerializedEstimate(news.estimate.serialized(), response);
    }
  }
  if (survey_after_) RIGCAL_RETURN_IF_ERROR(AddSurveyPage(response));
  return work.events ? AddEvents(response) : absl::OkStatus();
}

absl::Status Watch::AddRig(const std::string& rig_id,
                           v1::WatchResponse& response) {
  const absl::StatusOr<VersionedRig> found = backend().store.GetRig(rig_id);
  if (absl::IsNotFound(found.status())) {
    sent_.erase(rig_id);
    return absl::OkStatus();
  }
  RIGCAL_RETURN_IF_ERROR(found.status());
  AddRead(*found, response);
  return absl::OkStatus();
}

absl::Status Watch::AddSurveyPage(v1::WatchResponse& response) {
  const auto page = backend().store.ListRigs(
      survey_after_.value_or(""), kEstimatesPerResponse, caller().grant.rigs);
  RIGCAL_RETURN_IF_ERROR(page.status());
  for (const VersionedRig& found : page->items) AddRead(found, response);
  survey_after_.reset();
  if (page->more) survey_after_ = page->items.back().rig.rig_id();
  return absl::OkStatus();
}

absl::Status Watch::AddEvents(v1::WatchResponse& response) {
  auto page = backend().shared_reads.ListEvents({.rig_id = rig_id(),
                                                 .rigs = caller().grant.rigs,
                                                 .cursor = cursor_,
                                                 .watching = true,
                                                 .limit = kEventsPerResponse});
  RIGCAL_RETURN_IF_ERROR(page.status());
  if (page->went_back) response.set_store_went_back(true);
  for (v1::Event& event : page->items)
    *response.add_events() = std::move(event);
  cursor_ = page->cursor;
  more_events_ = page->more;
  return absl::OkStatus();
}

// What was read from the store may be ahead of what is announced later.
bool Watch::NoteIfNew(const v1::Estimate& estimate, const Version& version) {
  Sent& sent = sent_[estimate.rig_id()];
  if (version <= sent.version) return false;
  const Sent now = {version, estimate.sequence(),
                    estimate.health().findings_size()};
  const Sent before = std::exchange(sent, now);
  return now.version.key != before.version.key ||
         now.sequence != before.sequence || now.findings != before.findings;
}

// What was sent before a read began is never ahead of it in a sound store.
void Watch::AddRead(const VersionedRig& found, v1::WatchResponse& response) {
  if (!found.rig.has_estimate()) return;
  if (Sent& sent = sent_[found.rig.rig_id()]; found.version < sent.version) {
    response.set_store_went_back(true);
    sent = {};
  }
  if (NoteIfNew(found.rig.estimate(), found.version)) {
    AddSerializedEstimate(found.rig.estimate().SerializeAsString(), response);
  }
}

std::string Watch::Heartbeat() const {
  v1::WatchResponse response;
  response.set_event_cursor(cursor_);
  return response.SerializeAsString();
}

}  // namespace rigcal::server
