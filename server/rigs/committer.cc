#include "rigcal/server/rigs/committer.h"

namespace rigcal::server {
namespace {

// Bounds how long one transaction holds its locks.
constexpr size_t kFullGroupBytes = 2 << 20;
constexpr size_t kFullGroupWrites = 256;
// A commit costs about as much as ten writes in it. So the more rigs there are,
// the longer a group gathers, up to a fifth of the 100 ms in which an estimate
// should reach its watchers. A rig alone does not wait.
constexpr std::chrono::microseconds kGatherPerOtherRig{50};
constexpr std::chrono::microseconds kMaxGather{20'000};

}  // namespace

void Committer::Submit(RigWrite* write, Done done) {
  const std::lock_guard lock(mutex_);
  queue_.push_back({write, std::move(done)});
  if (running_) return;
  running_ = true;
  thread_.Post([this] { CommitAll(); });
}

void Committer::CommitAll() {
  for (bool is_behind = false;;) {
    if (!is_behind) {
      const int64_t others = meter_.stats().resident_rigs - 1;
      std::this_thread::sleep_until(
          last_start_ + std::min(others * kGatherPerOtherRig, kMaxGather));
    }
    const std::vector<Entry> group = TakeGroup(is_behind);
    if (group.empty()) return;
    Commit(group);
  }
}

std::vector<Committer::Entry> Committer::TakeGroup(bool& is_behind) {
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
  is_behind = !queue_.empty();
  return group;
}

void Committer::Commit(const std::vector<Entry>& group) {
  std::vector<RigWrite*> writes;
  writes.reserve(group.size());
  for (const Entry& entry : group) writes.push_back(entry.write);
  last_start_ = Clock::now();
  const absl::Status health = store_.Health();
  const std::vector<absl::Status> fates =
      health.ok() ? store_.Write(writes) : std::vector(group.size(), health);
  meter_.Update([&](ServiceStats& stats) {
    Observe(Clock::now() - last_start_, stats.commit);
    for (const absl::Status& fate : fates) {
      if (!fate.ok() && !absl::IsAborted(fate)) ++stats.store_errors;
    }
  });
  for (size_t i = 0; i < group.size(); ++i) group[i].done(fates[i]);
}

}  // namespace rigcal::server
