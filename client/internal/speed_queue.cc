#include "rigcal/client/internal/speed_queue.h"

#include <algorithm>

namespace rigcal::client::internal {

bool SpeedQueue::TryPush(std::span<const SpeedSample> speeds) {
  const std::lock_guard lock(mutex_);
  if (entries_.size() + speeds.size() > capacity_) return false;
  const uint64_t position = samples_.pushed();
  for (const SpeedSample& speed : speeds) entries_.push_back({speed, position});
  return true;
}

uint64_t SpeedQueue::EndBefore(uint64_t position) const {
  const std::lock_guard lock(mutex_);
  const auto end =
      std::ranges::upper_bound(entries_, position, {}, &Entry::position);
  return released_ + (end - entries_.begin());
}

std::vector<SpeedSample> SpeedQueue::Copy(uint64_t begin, uint64_t end) const {
  std::vector<SpeedSample> speeds;
  speeds.reserve(end - begin);
  const std::lock_guard lock(mutex_);
  for (uint64_t index = begin; index < end; ++index) {
    speeds.push_back(entries_[index - released_].speed);
  }
  return speeds;
}

void SpeedQueue::Release(uint64_t end) {
  const std::lock_guard lock(mutex_);
  for (; released_ < end; ++released_) entries_.pop_front();
}

uint64_t SpeedQueue::pushed() const {
  const std::lock_guard lock(mutex_);
  return released_ + entries_.size();
}

bool SpeedQueue::is_half_full() const {
  const std::lock_guard lock(mutex_);
  return 2 * entries_.size() > capacity_;
}

}  // namespace rigcal::client::internal
