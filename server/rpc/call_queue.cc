#include "rigcal/server/rpc/call_queue.h"

namespace rigcal::server {
namespace {

constexpr int kMaxCalls = 1000;
// A caller has at most this many for each free place: 750 if it is alone.
constexpr int kCallsPerFreePlace = 3;
// One less than a pool that reads the store has threads.
constexpr int kMaxInPools = 3;

}  // namespace

absl::Status CallQueue::Post(const std::string& caller, ThreadPool& pool,
                             std::function<void()> task) {
  {
    const std::lock_guard lock(mutex_);
    if (calls_ >= kMaxCalls) {
      return absl::ResourceExhaustedError(
          "this server has too many calls waiting: try later");
    }
    Line& line = lines_[caller];
    if (line.in_pools + std::ssize(line.behind) >=
        kCallsPerFreePlace * (kMaxCalls - calls_)) {
      return absl::ResourceExhaustedError(
          "this caller has too many calls waiting: try later");
    }
    ++calls_;
    if (line.in_pools == kMaxInPools) {
      line.behind.push_back({&pool, std::move(task)});
      return absl::OkStatus();
    }
    ++line.in_pools;
  }
  Start(caller, {&pool, std::move(task)});
  return absl::OkStatus();
}

void CallQueue::Start(const std::string& caller, Task task) {
  task.pool->Post(
      [self = shared_from_this(), caller, run = std::move(task.run)] {
        run();
        self->Advance(caller);
      });
}

void CallQueue::Advance(const std::string& caller) {
  std::unique_lock lock(mutex_);
  --calls_;
  Line& line = lines_[caller];
  if (line.behind.empty()) {
    if (--line.in_pools == 0) lines_.erase(caller);
    return;
  }
  Task next = std::move(line.behind.front());
  line.behind.pop_front();
  lock.unlock();
  Start(caller, std::move(next));
}

}  // namespace rigcal::server
