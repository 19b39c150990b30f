// Notices that a store has gone back to an earlier state, as after a failover
// to a standby that lagged, or a restored backup.
//
// Watchers hold event ids from the time that was lost. So the ids then leap to
// the clock's microseconds, past all that were ever given out, and the table
// `setbacks` notes the gap. A leap does no harm, so doubt is enough for one.
#ifndef RIGCAL_SERVER_STORE_SETBACKS_H_
#define RIGCAL_SERVER_STORE_SETBACKS_H_

#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>
#include <string>

#include "rigcal/server/store/database.h"

namespace rigcal::server {

// Thread-safe.
class Setbacks {
 public:
  // `on_proof` is called when events are certainly lost.
  Setbacks(std::function<int64_t()> now_ms, std::function<void()> on_proof)
      : now_ms_(std::move(now_ms)), on_proof_(std::move(on_proof)) {}
  Setbacks(const Setbacks&) = delete;
  ~Setbacks();

  // Comes first. An SQLite file is compared with the mark that a killed server
  // left beside it, which has its last event id, or else must be as Stop() left
  // it. PostgreSQL is looked at now and on each new connection.
  absl::Status Start(Database& database);
  // Comes last. Signs an SQLite file's time of change, and removes the mark.
  void Stop(Database& database);
  // Tells it of an id that has become durable.
  void Saw(uint64_t event_id);

  // A random number that stays with the store.
  int64_t nonce() const { return nonce_; }

  // Where a watcher who has seen the events up to `cursor` goes on. It differs
  // if some of those were lost.
  uint64_t Resume(Transaction& transaction, uint64_t cursor,
                  uint64_t last_id) const;

 private:
  void CheckFile(Transaction& transaction, const std::string& path,
                 bool is_new);
  void CheckPostgres(Transaction& transaction, bool is_starting);
  void Leap(Transaction& transaction, uint64_t highest_id);

  const std::function<int64_t()> now_ms_;
  const std::function<void()> on_proof_;
  int64_t nonce_ = 0;
  uint64_t first_id_ = 0;
  std::mutex mutex_;
  std::atomic<uint64_t> highest_id_ = 0;
  int mark_descriptor_ = -1;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_SETBACKS_H_
