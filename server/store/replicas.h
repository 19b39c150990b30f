// How the replicas of a PostgreSQL store learn of each other's changes.
//
// A transaction with NOTIFY holds a lock on the whole cluster until it is on
// the disk. So changes are told after their commit, many at a time, in
// transactions that write nothing. A replica may die in between, and so the
// listeners also look for events by themselves.
#ifndef RIGCAL_SERVER_STORE_REPLICAS_H_
#define RIGCAL_SERVER_STORE_REPLICAS_H_

#include <condition_variable>
#include <functional>
#include <map>
#include <mutex>
#include <span>
#include <string>
#include <thread>

#include "rigcal/server/store/database.h"
#include "rigcal/server/store/records.h"
#include "rigcal/server/store/setbacks.h"

namespace rigcal::server {

// Thread-safe.
class Replicas {
 public:
  using Observer = std::function<void(const Change&)>;

  Replicas(Database& database, Setbacks& setbacks, Observer observer);

  // Does not block.
  void Tell(std::span<const Change> changes);
  // Tells the observer of the others' changes until `stop`.
  void Follow(const std::stop_token& stop);

 private:
  void KeepTelling(const std::stop_token& stop);
  absl::Status Listen(Connection& connection, const std::stop_token& stop);
  absl::Status LookForEvents(Connection& connection, int64_t& cursor);

  Database& database_;
  Setbacks& setbacks_;
  const Observer observer_;
  // Lets this replica skip its own notifications.
  const std::string id_;
  std::mutex mutex_;
  std::condition_variable_any wake_;
  // The flags of each rig's changes.
  std::map<std::string, int> untold_;
  std::jthread teller_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_REPLICAS_H_
