// Everything that outlives a server: in memory, in SQLite or in PostgreSQL.
//
// A calibrator is deterministic, so a rig's state is stored as a checkpoint and
// a log of the batches since. Estimates and events are written in the same
// transaction as the batches that made them, so none is lost or doubled.
#ifndef RIGCAL_SERVER_STORE_STORE_H_
#define RIGCAL_SERVER_STORE_STORE_H_

#include <array>
#include <chrono>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <stop_token>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/server/store/records.h"
#include "rigcal/server/store/retention.h"

namespace rigcal::server {

class Database;
class Journal;
class Replicas;
class Setbacks;
class SideLog;
class Transaction;
struct Progress;

// Milliseconds since 1970.
int64_t WallClockMs();

struct StoreOptions {
  // "memory", a postgresql:// URL, or the path of an SQLite file.
  std::string location;
  // Told of each change after its commit, on any thread. It must not block.
  std::function<void(const Change&)> observer = [](const Change&) {};
  std::function<int64_t()> now_ms = WallClockMs;
};

// Thread-safe; every call but Health() blocks. Any may return UNAVAILABLE,
// after which it is unknown whether a write took place.
class Store {
 public:
  // Creates or migrates the tables.
  static absl::StatusOr<std::unique_ptr<Store>> Open(StoreOptions options);
  // Leaves all in the database, if that takes no more than a moment.
  ~Store();

  // Makes a rig from its first write, which has a checkpoint and an estimate.
  // Does nothing if it exists. RESOURCE_EXHAUSTED if there are `max_rigs`.
  absl::Status Create(RigWrite first, const std::string& upload_id,
                      int64_t max_rigs);
  // Gives the rig to an upload's stream, and fences off all earlier streams.
  // ABORTED, here and in Create(), for an upload that has lost the rig.
  absl::StatusOr<RigHeader> Claim(const std::string& rig_id,
                                  const std::string& upload_id,
                                  uint64_t acknowledged_batch);
  // Stores writes to many rigs with one commit, and returns the fate of each:
  // ABORTED for one whose fence is out of date.
  std::vector<absl::Status> Write(std::span<RigWrite* const> writes);
  // A cheaper way that does not wait for the database. A write without a fate
  // was passed over, and needs Write(). All are, unless MayAppend().
  std::vector<std::optional<absl::Status>> Append(
      std::span<RigWrite* const> writes);
  bool MayAppend(const RigWrite& write) const;
  // Locks the rig against all writers, shows `step` what it has gained since
  // `known`, and stores the write that `step` returns.
  absl::Status Amend(
      const std::string& rig_id, const Fence& known,
      const std::function<absl::StatusOr<RigWrite>(const StoredRig&)>& step);
  absl::Status Delete(const std::string& rig_id);
  // Notes for readers, beside the rig's record, what is wrong with it. An empty
  // text removes the note.
  absl::Status MarkDamage(const std::string& rig_id, const std::string& damage);

  // NOT_FOUND and DATA_LOSS are for that rig alone.
  absl::StatusOr<RigHeader> ReadHeader(const std::string& rig_id);
  // ABORTED if the upload was replaced, or its rig deleted.
  absl::Status CheckUpload(const std::string& rig_id,
                           const std::string& upload_id);
  absl::StatusOr<StoredConfig> ReadConfig(const std::string& rig_id);
  // The whole state, or what a reader at `known` lacks.
  absl::StatusOr<StoredRig> Load(const std::string& rig_id,
                                 const Fence& known = {});

  // A page fits in one message, so it may hold fewer than `limit` items.
  absl::StatusOr<VersionedRig> GetRig(const std::string& rig_id);
  absl::StatusOr<Page<VersionedRig>> ListRigs(const std::string& after_id,
                                              int limit,
                                              const RigPatterns& rigs);
  // Each rig's estimate as GetRig() has it, in `current` and `version`, which
  // stay empty if there is none.
  absl::Status ReadEstimates(std::span<Change> changes);
  absl::StatusOr<Page<v1::Estimate>> ListHistory(const HistoryQuery& query);
  // The last estimate of each trip.
  absl::StatusOr<Page<v1::Estimate>> ListTrips(const TripQuery& query);
  // As FleetView::SampleHistory().
  absl::StatusOr<std::vector<v1::Estimate>> SampleHistory(
      const std::string& rig_id, uint64_t after_sequence, int count);
  absl::StatusOr<EventPage> ListEvents(const EventQuery& query);
  absl::StatusOr<uint64_t> LastEventId();

  // These three do a bounded amount of work, and return whether more is left.
  // They are for one thread.
  absl::StatusOr<bool> MarkSilentRigs(std::chrono::milliseconds silent_after);
  absl::StatusOr<bool> Thin(const Retention& retention);
  // Brings what Append() took into the database: what is due, or `all`.
  absl::StatusOr<bool> Settle(bool all = false);

  // Not OK from a write that fails until a Probe() that succeeds.
  absl::Status Health() const;
  void Probe();
  StoreTroubles troubles() const;
  // Tells the observer of other replicas' changes until `stop`. Returns at once
  // for a store that cannot be shared.
  void FollowReplicas(const std::stop_token& stop);

 private:
  Store(StoreOptions options, std::unique_ptr<Database> database);
  absl::Status Start();
  // Runs a writing transaction that may change these rigs, and then tells the
  // observer. If it meets a damaged page, `body` is run once more.
  absl::Status Mutate(std::span<const std::string> rig_ids,
                      const std::function<absl::Status(Journal&)>& body);
  absl::Status CutLog(const std::string& rig_id, int64_t position);

  std::optional<Progress> Ahead(const std::string& rig_id) const;
  // For an event about the rig.
  v1::Estimate Current(const std::string& rig_id);
  absl::Status SettleRigs(std::span<const std::string> rig_ids);
  // Before a rig's history is read.
  void SettleIfAhead(const std::string& rig_id);
  absl::StatusOr<bool> ThinTier(int tier, int64_t before_ms);

  void SetHealth(const absl::Status& health);
  void Count(const absl::Status& error);
  void CountSetback();

  const StoreOptions options_;
  const std::unique_ptr<Database> database_;
  const std::unique_ptr<Setbacks> setbacks_;
  // Only for an SQLite file. Its mutex spans a writing transaction and what the
  // side log learns from it.
  std::unique_ptr<SideLog> side_log_;
  std::mutex side_log_mutex_;
  // Only for PostgreSQL.
  std::unique_ptr<Replicas> replicas_;

  // For each tier, the time before which Thin() has left only what must stay,
  // and the calls until it looks at that again.
  std::array<int64_t, 3> thinned_until_ms_ = {};
  int64_t calls_until_review_ = -1;

  mutable std::mutex health_mutex_;
  absl::Status health_;
  StoreTroubles troubles_;
  int64_t next_log_ms_ = 0;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_STORE_H_
