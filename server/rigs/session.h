// What an upload and a watch have in common: one task at a time, a queue of
// responses, heartbeats and an orderly end.
#ifndef RIGCAL_SERVER_RIGS_SESSION_H_
#define RIGCAL_SERVER_RIGS_SESSION_H_

#include <atomic>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "rigcal/server/access/grant.h"
#include "rigcal/server/rigs/backend.h"
#include "rigcal/server/rigs/roster.h"
#include "rigcal/server/rigs/stream.h"

namespace rigcal::server {

struct Caller {
  // Kept to notice when it is revoked.
  std::string token;
  Grant grant;
  // For logs.
  std::string peer;
};

// Public calls are thread-safe and do not block. Protected ones are for tasks,
// of which a session runs one at a time and in order, so they need no lock.
class Session : public StreamListener,
                public std::enable_shared_from_this<Session> {
 public:
  // Joins the roster and begins. After an error the stream is untouched.
  absl::Status Start();
  void End(absl::Status status);
  // Runs the session if it waits for a time that has come.
  void Tick(Clock::time_point now);
  // A change to its rig has become durable.
  virtual void Notify(const Change& change) = 0;

  void OnWritten(bool ok) final;
  void OnCancel() final;
  const Caller& caller() const { return caller_; }

 protected:
  // `home` runs the tasks that are short and do not block.
  Session(Backend& backend, ThreadPool& home, Roster& roster,
          std::string rig_id, Caller caller, Stream& stream);

  // Runs after each task until Close(): does whatever is due, and returns when
  // it must run again.
  virtual Clock::time_point Advance(Clock::time_point now) = 0;
  // Must lead to Close().
  virtual void Stop(absl::Status status) = 0;
  virtual std::string Heartbeat() const = 0;

  // Thread-safe. Tasks are dropped once the stream is finished.
  void Post(ThreadPool& pool, std::function<void()> task);
  void Send(std::string response) { outbox_.push_back(std::move(response)); }
  // Finishes the stream after the responses that are queued.
  void Close(absl::Status status);
  void FileUnder(const std::string& rig_id);
  // Of memory, beside what every stream takes. UNAVAILABLE if it does not fit.
  absl::Status Charge(int64_t bytes);

  // Responses that the peer has not taken yet.
  size_t backlog() const { return outbox_.size() + (writing_ ? 1 : 0); }
  // When the last write began, if there was one.
  std::optional<Clock::time_point> last_write() const { return last_write_; }
  bool cancelled() const { return cancelled_; }
  const std::string& rig_id() const { return rig_id_; }
  Backend& backend() { return backend_; }
  Stream& stream() { return stream_; }

 private:
  struct Task {
    ThreadPool* pool;
    std::function<void()> run;
  };

  void Schedule(ThreadPool& pool);
  void RunTask();
  void Abandon();
  Clock::time_point Transmit(Clock::time_point now);
  Clock::time_point FinishWhenSent(Clock::time_point now);

  Backend& backend_;
  ThreadPool& home_;
  Roster& roster_;
  const Caller caller_;
  Stream& stream_;
  Allowance::Lease memory_;
  std::atomic<Clock::time_point> due_ = Clock::time_point::max();
  std::atomic<bool> cancelled_ = false;

  std::mutex mutex_;
  // The first one is running, or waits in its pool.
  std::deque<Task> tasks_;

  std::string rig_id_;
  std::deque<std::string> outbox_;
  bool writing_ = false;
  std::optional<Clock::time_point> last_write_;
  std::optional<absl::Status> closing_;
  bool finished_ = false;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_SESSION_H_
