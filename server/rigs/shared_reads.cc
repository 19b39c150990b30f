#include "rigcal/server/rigs/shared_reads.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/id_ranges.h"

namespace rigcal::server {
namespace {

constexpr int kRememberedEvents = 1000;
// In one transaction.
constexpr size_t kEstimatesPerRead = 256;

}  // namespace

void SharedReads::Complete(const Change& change, Deliver deliver) {
  const std::lock_guard lock(changes_mutex_);
  if (incomplete_.empty()) {
    thread_.Post(
        [this, deliver = std::move(deliver)] { CompleteAll(deliver); });
  }
  incomplete_.try_emplace(change.rig_id, change).first->second.events |=
      change.events;
}

void SharedReads::CompleteAll(const Deliver& deliver) {
  std::vector<Change> changes;
  {
    const std::lock_guard lock(changes_mutex_);
    for (auto& [rig_id, change] : std::exchange(incomplete_, {})) {
      changes.push_back(std::move(change));
    }
  }
  for (std::span left(changes); !left.empty();) {
    const auto some = left.first(std::min(left.size(), kEstimatesPerRead));
    left = left.subspan(some.size());
    // A watcher who gets no estimate reads by itself, and knows how to wait.
    store_.ReadEstimates(some).IgnoreError();
    for (Change& change : some) deliver(std::exchange(change, {}));
  }
}

absl::Status SharedReads::Refresh() {
  if (after_id_) {
    auto page = store_.ListEvents(
        {.cursor = last_id_, .watching = true, .limit = kRememberedEvents});
    RIGCAL_RETURN_IF_ERROR(page.status());
    if (!page->more && !page->went_back) {
      std::ranges::move(page->items, std::back_inserter(events_));
      last_id_ = page->cursor;
      for (; events_.size() > kRememberedEvents; events_.pop_front()) {
        after_id_ = events_.front().event_id();
      }
      return absl::OkStatus();
    }
  }
  const absl::StatusOr<uint64_t> last_id = store_.LastEventId();
  RIGCAL_RETURN_IF_ERROR(last_id.status());
  events_.clear();
  after_id_ = last_id_ = *last_id;
  return absl::OkStatus();
}

std::optional<EventPage> SharedReads::FromMemory(
    const EventQuery& query) const {
  auto next =
      std::ranges::upper_bound(events_, query.cursor, {}, &v1::Event::event_id);
  // Any other cursor may be of an event that the store has lost.
  const uint64_t before = next == events_.begin() ? after_id_.value_or(0)
                                                  : std::prev(next)->event_id();
  if (query.cursor != before && query.cursor != last_id_) return std::nullopt;
  const std::vector<IdRange> ranges = RangesOf(query.rigs);
  EventPage page;
  page.cursor = last_id_;
  size_t bytes = 0;
  for (; next != events_.end(); ++next) {
    if (!Contains(ranges, next->rig_id())) continue;
    page.more =
        std::ssize(page.items) == query.limit || bytes >= kFullPageBytes;
    if (page.more) {
      page.cursor = page.items.back().event_id();
      break;
    }
    bytes += page.items.emplace_back(*next).ByteSizeLong();
  }
  return page;
}

absl::StatusOr<EventPage> SharedReads::ListEvents(const EventQuery& query) {
  if (query.rig_id.empty()) {
    const std::lock_guard lock(events_mutex_);
    if (is_stale_.exchange(false)) {
      if (absl::Status refreshed = Refresh(); !refreshed.ok()) {
        is_stale_ = true;
        return refreshed;
      }
    }
    if (auto page = FromMemory(query)) return *std::move(page);
  }
  return store_.ListEvents(query);
}

}  // namespace rigcal::server
