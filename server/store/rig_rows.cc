#include "rigcal/server/store/rig_rows.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/seal.h"

namespace rigcal::server {
namespace {

constexpr uint64_t kEstimatesPerMinute = 60;
constexpr uint64_t kEstimatesPerHour = 3600;

absl::Status Missing(const std::string& what) {
  return absl::DataLossError("the stored " + what + " is missing");
}

absl::StatusOr<RigHeader> QueryHeader(Transaction& transaction,
                                      const std::string& rig_id,
                                      const std::string& suffix) {
  const Rows rows = transaction.Run(
      "SELECT rig_key, epoch, log_position, upload_id, last_batch, sequence, "
      "damage, CASE WHEN lost_until = last_batch THEN lost_batches ELSE 0 END "
      "FROM rigs WHERE rig_id = $1" +
          suffix,
      rig_id);
  if (rows.empty()) return NoSuchRig(rig_id);
  const Row& row = rows[0];
  return RigHeader{.rig_id = rig_id,
                   .fence = {row[0].number, row[1].number, row[2].number},
                   .upload_id = row[3].bytes,
                   .last_batch = static_cast<uint64_t>(row[4].number),
                   .lost_batches = static_cast<uint64_t>(row[7].number),
                   .sequence = static_cast<uint64_t>(row[5].number),
                   .damage = row[6].bytes};
}

HistoryTier TierOf(uint64_t sequence, std::span<const v1::Event> events) {
  if (std::any_of(events.begin(), events.end(), [&](const v1::Event& event) {
        return event.estimate_sequence() == sequence;
      })) {
    return kKeptTier;
  }
  if (sequence == 0 || sequence % kEstimatesPerMinute != 0) return kSecondTier;
  return sequence % kEstimatesPerHour == 0 ? kHourTier : kMinuteTier;
}

void WriteState(Transaction& transaction, const RigWrite& write) {
  const int64_t key = write.fence.key;
  const int64_t position = write.fence.position + 1;
  if (!write.checkpoint) {
    return InsertLog(transaction, key, position, Seal(write.batches));
  }
  transaction.Remove("batch_log", key, "log_position > 0");
  transaction.Do(
      "UPDATE rigs SET log_outside = 0 WHERE rig_key = $1 AND log_outside > 0",
      key);
  // Not an upsert, for which SQLite would read the old state.
  transaction.Remove("checkpoints", key);
  transaction.Insert("checkpoints", "rig_key, log_position, config, state", key,
                     position, Blob{Seal(write.checkpoint->config)},
                     Blob{Seal(write.checkpoint->state)});
}

void WriteNotes(Transaction& transaction, int64_t key, const RigNotes& notes) {
  transaction.Remove("batch_log", key, "log_position = 0");
  InsertLog(transaction, key, 0, Seal(notes));
}

void WriteHistory(Journal& journal, const RigWrite& write) {
  Transaction& transaction = journal.transaction();
  for (const SharedEstimate& estimate : write.estimates) {
    InsertHistory(transaction, write.fence.key, ToRow(estimate, write.events),
                  journal.now_ms());
  }
  for (const uint64_t sequence : write.trip_ends) {
    transaction.Do(
        "UPDATE history SET tier = $3 WHERE rig_key = $1 AND sequence = $2",
        write.fence.key, sequence, int64_t{kKeptTier});
  }
}

void WriteAccepted(Transaction& transaction, int64_t key,
                   const SharedEstimate& accepted) {
  const uint64_t sequence = accepted == nullptr ? 0 : accepted->sequence();
  transaction.Do("UPDATE rigs SET accepted_sequence = $2 WHERE rig_key = $1",
                 key, sequence);
  if (accepted == nullptr) return;
  transaction.Do("DELETE FROM accepted WHERE rig_key = $1 AND sequence = $2",
                 key, sequence);
  transaction.Insert("accepted", "rig_key, sequence, data_time_ns, estimate",
                     key, sequence, accepted->data_time_ns(),
                     Blob{Seal(accepted.serialized())});
}

void EndSilence(Journal& journal, const RigWrite& write) {
  journal.transaction().Do("UPDATE rigs SET silent = 0 WHERE rig_key = $1",
                           write.fence.key);
  journal
      .Record(v1::Event::FINDING_CLEARED, *write.current,
              "Samples are arriving again.")
      .set_code(kRigSilentCode);
}

// Passes the fence. `advanced` gets a row for WriteRows() if it was up to date.
void Advance(Journal& journal, const RigWrite& write, Rows& advanced) {
  const Fence& fence = write.fence;
  journal.transaction().Ask(
      &advanced,
      "UPDATE rigs SET log_position = log_position + 1, "
      "revision = revision + 1, sequence = $4, "
      "last_batch = CASE WHEN $5 > last_batch THEN $5 ELSE last_batch END, "
      "last_upload_ms = CASE WHEN $6 > 0 THEN $6 ELSE last_upload_ms END "
      "WHERE rig_key = $1 AND epoch = $2 AND log_position = $3 AND rig_id = $7 "
      "RETURNING revision, silent",
      fence.key, fence.epoch, fence.position, write.current->sequence(),
      write.last_batch.value_or(0),
      write.sample_count > 0 ? journal.now_ms() : 0, write.rig_id);
}

void WriteRows(Journal& journal, RigWrite& write, const Row& advanced) {
  Transaction& transaction = journal.transaction();
  const int64_t key = write.fence.key;
  const bool was_silent = advanced[1].number != 0;
  const bool silence_ends = was_silent && write.sample_count > 0;

  WriteState(transaction, write);
  if (write.notes) WriteNotes(transaction, key, *write.notes);
  WriteHistory(journal, write);
  if (write.accepted) WriteAccepted(transaction, key, *write.accepted);
  if (silence_ends) EndSilence(journal, write);
  for (v1::Event& event : write.events) journal.Record(&event);

  const bool events = silence_ends || !write.events.empty();
  if (!events && write.estimates.empty()) return;
  // A reader adds RIG_SILENT to the estimate of a rig that stays silent.
  const bool stays_silent = was_silent && !silence_ends;
  journal.Announce({.rig_id = write.rig_id,
                    .events = events,
                    .estimate = true,
                    .current = stays_silent ? nullptr : write.current,
                    .version = {key, advanced[0].number}});
}

}  // namespace

absl::Status NoSuchRig(const std::string& rig_id) {
  return absl::NotFoundError("there is no rig \"" + rig_id +
                             "\": `rigcal list` shows those there are");
}

absl::StatusOr<RigHeader> SelectHeader(Transaction& transaction,
                                       const std::string& rig_id) {
  return QueryHeader(transaction, rig_id, "");
}

absl::StatusOr<RigHeader> LockHeader(Transaction& transaction,
                                     const std::string& rig_id) {
  return QueryHeader(transaction, rig_id,
                     transaction.IfPostgres(" FOR UPDATE"));
}

absl::Status CheckNotEnded(Transaction& transaction, const std::string& rig_id,
                           const std::string& upload_id) {
  if (transaction.Number("SELECT count(*) FROM ended_uploads "
                         "WHERE rig_id = $1 AND upload_id = $2",
                         rig_id, upload_id) == 0) {
    return absl::OkStatus();
  }
  return absl::AbortedError(
      "rig \"" + rig_id +
      "\" was deleted, or taken over by a newer upload, since this upload "
      "began. Check that no two vehicles share the id");
}

absl::StatusOr<v1::RigConfig> SelectConfig(Transaction& transaction,
                                           int64_t key) {
  Rows rows =
      transaction.Run("SELECT config FROM checkpoints WHERE rig_key = $1", key);
  if (rows.empty()) return Missing("config");
  v1::RigConfig config;
  RIGCAL_RETURN_IF_ERROR(
      Unseal(std::move(rows[0][0].bytes), "config", &config));
  return config;
}

absl::StatusOr<RigNotes> SelectNotes(Transaction& transaction, int64_t key) {
  Rows rows = transaction.Run(
      "SELECT batches FROM batch_log WHERE rig_key = $1 AND log_position = 0",
      key);
  RigNotes notes;
  if (!rows.empty()) {
    RIGCAL_RETURN_IF_ERROR(Unseal(std::move(rows[0][0].bytes),
                                  "record of uploads and parts", &notes));
  }
  return notes;
}

absl::StatusOr<v1::Estimate> SelectEstimate(Transaction& transaction,
                                            int64_t key, uint64_t sequence,
                                            bool accepted) {
  Rows rows = transaction.Run(
      absl::StrCat("SELECT estimate FROM ", accepted ? "accepted" : "history",
                   " WHERE rig_key = $1 AND sequence = $2"),
      key, sequence);
  const std::string what =
      absl::StrCat(accepted ? "accepted " : "", "estimate ", sequence);
  if (rows.empty()) return Missing(what);
  v1::Estimate estimate;
  RIGCAL_RETURN_IF_ERROR(Unseal(std::move(rows[0][0].bytes), what, &estimate));
  return estimate;
}

absl::StatusOr<StoredRig> SelectState(Transaction& transaction,
                                      RigHeader header, const Fence& known,
                                      LogPart outside) {
  const Fence fence = header.fence;
  StoredRig stored;
  stored.header = std::move(header);
  int64_t position = known.key == fence.key ? known.position : 0;
  Rows checkpoint = transaction.Run(
      "SELECT log_position, state FROM checkpoints "
      "WHERE rig_key = $1 AND log_position > $2",
      fence.key, position);
  if (!checkpoint.empty()) {
    position = checkpoint[0][0].number;
    std::string& state = checkpoint[0][1].bytes;
    RIGCAL_RETURN_IF_ERROR(Unseal(state, "estimator state"));
    auto config = SelectConfig(transaction, fence.key);
    RIGCAL_RETURN_IF_ERROR(config.status());
    stored.checkpoint = {*std::move(config), std::move(state)};
  } else if (position == 0) {
    return Missing("estimator state");
  }
  for (Row& row : transaction.Run(
           "SELECT log_position, batches FROM batch_log "
           "WHERE rig_key = $1 AND log_position > $2 ORDER BY log_position",
           fence.key, position)) {
    outside[row[0].number] = std::move(row[1].bytes);
  }
  for (; position < fence.position && outside.contains(position + 1);
       ++position) {
    std::string& batches = outside[position + 1];
    RIGCAL_RETURN_IF_ERROR(Unseal(batches, "log of batches"));
    stored.log.push_back(std::move(batches));
  }
  if (position != fence.position) return Missing("log of batches, or a part,");
  auto notes = SelectNotes(transaction, fence.key);
  RIGCAL_RETURN_IF_ERROR(notes.status());
  stored.notes = *std::move(notes);
  return stored;
}

HistoryRow ToRow(const SharedEstimate& estimate,
                 std::span<const v1::Event> events) {
  return {estimate->sequence(), estimate->data_time_ns(),
          TierOf(estimate->sequence(), events), Seal(estimate.serialized())};
}

void InsertHistory(Transaction& transaction, int64_t key, const HistoryRow& row,
                   int64_t recorded_ms) {
  transaction.Insert(
      "history", "rig_key, sequence, data_time_ns, tier, recorded_ms, estimate",
      key, row.sequence, row.data_time_ns, int64_t{row.tier}, recorded_ms,
      Blob{row.sealed});
}

void InsertLog(Transaction& transaction, int64_t key, int64_t position,
               const std::string& sealed) {
  transaction.Insert("batch_log", "rig_key, log_position, batches", key,
                     position, Blob{sealed});
}

std::vector<absl::Status> ApplyWrites(Journal& journal,
                                      std::span<RigWrite* const> writes) {
  std::vector<Rows> advanced(writes.size());
  for (size_t i = 0; i < writes.size(); ++i) {
    Advance(journal, *writes[i], advanced[i]);
  }
  journal.transaction().Sync();
  std::vector<absl::Status> fates(writes.size());
  for (size_t i = 0; i < writes.size(); ++i) {
    if (advanced[i].empty()) {
      fates[i] = absl::AbortedError("the rig has changed meanwhile");
    } else {
      WriteRows(journal, *writes[i], advanced[i][0]);
    }
  }
  return fates;
}

void RecordLoss(Journal& journal, const v1::Estimate& current,
                const std::string& what) {
  journal.Record(v1::Event::BATCHES_LOST, current,
                 "The store went back to an earlier state, as after a failover "
                 "or a restored backup, and no longer has " +
                     what + ". The rig goes on from what is left.");
  journal.Announce(
      {.rig_id = current.rig_id(), .events = true, .estimate = true});
}

}  // namespace rigcal::server
