#include "rigcal/server/rigs/committer.h"

namespace rigcal::server {
namespace {

// Bounds how long one transaction holds its locks.
constexpr size_t kFullGroupBytes = 2 << 20;
constexpr size_t kFullGroupWrites = 256;

}  // namespace

void Committer::Submit(RigWrite* write, Done done) {
  const std::lock_guard lock(mutex_);
  queue_.push_back({write, std::move(done)});
  if (running_) return;
  running_ = true;
  thread_.Post([this] {
    for (auto group = TakeGroup(); !group.empty(); group = TakeGroup()) {
      Commit(group);
    }
  });
}

std::vector<Committer::Entry> Committer::TakeGroup() {
  const std::lock_guard lock(mutex_);
  std::vector<Entry> group;
  size_t bytes = 0;
  while (!queue_.empty() && bytes < kFullGroupBytes &&
         group.size() < kFullGroupWrites) {
    const RigWrite& write = *queue_.front().write;
    bytes += write.checkpoint ? write.checkpoint->state.size()
                              : write.batches.size();
    group.push_back(std::move(queue_.front()));
    queue_.pop_front();
  }
  running_ = !group.empty();
  return group;
}

void Committer::Commit(const std::vector<Entry>& group) {
  std::vector<RigWrite*> writes;
  writes.reserve(group.size());
  for (const Entry& entry : group) writes.push_back(entry.write);
  const Clock::time_point start = Clock::now();
  const absl::Status health = store_.Health();
  const std::vector<absl::Status> fates =
      health.ok() ? store_.Write(writes) : std::vector(group.size(), health);
  meter_.Update([&](ServiceStats& stats) {
    Observe(Clock::now() - start, stats.commit);
    for (const absl::Status& fate : fates) {
      if (!fate.ok() && !absl::IsAborted(fate)) ++stats.store_errors;
    }
  });
  for (size_t i = 0; i < group.size(); ++i) group[i].done(fates[i]);
}

}  // namespace rigcal::server
