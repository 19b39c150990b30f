// Whether and when a broken stream is opened again.
#ifndef RIGCAL_CLIENT_INTERNAL_LINK_H_
#define RIGCAL_CLIENT_INTERNAL_LINK_H_

#include <chrono>
#include <memory>
#include <optional>
#include <random>

#include "absl/status/statusor.h"
#include "rigcal/client/connection.h"
#include "rigcal/client/internal/call.h"

namespace rigcal::client::internal {

// Whether two errors differ in no more than their figures.
bool HaveSameCause(const absl::Status& a, const absl::Status& b);

// Follows the streams of one uploader or watcher, one after the other, and
// tells the options' on_link_change of them.
class Link {
 public:
  // The options must outlive it.
  explicit Link(const ConnectionOptions& options) : options_(options) {}

  // A connection for the next stream, with its files read again.
  absl::StatusOr<std::shared_ptr<const Connection>> Connect() const;

  // The stream has brought a response. `progress` if that moved the upload or
  // the watch forward, which an opening or a heartbeat does not.
  void OnResponse(bool progress);
  bool answered() const { return answered_at_.has_value(); }

  // Whether a new stream may fare better than this one, which ended so.
  bool IsTransient(const absl::Status& why) const;
  // Whether it ended for a token that has been refused for longer than a
  // rotation takes.
  bool IsShutOut(const absl::Status& why) const;
  // Ends the stream for a transient cause. Returns the wait before the next:
  // it grows, and is spread so that a fleet does not return all at once.
  std::chrono::milliseconds Lose(const absl::Status& why);

 private:
  // A restart is bridged within a fraction of a second, and a long outage
  // within a few seconds of its end.
  static constexpr std::chrono::milliseconds kShortestWait{100};
  static constexpr std::chrono::milliseconds kLongestWait{5000};

  bool TokenMayBeRotating() const;
  void Tell(const absl::Status& link);

  const ConnectionOptions& options_;
  bool ever_answered_ = false;
  // Of the present stream.
  std::optional<Clock::time_point> answered_at_;
  // The first refusal of the token since the last response.
  std::optional<Clock::time_point> refused_at_;
  absl::Status told_;
  std::chrono::milliseconds wait_limit_ = kShortestWait;
  std::minstd_rand random_{std::random_device()()};
};

}  // namespace rigcal::client::internal

#endif  // RIGCAL_CLIENT_INTERNAL_LINK_H_
