// Follows one rig or all on a rigcal-server, over a link that may break.
#ifndef RIGCAL_CLIENT_WATCHER_H_
#define RIGCAL_CLIENT_WATCHER_H_

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/client/connection.h"
#include "rigcal/client/records.h"

namespace rigcal::client {

struct WatchOptions {
  // Empty for every rig that the token may read. A rig that does not exist yet
  // is waited for.
  std::string rig_id;
  // Delivers every event after this one; 0 for all that are stored. By default,
  // events start at first contact.
  std::optional<uint64_t> after_event_id;
};

struct WatchUpdate {
  // The newest estimate of each rig that has changed.
  std::vector<RigEstimate> estimates;
  std::vector<RigEvent> events;
  // The server's store went back to an earlier state: a failover, or a restored
  // backup. What was delivered before may be gone from it, and sequences may
  // repeat. It may be the only news.
  bool store_went_back = false;
};

// Begins with the current estimates. After any break it reconnects with backoff
// and resumes: estimates may be skipped, but no event is missed or repeated.
// It has no thread, and works only inside its calls. Not thread-safe.
class Watcher {
 public:
  // Checks the options, and does not touch the network.
  static absl::StatusOr<Watcher> Create(ConnectionOptions connection,
                                        WatchOptions options);

  Watcher(Watcher&&) noexcept;
  Watcher& operator=(Watcher&&) noexcept;
  ~Watcher();

  // OK once the server has answered. Otherwise why not, as soon as an attempt
  // has failed and `patience` has passed.
  absl::Status WaitUntilConnected(std::chrono::milliseconds patience = {});

  // Waits for news, and returns an empty update if there is none in time. An
  // error means that the server has refused the watch for good.
  absl::StatusOr<WatchUpdate> Next(std::chrono::milliseconds timeout);

 private:
  class State;
  explicit Watcher(std::unique_ptr<State> state);
  std::unique_ptr<State> state_;
};

}  // namespace rigcal::client

#endif  // RIGCAL_CLIENT_WATCHER_H_
