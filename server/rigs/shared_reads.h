// Reads the store once for all the watchers of a replica.
#ifndef RIGCAL_SERVER_RIGS_SHARED_READS_H_
#define RIGCAL_SERVER_RIGS_SHARED_READS_H_

#include <atomic>
#include <deque>
#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>

#include "rigcal/server/rigs/thread_pool.h"
#include "rigcal/server/store/store.h"

namespace rigcal::server {

// Thread-safe.
class SharedReads {
 public:
  using Deliver = std::function<void(const Change&)>;

  explicit SharedReads(Store& store) : store_(store) {}

  // Hands the change on with the rig's estimate, if that can be read. Those of
  // one rig that wait together become one. Does not block.
  void Complete(const Change& change, Deliver deliver);

  // Comes before watchers hear of new events. Does not block.
  void ExpectEvents() { is_stale_ = true; }
  // As the store's, for a watcher. One who keeps up is served from memory.
  absl::StatusOr<EventPage> ListEvents(const EventQuery& query);

  void Stop() { thread_.Stop(); }

 private:
  void CompleteAll(const Deliver& deliver);
  absl::Status Refresh();
  std::optional<EventPage> FromMemory(const EventQuery& query) const;

  Store& store_;
  std::mutex changes_mutex_;
  std::unordered_map<std::string, Change> incomplete_;

  std::atomic<bool> is_stale_ = true;
  std::mutex events_mutex_;
  // Every event after the first id, up to the second.
  std::deque<v1::Event> events_;
  std::optional<uint64_t> after_id_;
  uint64_t last_id_ = 0;

  ThreadPool thread_{"relay", 1};
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_SHARED_READS_H_
