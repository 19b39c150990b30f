// What the store needs from time to time, whatever the rigs do.
#include <algorithm>
#include <thread>

#include "absl/strings/str_cat.h"
#include "rigcal/server/log.h"
#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/rig_rows.h"
#include "rigcal/server/store/store.h"

namespace rigcal::server {
namespace {

using std::chrono::milliseconds;

// Rows changed in one transaction, during which SQLite's other writers wait.
constexpr size_t kUpkeepRows = 200;
// An uploader that lost its rig and then stayed away this long counts as new.
constexpr milliseconds kKeepEndedUploads = std::chrono::days(30);
// As large as a busy commit, so that a disk with a few bytes left is still
// full.
constexpr size_t kProbeBytes = 4 << 20;
// How soon a listener stops when told to, or connects again.
constexpr milliseconds kListenInterval{200};
// A connection that only listens would not notice that its peer is gone.
constexpr std::chrono::seconds kListenerPingInterval{5};

void BeginSilence(Journal& journal, const std::string& rig_id) {
  Transaction& transaction = journal.transaction();
  const auto header = SelectHeader(transaction, rig_id);
  if (!header.ok()) return;
  transaction.Run(
      "UPDATE rigs SET silent = 1, revision = revision + 1 WHERE rig_id = $1",
      rig_id);
  journal
      .Record(v1::Event::FINDING_RAISED, SelectCurrent(transaction, *header),
              kRigSilentMessage)
      .set_code(kRigSilentCode);
  Change change;
  change.rig_id = rig_id;
  change.events = change.estimate = true;
  journal.Announce(std::move(change));
}

// Returns how many estimates went.
size_t ThinTier(Transaction& transaction, HistoryTier tier, int64_t before_ms) {
  return transaction
      .Run(
          "DELETE FROM history WHERE (rig_key, sequence) IN ("
          "SELECT h.rig_key, h.sequence FROM history h "
          "WHERE h.tier = $1 AND h.recorded_ms < $2 AND h.sequence < ("
          "SELECT r.sequence FROM rigs r "
          "WHERE r.rig_key = h.rig_key AND r.damage = '') LIMIT $3" +
              transaction.IfPostgres(" FOR UPDATE SKIP LOCKED") +
              ") RETURNING tier",
          int64_t{tier}, before_ms, kUpkeepRows)
      .size();
}

absl::Status Listen(Connection& connection, const std::string& replica_id,
                    const std::function<void(const Change&)>& observer,
                    const std::stop_token& stop) {
  RIGCAL_RETURN_IF_ERROR(connection.Execute(kListenStatement, {}).status());
  observer(Change());  // What happened before this moment went unheard.
  auto pinged = std::chrono::steady_clock::now();
  while (!stop.stop_requested()) {
    const auto payloads = connection.AwaitNotifications(kListenInterval);
    RIGCAL_RETURN_IF_ERROR(payloads.status());
    for (const std::string& payload : *payloads) {
      for (const Change& change : ParseNotification(payload, replica_id)) {
        observer(change);
      }
    }
    if (const auto now = std::chrono::steady_clock::now();
        now - pinged > kListenerPingInterval) {
      RIGCAL_RETURN_IF_ERROR(connection.Execute("SELECT 1", {}).status());
      pinged = now;
    }
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<bool> Store::MarkSilentRigs(milliseconds silent_after) {
  bool more = false;
  RIGCAL_RETURN_IF_ERROR(Mutate([&](Journal& journal) {
    Transaction& transaction = journal.transaction();
    const Rows rows = transaction.Run(
        "SELECT rig_id FROM rigs WHERE silent = 0 AND last_upload_ms < $1 "
        "LIMIT $2" +
            transaction.IfPostgres(" FOR UPDATE SKIP LOCKED"),
        journal.now_ms() - silent_after.count(), kUpkeepRows);
    for (const Row& row : rows) BeginSilence(journal, row[0].bytes);
    more = rows.size() == kUpkeepRows;
    return absl::OkStatus();
  }));
  return more;
}

absl::StatusOr<bool> Store::Thin(const Retention& retention) {
  bool more = false;
  RIGCAL_RETURN_IF_ERROR(Mutate([&](Journal& journal) {
    Transaction& transaction = journal.transaction();
    milliseconds keep{0};
    for (const auto& [tier, time] : {std::pair(kSecondTier, retention.seconds),
                                     std::pair(kMinuteTier, retention.minutes),
                                     std::pair(kHourTier, retention.hours)}) {
      // A minute's estimate is also some second's, and so on.
      keep = std::max(keep, time);
      more |= ThinTier(transaction, tier, journal.now_ms() - keep.count()) ==
              kUpkeepRows;
    }
    transaction.Run("DELETE FROM ended_uploads WHERE ended_ms < $1",
                    journal.now_ms() - kKeepEndedUploads.count());
    return absl::OkStatus();
  }));
  return more;
}

absl::Status Store::Health() const {
  const std::lock_guard lock(health_mutex_);
  return health_;
}

void Store::SetHealth(const absl::Status& health) {
  const std::lock_guard lock(health_mutex_);
  if (health.ok() && !health_.ok()) Log(LogLevel::kInfo, "store is back");
  if (!health.ok() && health_.ok()) {
    Log(LogLevel::kError, "store is unavailable",
        {{"error", absl::StrCat(health.message())}});
  }
  health_ = health.ok() ? health
                        : absl::UnavailableError(absl::StrCat(
                              "the store is unavailable: ", health.message()));
}

void Store::Probe() {
  if (Health().ok()) {
    const absl::Status status = LastEventId().status();
    if (!status.ok()) SetHealth(status);
    return;
  }
  const std::string filler(kProbeBytes, '\0');
  absl::Status status = database_->Write([&](Transaction& transaction) {
    transaction.Run("INSERT INTO probes VALUES ($1)", Blob{filler});
    return absl::OkStatus();
  });
  if (status.ok()) {
    status = database_->Write([](Transaction& transaction) {
      transaction.Run("DELETE FROM probes");
      return absl::OkStatus();
    });
  }
  SetHealth(status);
  // A commit that seemed to fail may have taken place.
  if (status.ok()) options_.observer(Change());
}

void Store::FollowReplicas(const std::stop_token& stop) {
  while (database_->postgres() && !stop.stop_requested()) {
    // Probe() reports a database that is away.
    if (const auto connection = database_->Connect(); connection.ok()) {
      Listen(**connection, replica_id_, options_.observer, stop).IgnoreError();
    }
    if (!stop.stop_requested()) std::this_thread::sleep_for(kListenInterval);
  }
}

}  // namespace rigcal::server
