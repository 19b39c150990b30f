#include "rigcal/server/rigs/session.h"

#include "rigcal/proto/upload.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

constexpr Clock::time_point kNever = Clock::time_point::max();
// How long a stream that is ending waits for its peer to take a response.
constexpr std::chrono::seconds kLinger{30};
// A connection and a call in gRPC, and a response on its way.
constexpr int64_t kStreamBytes = 96 << 10;

}  // namespace

Session::Session(Backend& backend, ThreadPool& home, Roster& roster,
                 std::string rig_id, Caller caller, Stream& stream)
    : backend_(backend),
      home_(home),
      roster_(roster),
      caller_(std::move(caller)),
      stream_(stream),
      memory_(backend.memory, caller_.grant.id),
      rig_id_(std::move(rig_id)) {}

absl::Status Session::Charge(int64_t bytes) {
  return backend_.Charge(memory_, kStreamBytes + bytes);
}

absl::Status Session::Start() {
  RIGCAL_RETURN_IF_ERROR(Charge(0));
  RIGCAL_RETURN_IF_ERROR(roster_.Add(rig_id_, shared_from_this()));
  Post(home_, [] {});
  return absl::OkStatus();
}

void Session::End(absl::Status status) {
  Post(home_, [this, status = std::move(status)] {
    if (!closing_) Stop(status);
  });
}

void Session::Tick(Clock::time_point now) {
  Clock::time_point due = due_;
  if (now >= due && due_.compare_exchange_strong(due, kNever))
    Post(home_, [] {});
}

void Session::OnWritten(bool ok) {
  Post(home_, [this, ok] {
    writing_ = false;
    if (!ok) Abandon();
  });
}

void Session::OnCancel() {
  cancelled_ = true;
  Post(home_, [this] { Abandon(); });
}

void Session::Abandon() {
  cancelled_ = true;
  if (!closing_) Stop(absl::CancelledError("the connection was closed"));
}

void Session::Close(absl::Status status) {
  if (!closing_) closing_ = std::move(status);
}

void Session::FileUnder(const std::string& rig_id) {
  roster_.Refile(rig_id_, rig_id, shared_from_this());
  rig_id_ = rig_id;
}

void Session::Post(ThreadPool& pool, std::function<void()> task) {
  {
    const std::lock_guard lock(mutex_);
    tasks_.push_back({&pool, std::move(task)});
    if (tasks_.size() > 1) return;
  }
  Schedule(pool);
}

void Session::Schedule(ThreadPool& pool) {
  pool.Post([self = shared_from_this()] { self->RunTask(); });
}

void Session::RunTask() {
  std::unique_lock lock(mutex_);
  std::function<void()> task = std::move(tasks_.front().run);
  lock.unlock();
  if (!finished_) {
    task();
    const Clock::time_point now = Clock::now();
    const Clock::time_point due = closing_ ? kNever : Advance(now);
    due_ = std::min(due, Transmit(now));
  }
  lock.lock();
  tasks_.pop_front();
  if (tasks_.empty()) return;
  ThreadPool& next = *tasks_.front().pool;
  lock.unlock();
  Schedule(next);
}

Clock::time_point Session::Transmit(Clock::time_point now) {
  // Heartbeats begin after the first response.
  if (!closing_ && backlog() == 0 && last_write_ &&
      now >= *last_write_ + kHeartbeatInterval) {
    Send(Heartbeat());
  }
  if (cancelled_) outbox_.clear();
  if (!writing_ && !outbox_.empty()) {
    writing_ = true;
    last_write_ = now;
    stream_.Write(std::move(outbox_.front()));
    outbox_.pop_front();
  }
  if (closing_) return FinishWhenSent(now);
  return writing_ || !last_write_ ? kNever : *last_write_ + kHeartbeatInterval;
}

Clock::time_point Session::FinishWhenSent(Clock::time_point now) {
  if (writing_) {
    const Clock::time_point deadline = last_write_.value_or(now) + kLinger;
    if (now < deadline) return deadline;
    stream_.Cancel();
    return kNever;
  }
  finished_ = true;
  const absl::Status status = closing_.value_or(absl::OkStatus());
  backend_.meter.CountRefusal(status);
  // In this order, whoever sees the end also finds the place free.
  memory_.Resize(0);
  roster_.Remove(rig_id_, shared_from_this());
  stream_.Finish(status);
  return kNever;
}

}  // namespace rigcal::server
