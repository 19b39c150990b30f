#include "rigcal/server/store/schema.h"

#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"

namespace rigcal::server {
namespace {

// Names the lock that keeps replicas from migrating at the same time.
constexpr int64_t kMigrationLock = 0x72696763616c;  // "rigcal"

// Every {BYTES} column holds a sealed record (seal.h). Times are milliseconds
// since 1970.
Migration Version1() {
  return {
      // `rig_key` is never reused. `epoch` counts the streams that have claimed
      // the rig, `log_position` the writes to its state, and `revision` every
      // change that a reader can see.
      R"(CREATE TABLE rigs (
           rig_key {KEY},
           rig_id {ID} NOT NULL UNIQUE,
           epoch BIGINT NOT NULL DEFAULT 0,
           log_position BIGINT NOT NULL DEFAULT 0,
           revision BIGINT NOT NULL DEFAULT 0,
           upload_id {ID} NOT NULL DEFAULT '',
           last_batch BIGINT NOT NULL DEFAULT 0,
           sequence BIGINT NOT NULL DEFAULT 0,
           accepted_sequence BIGINT NOT NULL DEFAULT 0,
           last_upload_ms BIGINT NOT NULL,
           silent BIGINT NOT NULL DEFAULT 0,
           damage TEXT NOT NULL DEFAULT ''))",
      // A rig's state is its checkpoint followed by its log. Position 0 of the
      // log, which no write has, holds the rig's notes if it has any.
      R"(CREATE TABLE checkpoints (
           rig_key BIGINT PRIMARY KEY,
           log_position BIGINT NOT NULL,
           config {BYTES} NOT NULL,
           state {BYTES} NOT NULL))",
      R"(CREATE TABLE batch_log (
           rig_key BIGINT NOT NULL,
           log_position BIGINT NOT NULL,
           batches {BYTES} NOT NULL,
           PRIMARY KEY (rig_key, log_position)))",
      // The row with the rig's `sequence` is its current estimate.
      R"(CREATE TABLE history (
           rig_key BIGINT NOT NULL,
           sequence BIGINT NOT NULL,
           data_time_ns BIGINT NOT NULL,
           tier BIGINT NOT NULL,
           recorded_ms BIGINT NOT NULL,
           estimate {BYTES} NOT NULL,
           PRIMARY KEY (rig_key, sequence)))",
      "CREATE INDEX history_by_age ON history (tier, recorded_ms)",
      R"(CREATE TABLE accepted (
           rig_key BIGINT NOT NULL,
           sequence BIGINT NOT NULL,
           data_time_ns BIGINT NOT NULL,
           estimate {BYTES} NOT NULL,
           PRIMARY KEY (rig_key, sequence)))",
      R"(CREATE TABLE events (
           event_id BIGINT PRIMARY KEY,
           rig_id {ID} NOT NULL,
           event {BYTES} NOT NULL))",
      "CREATE INDEX events_by_rig ON events (rig_id, event_id)",
      // A row, not a sequence: its lock makes ids grow in the order of commits,
      // so that a cursor never passes an event that is still to appear.
      "CREATE TABLE event_counter (last_id BIGINT NOT NULL)",
      "INSERT INTO event_counter VALUES (0)",
      // Uploads that were replaced, or whose rig was deleted.
      R"(CREATE TABLE ended_uploads (
           rig_id {ID} NOT NULL,
           upload_id {ID} NOT NULL,
           ended_ms BIGINT NOT NULL,
           PRIMARY KEY (rig_id, upload_id)))",
      "CREATE INDEX ended_uploads_by_age ON ended_uploads (ended_ms)",
      // Written only to learn whether writing works again.
      "CREATE TABLE probes (filler {BYTES} NOT NULL)",
      // Measured numbers do not compress, and filler must not.
      "{POSTGRES}ALTER TABLE checkpoints ALTER state SET STORAGE EXTERNAL",
      "{POSTGRES}ALTER TABLE batch_log ALTER batches SET STORAGE EXTERNAL",
      "{POSTGRES}ALTER TABLE probes ALTER filler SET STORAGE EXTERNAL",
  };
}

Migration Version2() {
  return {
      // 1 while a part of the rig's log is only in the side log (side_log.h).
      "ALTER TABLE rigs ADD log_outside BIGINT NOT NULL DEFAULT 0",
      // Those of the present upload that the store lost by going back. The
      // uploader is told for as long as `last_batch` is `lost_until`.
      "ALTER TABLE rigs ADD lost_batches BIGINT NOT NULL DEFAULT 0",
      "ALTER TABLE rigs ADD lost_until BIGINT NOT NULL DEFAULT 0",
      // Upkeep looks at these few, and never at the parked rigs.
      "CREATE INDEX rigs_outside ON rigs (rig_key) WHERE log_outside = 1",
      "CREATE INDEX rigs_awake ON rigs (rig_key) WHERE silent = 0",
      // One row. `nonce` tells this store's files from another's. The others
      // say where PostgreSQL's tables were last seen (setbacks.h).
      R"(CREATE TABLE lineage (
           nonce BIGINT NOT NULL,
           origin TEXT NOT NULL,
           started TEXT NOT NULL))",
      "INSERT INTO lineage VALUES (0, '', '')",
      // The event ids between these two were left out, as they may have been
      // given to events that the store has lost.
      R"(CREATE TABLE setbacks (
           after_id BIGINT NOT NULL,
           before_id BIGINT NOT NULL))",
      // An estimate stays in its row, and is not compressed.
      "{POSTGRES}ALTER TABLE history SET (toast_tuple_target = 8160)",
      // Only hashes. Each change takes the next `revision`, and a revoked token
      // keeps its row, so that a server need only read what is new. `rigs` are
      // parted by tabs.
      R"(CREATE TABLE tokens (
           hash {ID} PRIMARY KEY,
           role TEXT NOT NULL,
           name TEXT NOT NULL,
           rigs TEXT NOT NULL,
           revoked BIGINT NOT NULL,
           revision BIGINT NOT NULL))",
      "CREATE INDEX tokens_by_revision ON tokens (revision)",
      "CREATE INDEX tokens_by_name ON tokens (name)",
      // A row, for the same reason as the event counter.
      "CREATE TABLE token_counter (revision BIGINT NOT NULL)",
      "INSERT INTO token_counter VALUES (0)",
  };
}

void RunStatement(Transaction& transaction, const std::string& statement) {
  const bool postgres = transaction.postgres();
  if (statement.starts_with("{POSTGRES}") && !postgres) return;
  transaction.Run(absl::StrReplaceAll(
      statement,
      {{"{POSTGRES}", ""},
       {"{KEY}", postgres
                     ? "BIGINT GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY"
                     : "INTEGER PRIMARY KEY AUTOINCREMENT"},
       {"{ID}", postgres ? "TEXT COLLATE \"C\"" : "TEXT"},
       {"{BYTES}", postgres ? "BYTEA" : "BLOB"}}));
}

bool IsAnotherProgramsFile(Transaction& transaction) {
  return !transaction.postgres() &&
         transaction.Number("SELECT count(*) FROM sqlite_master") > 0 &&
         transaction.Number(
             "SELECT count(*) FROM sqlite_master "
             "WHERE name = 'rigcal_schema'") == 0;
}

}  // namespace

std::span<const Migration> Migrations() {
  static const auto* const kMigrations =
      new std::vector<Migration>{Version1(), Version2()};
  return *kMigrations;
}

absl::Status Migrate(Database& database,
                     std::span<const Migration> migrations) {
  return database.Write([&](Transaction& transaction) {
    if (IsAnotherProgramsFile(transaction)) {
      return absl::FailedPreconditionError(
          "this SQLite file belongs to another program: give another path");
    }
    if (transaction.postgres()) {
      transaction.Run("SELECT pg_advisory_xact_lock($1)", kMigrationLock);
    }
    transaction.Run(
        "CREATE TABLE IF NOT EXISTS rigcal_schema (version BIGINT NOT NULL)");
    const int64_t latest = std::ssize(migrations);
    int64_t version =
        transaction.Number("SELECT max(version) FROM rigcal_schema");
    if (version < 0 || version > latest) {
      return absl::FailedPreconditionError(absl::StrFormat(
          "the store has version %d, and this release knows up to %d: run the "
          "later release, or restore a backup",
          version, latest));
    }
    while (version < latest) {
      for (const std::string& statement : migrations[version]) {
        RunStatement(transaction, statement);
      }
      transaction.Run("INSERT INTO rigcal_schema VALUES ($1)", ++version);
    }
    return absl::OkStatus();
  });
}

}  // namespace rigcal::server
