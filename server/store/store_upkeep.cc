// What the store needs from time to time, whatever the rigs do.
#include <algorithm>

#include "absl/strings/str_cat.h"
#include "rigcal/server/log.h"
#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/replicas.h"
#include "rigcal/server/store/rig_rows.h"
#include "rigcal/server/store/side_log.h"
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
// Thin() looks again at the estimates that had to stay after a call for each so
// many rigs, which makes parked rigs cost next to nothing.
constexpr int64_t kRigsPerCall = 100;
// Errors are all counted, but logged no more often than this.
constexpr int64_t kLogIntervalMs = 10'000;

void BeginSilence(Journal& journal, const v1::Estimate& current,
                  int64_t before_ms) {
  if (journal.transaction().Number(
          "UPDATE rigs SET silent = 1, revision = revision + 1 "
          "WHERE rig_key IN (SELECT rig_key FROM rigs WHERE rig_id = $1 "
          "AND silent = 0 AND last_upload_ms < $2" +
              journal.transaction().IfPostgres(" FOR UPDATE SKIP LOCKED") +
              ") RETURNING 1",
          current.rig_id(), before_ms) == 0) {
    return;
  }
  journal.Record(v1::Event::FINDING_RAISED, current, kRigSilentMessage)
      .set_code(kRigSilentCode);
  journal.Announce(
      {.rig_id = current.rig_id(), .events = true, .estimate = true});
}

// The rigs' keys, sequences and times of rows that may go, the oldest first.
Rows SelectExpired(Transaction& transaction, int tier, int64_t from_ms,
                   int64_t before_ms) {
  return transaction.Run(
      "SELECT h.rig_key, h.sequence, h.recorded_ms FROM history h "
      "WHERE h.tier = $1 AND h.recorded_ms >= $2 AND h.recorded_ms < $3 "
      "AND h.sequence < (SELECT r.sequence FROM rigs r "
      "WHERE r.rig_key = h.rig_key AND r.damage = '') "
      "ORDER BY h.recorded_ms LIMIT $4",
      tier, from_ms, before_ms, kUpkeepRows);
}

// Runs `attempt` on all the items. If that meets damage, it runs it on each, so
// that the others get done, and tells `failed` which did not.
template <typename Item, typename Attempt, typename Failed>
absl::Status AroundDamage(const std::vector<Item>& items,
                          const Attempt& attempt, const Failed& failed) {
  if (items.empty()) return absl::OkStatus();
  absl::Status status = attempt(std::span(items));
  if (status.ok() || absl::IsUnavailable(status)) return status;
  for (const Item& item : items) {
    status = attempt(std::span(&item, 1));
    if (absl::IsUnavailable(status)) return status;
    if (!status.ok()) failed(item, status);
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<bool> Store::MarkSilentRigs(milliseconds silent_after) {
  const int64_t before_ms = options_.now_ms() - silent_after.count();
  std::vector<std::string> rig_ids;
  RIGCAL_RETURN_IF_ERROR(database_->Read([&](Transaction& transaction) {
    // The rows of rigs that are ahead only seem old.
    const size_t limit = kUpkeepRows + (side_log_ ? side_log_->size() : 0);
    const auto take = [&](Rows rows) {
      for (Row& row : rows) {
        const std::optional<Progress> ahead = Ahead(row[0].bytes);
        if (rig_ids.size() < kUpkeepRows &&
            (!ahead || ahead->last_upload_ms < before_ms)) {
          rig_ids.push_back(std::move(row[0].bytes));
        }
      }
    };
    const std::string select =
        "SELECT rig_id FROM rigs WHERE silent = 0 AND last_upload_ms < $1 ";
    take(transaction.Run(select + "LIMIT $2", before_ms, limit));
    if (transaction.TakeDamage().ok()) return absl::OkStatus();
    for (const Row& key :
         transaction.Run("SELECT rig_key FROM rigs WHERE silent = 0")) {
      take(transaction.Run(select + "AND rig_key = $2", before_ms,
                           key[0].number));
      transaction.TakeDamage().IgnoreError();
    }
    return absl::OkStatus();
  }));
  size_t failures = 0;
  const auto mark = [&](std::span<const std::string> some) {
    std::vector<v1::Estimate> estimates;
    for (const std::string& rig_id : some) estimates.push_back(Current(rig_id));
    return Mutate(some, [&](Journal& journal) {
      for (const v1::Estimate& current : estimates) {
        BeginSilence(journal, current, before_ms);
      }
      return absl::OkStatus();
    });
  };
  RIGCAL_RETURN_IF_ERROR(
      AroundDamage(rig_ids, mark, [&](auto&&...) { ++failures; }));
  return rig_ids.size() == kUpkeepRows && failures < kUpkeepRows;
}

absl::StatusOr<bool> Store::ThinTier(int tier, int64_t before_ms) {
  int64_t& from_ms = thinned_until_ms_.at(tier);
  if (from_ms >= before_ms) return false;
  Rows expired;
  int64_t next_ms = before_ms;
  RIGCAL_RETURN_IF_ERROR(database_->Read([&](Transaction& transaction) {
    expired = SelectExpired(transaction, tier, from_ms, before_ms);
    if (!transaction.TakeDamage().ok()) {
      // It creeps past a damaged page, a moment at a time.
      next_ms =
          1 + std::max(from_ms, transaction.Number(
                                    "SELECT min(recorded_ms) FROM history "
                                    "WHERE tier = $1 AND recorded_ms >= $2",
                                    tier, from_ms));
      if (!transaction.TakeDamage().ok()) next_ms += (before_ms - next_ms) / 2;
      next_ms = std::min(next_ms, before_ms);
      expired = SelectExpired(transaction, tier, from_ms, next_ms);
      transaction.TakeDamage().IgnoreError();
    }
    return absl::OkStatus();
  }));
  if (expired.size() == kUpkeepRows) next_ms = expired.back()[2].number;
  const auto remove = [&](std::span<const Row> rows) {
    return Mutate({}, [&](Journal& journal) {
      Transaction& transaction = journal.transaction();
      for (const Row& row : rows) {
        transaction.Do(
            "DELETE FROM history WHERE (rig_key, sequence) IN (SELECT rig_key, "
            "sequence FROM history WHERE rig_key = $1 AND sequence = $2 "
            "AND tier = $3" +
                transaction.IfPostgres(" FOR UPDATE SKIP LOCKED") + ")",
            row[0].number, row[1].number, tier);
      }
      return absl::OkStatus();
    });
  };
  RIGCAL_RETURN_IF_ERROR(
      AroundDamage(expired, remove, [&](const Row& row, const absl::Status&) {
        next_ms = std::max(next_ms, row[2].number + 1);
      }));
  from_ms = next_ms;
  return from_ms < before_ms;
}

absl::StatusOr<bool> Store::Thin(const Retention& retention) {
  const int64_t now_ms = options_.now_ms();
  if (calls_until_review_ < 0) {
    thinned_until_ms_ = {};
    const int64_t ended_ms = now_ms - kKeepEndedUploads.count();
    bool any_ended = false;
    database_
        ->Read([&](Transaction& transaction) {
          calls_until_review_ =
              transaction.Number("SELECT max(rig_key) FROM rigs") /
              kRigsPerCall;
          any_ended =
              transaction.Number(
                  "SELECT 1 FROM ended_uploads WHERE ended_ms < $1 LIMIT 1",
                  ended_ms) != 0;
          return absl::OkStatus();
        })
        .IgnoreError();
    if (any_ended) {
      Mutate({}, [&](Journal& journal) {
        journal.transaction().Do(
            "DELETE FROM ended_uploads WHERE ended_ms < $1", ended_ms);
        return absl::OkStatus();
      }).IgnoreError();
    }
    calls_until_review_ = std::max<int64_t>(calls_until_review_, 0);
  }
  bool more = false;
  milliseconds keep{0};
  for (const auto& [tier, time] : {std::pair(kSecondTier, retention.seconds),
                                   std::pair(kMinuteTier, retention.minutes),
                                   std::pair(kHourTier, retention.hours)}) {
    // A minute's estimate is also some second's, and so on.
    keep = std::max(keep, time);
    const auto left = ThinTier(static_cast<int>(tier), now_ms - keep.count());
    RIGCAL_RETURN_IF_ERROR(left.status());
    more |= *left;
  }
  if (!more) --calls_until_review_;
  return more;
}

absl::Status Store::SettleRigs(std::span<const std::string> rig_ids) {
  const std::lock_guard lock(side_log_mutex_);
  SideLog::Visit visit(*side_log_, rig_ids, /*hold=*/false);
  absl::Status status = database_->Write([&](Transaction& transaction) {
    visit.Begin(transaction);
    return absl::OkStatus();
  });
  if (status.ok()) visit.Committed(options_.now_ms());
  if (absl::IsUnavailable(status)) SetHealth(status);
  return status;
}

void Store::SettleIfAhead(const std::string& rig_id) {
  // While the disk is full, the history is read as far as it goes.
  if (Ahead(rig_id) && absl::IsDataLoss(SettleRigs({&rig_id, 1}))) {
    SettleRigs({&rig_id, 1}).IgnoreError();
  }
}

absl::StatusOr<bool> Store::Settle(bool all) {
  if (side_log_ == nullptr) return false;
  const SideLog::Chores chores = side_log_->DueChores(options_.now_ms(), all);
  const auto postpone = [this](const std::string& rig_id, const absl::Status&) {
    side_log_->Postpone(rig_id, options_.now_ms());
  };
  const auto move_in = [this](std::span<const std::string> rig_ids) {
    return Mutate(rig_ids, [&](Journal& journal) {
      side_log_->MoveIn(journal.transaction(), rig_ids[0]);
      return absl::OkStatus();
    });
  };
  RIGCAL_RETURN_IF_ERROR(AroundDamage(
      chores.settle, std::bind_front(&Store::SettleRigs, this), postpone));
  RIGCAL_RETURN_IF_ERROR(AroundDamage(chores.move_in, move_in, postpone));
  side_log_->RemoveUnusedFiles();
  return chores.more;
}

void Store::Count(const absl::Status& error) {
  const bool is_damage = absl::IsDataLoss(error);
  const int64_t now_ms = options_.now_ms();
  const std::lock_guard lock(health_mutex_);
  ++troubles_.errors;
  if (is_damage) ++troubles_.damage;
  // SetHealth() tells of a store that is away.
  if (absl::IsUnavailable(error) || now_ms < next_log_ms_) return;
  next_log_ms_ = now_ms + kLogIntervalMs;
  Log(LogLevel::kError, is_damage ? "store is damaged" : "store error",
      {{"error", absl::StrCat(error.message())}});
}

void Store::CountSetback() {
  const std::lock_guard lock(health_mutex_);
  ++troubles_.setbacks;
}

StoreTroubles Store::troubles() const {
  const std::lock_guard lock(health_mutex_);
  return troubles_;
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
  if (replicas_ != nullptr) replicas_->Follow(stop);
}

}  // namespace rigcal::server
