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
      "damage FROM rigs WHERE rig_id = $1" +
          suffix,
      rig_id);
  if (rows.empty()) return NoSuchRig(rig_id);
  const Row& row = rows[0];
  return RigHeader{.rig_id = rig_id,
                   .fence = {row[0].number, row[1].number, row[2].number},
                   .upload_id = row[3].bytes,
                   .last_batch = static_cast<uint64_t>(row[4].number),
                   .sequence = static_cast<uint64_t>(row[5].number),
                   .damage = row[6].bytes};
}

HistoryTier TierOf(uint64_t sequence, const std::vector<v1::Event>& events) {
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
    transaction.Run("INSERT INTO batch_log VALUES ($1, $2, $3)", key, position,
                    Blob{Seal(write.batches)});
    return;
  }
  transaction.Run(
      "DELETE FROM batch_log WHERE rig_key = $1 AND log_position > 0", key);
  // Not an upsert, for which SQLite would read the old state.
  transaction.Run("DELETE FROM checkpoints WHERE rig_key = $1", key);
  transaction.Run("INSERT INTO checkpoints VALUES ($1, $2, $3, $4)", key,
                  position, Blob{Seal(write.checkpoint->config)},
                  Blob{Seal(write.checkpoint->state)});
}

void WriteNotes(Transaction& transaction, int64_t key, const RigNotes& notes) {
  transaction.Run(
      "INSERT INTO batch_log VALUES ($1, 0, $2) "
      "ON CONFLICT (rig_key, log_position) DO UPDATE "
      "SET batches = excluded.batches",
      key, Blob{Seal(notes)});
}

void WriteHistory(Journal& journal, const RigWrite& write) {
  Transaction& transaction = journal.transaction();
  for (const SharedEstimate& estimate : write.estimates) {
    transaction.Run("INSERT INTO history VALUES ($1, $2, $3, $4, $5, $6)",
                    write.fence.key, estimate->sequence(),
                    estimate->data_time_ns(),
                    int64_t{TierOf(estimate->sequence(), write.events)},
                    journal.now_ms(), Blob{Seal(*estimate)});
  }
  for (const uint64_t sequence : write.trip_ends) {
    transaction.Run(
        "UPDATE history SET tier = $3 WHERE rig_key = $1 AND sequence = $2",
        write.fence.key, sequence, int64_t{kKeptTier});
  }
}

void WriteAccepted(Transaction& transaction, int64_t key,
                   const SharedEstimate& accepted) {
  transaction.Run("UPDATE rigs SET accepted_sequence = $2 WHERE rig_key = $1",
                  key, accepted == nullptr ? 0 : accepted->sequence());
  if (accepted == nullptr) return;
  transaction.Run(
      "INSERT INTO accepted VALUES ($1, $2, $3, $4) "
      "ON CONFLICT (rig_key, sequence) DO UPDATE "
      "SET estimate = excluded.estimate",
      key, accepted->sequence(), accepted->data_time_ns(),
      Blob{Seal(*accepted)});
}

void EndSilence(Journal& journal, const RigWrite& write) {
  journal.transaction().Run("UPDATE rigs SET silent = 0 WHERE rig_key = $1",
                            write.fence.key);
  journal
      .Record(v1::Event::FINDING_CLEARED, *write.current,
              "Samples are arriving again.")
      .set_code(kRigSilentCode);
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

v1::Estimate SelectCurrent(Transaction& transaction, const RigHeader& header) {
  v1::Estimate current =
      SelectEstimate(transaction, header.fence.key, header.sequence)
          .value_or(v1::Estimate());
  current.set_rig_id(header.rig_id);
  current.set_sequence(header.sequence);
  return current;
}

absl::StatusOr<StoredRig> SelectState(Transaction& transaction,
                                      RigHeader header, const Fence& known) {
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
    if (row[0].number != position + 1) break;
    ++position;
    RIGCAL_RETURN_IF_ERROR(Unseal(row[1].bytes, "log of batches"));
    stored.log.push_back(std::move(row[1].bytes));
  }
  if (position != fence.position) return Missing("log of batches, or a part,");
  auto notes = SelectNotes(transaction, fence.key);
  RIGCAL_RETURN_IF_ERROR(notes.status());
  stored.notes = *std::move(notes);
  return stored;
}

absl::Status ApplyWrite(Journal& journal, RigWrite& write) {
  Transaction& transaction = journal.transaction();
  const Fence& fence = write.fence;
  const bool has_samples = write.sample_count > 0;
  const Rows rows = transaction.Run(
      "UPDATE rigs SET log_position = log_position + 1, "
      "revision = revision + 1, sequence = $4, "
      "last_batch = CASE WHEN $5 > last_batch THEN $5 ELSE last_batch END, "
      "last_upload_ms = CASE WHEN $6 > 0 THEN $6 ELSE last_upload_ms END "
      "WHERE rig_key = $1 AND epoch = $2 AND log_position = $3 "
      "RETURNING revision, silent",
      fence.key, fence.epoch, fence.position, write.current->sequence(),
      write.last_batch.value_or(0), has_samples ? journal.now_ms() : 0);
  if (rows.empty()) return absl::AbortedError("the rig has changed meanwhile");
  const bool was_silent = rows[0][1].number != 0;
  const bool silence_ends = was_silent && has_samples;

  WriteState(transaction, write);
  if (write.notes) WriteNotes(transaction, fence.key, *write.notes);
  WriteHistory(journal, write);
  if (write.accepted) WriteAccepted(transaction, fence.key, *write.accepted);
  if (silence_ends) EndSilence(journal, write);
  for (v1::Event& event : write.events) journal.Record(&event);

  if (silence_ends || !write.estimates.empty() || !write.events.empty()) {
    Change change;
    change.rig_id = write.rig_id;
    change.events = silence_ends || !write.events.empty();
    change.estimate = true;
    // A reader adds RIG_SILENT to the estimate of a rig that stays silent.
    if (!was_silent || silence_ends) change.current = write.current;
    change.version = {fence.key, rows[0][0].number};
    journal.Announce(std::move(change));
  }
  return absl::OkStatus();
}

}  // namespace rigcal::server
