#include "rigcal/server/rigs/committer.h"

#include <algorithm>
#include <utility>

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
  Enqueue(store_.MayAppend(*write) ? appends_ : writes_,
          {write, std::move(done)});
}

void Committer::Stop() {
  appends_.thread.Stop();
  writes_.thread.Stop();
}

void Committer::Enqueue(Lane& lane, Entry entry) {
  const std::lock_guard lock(lane.mutex);
  lane.queue.push_back(std::move(entry));
  if (std::exchange(lane.running, true)) return;
  lane.thread.Post([this, &lane] { CommitAll(lane); });
}

void Committer::CommitAll(Lane& lane) {
  for (bool is_behind = false;;) {
    if (!is_behind) {
      const int64_t others = meter_.stats().resident_rigs - 1;
      std::this_thread::sleep_until(
          lane.last_start + std::min(others * kGatherPerOtherRig, kMaxGather));
    }
    std::vector<Entry> group = TakeGroup(lane, is_behind);
    if (group.empty()) return;
    Commit(lane, std::move(group));
  }
}

std::vector<Committer::Entry> Committer::TakeGroup(Lane& lane,
                                                   bool& is_behind) {
  const std::lock_guard lock(lane.mutex);
  std::vector<Entry> group;
  size_t bytes = 0;
  while (!lane.queue.empty() && bytes < kFullGroupBytes &&
         group.size() < kFullGroupWrites) {
    const RigWrite& write = *lane.queue.front().write;
    bytes += write.checkpoint ? write.checkpoint->state.size()
                              : write.batches.size();
    group.push_back(std::move(lane.queue.front()));
    lane.queue.pop_front();
  }
  lane.running = !group.empty();
  is_behind = !lane.queue.empty();
  return group;
}

void Committer::Commit(Lane& lane, std::vector<Entry> group) {
  std::vector<RigWrite*> writes;
  writes.reserve(group.size());
  for (const Entry& entry : group) writes.push_back(entry.write);
  lane.last_start = Clock::now();
  const absl::Status health = store_.Health();
  std::vector<std::optional<absl::Status>> fates(group.size(), health);
  if (health.ok() && &lane == &appends_) {
    fates = store_.Append(writes);
  } else if (health.ok()) {
    std::ranges::copy(store_.Write(writes), fates.begin());
  }
  meter_.Update([&](ServiceStats& stats) {
    Observe(Clock::now() - lane.last_start, stats.commit);
    // The store counts those that reach it.
    if (!health.ok()) stats.store_errors += group.size();
  });
  for (size_t i = 0; i < group.size(); ++i) {
    if (const std::optional<absl::Status>& fate = fates[i]) {
      group[i].done(*fate);
    } else {
      Enqueue(writes_, std::move(group[i]));
    }
  }
}

}  // namespace rigcal::server
