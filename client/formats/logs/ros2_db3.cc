// A ROS 2 .db3 is an SQLite database with tables of topics and of messages.
#include <sqlite3.h>

#include <filesystem>

#include "absl/strings/str_replace.h"
#include "rigcal/client/formats/io/errors.h"
#include "rigcal/client/formats/logs/db3_salvage.h"
#include "rigcal/client/formats/logs/ros_imus.h"

namespace rigcal::formats {
namespace {

using Database = std::unique_ptr<sqlite3, int (*)(sqlite3*)>;
using Statement = std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)>;

// A damaged file's pages may form a loop. No row is shorter than this, so more
// rows than fit the file prove one.
constexpr uint64_t kLeastRowBytes = 8;

Statement Prepare(const Database& database, const char* sql) {
  sqlite3_stmt* statement = nullptr;
  sqlite3_prepare_v2(database.get(), sql, -1, &statement, nullptr);
  return {statement, sqlite3_finalize};
}

absl::string_view BytesAt(const Statement& row, int column) {
  const void* bytes = sqlite3_column_blob(row.get(), column);
  return {static_cast<const char*>(bytes),
          static_cast<size_t>(sqlite3_column_bytes(row.get(), column))};
}

// Immutable, it needs no folder to write to, but ignores the write-ahead log.
Database OpenDatabase(const std::string& path, bool immutable) {
  std::error_code ignored;
  const std::string uri = absl::StrCat(
      "file://",
      absl::StrReplaceAll(std::filesystem::absolute(path, ignored).string(),
                          {{"%", "%25"}, {"?", "%3F"}, {"#", "%23"}}),
      immutable ? "?immutable=1" : "");
  sqlite3* database = nullptr;
  sqlite3_open_v2(uri.c_str(), &database,
                  SQLITE_OPEN_READONLY | SQLITE_OPEN_URI, nullptr);
  // A view could run for ever. The pragma lets a file that is shorter than its
  // header says be read as far as it goes.
  sqlite3_db_config(database, SQLITE_DBCONFIG_ENABLE_VIEW, 0, nullptr);
  sqlite3_db_config(database, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, nullptr);
  sqlite3_exec(database, "PRAGMA writable_schema = ON", nullptr, nullptr,
               nullptr);
  return {database, sqlite3_close_v2};
}

}  // namespace

absl::Status ScanRos2Db3(const File& file, Scan& scan) {
  constexpr char kTopics[] =
      "SELECT id, name, type, serialization_format FROM topics";
  // A recorder that lost power leaves its last messages in a log.
  std::error_code no_log;
  uint64_t log_bytes = std::filesystem::file_size(file.name() + "-wal", no_log);
  if (no_log) log_bytes = 0;
  Database database = OpenDatabase(file.name(), log_bytes == 0);
  if (log_bytes > 0 && !Prepare(database, kTopics)) {
    Warn(scan.warn(), file.name(),
         "-wal cannot be read, so the last messages are "
         "left out; copy the bag to a folder that can be written");
    database = OpenDatabase(file.name(), true);
  }
  const Statement topics = Prepare(database, kTopics);
  // In the order of the table, which needs no sorting and no index.
  const Statement messages = Prepare(
      database, "SELECT topic_id, timestamp, id FROM messages NOT INDEXED");
  const Statement data =
      Prepare(database, "SELECT data FROM messages WHERE id = ?");
  if (!topics || !messages || !data) {
    return BadInput(file.name(),
                    " is an SQLite database, but not a ROS 2 bag that "
                    "can be read: ",
                    sqlite3_errmsg(database.get()));
  }
  RosImus imus(file, scan);
  uint64_t rows_left = (file.size() + log_bytes) / kLeastRowBytes;
  for (; rows_left > 0 && sqlite3_step(topics.get()) == SQLITE_ROW;
       --rows_left) {
    const std::string name(BytesAt(topics, 1));
    imus.AddTopic(sqlite3_column_int64(topics.get(), 0), name,
                  RosTypeNamed(BytesAt(topics, 2)), BytesAt(topics, 3));
  }
  int64_t last_id = 0;
  int step = SQLITE_ROW;
  for (; rows_left > 0 && (step = sqlite3_step(messages.get())) == SQLITE_ROW;
       --rows_left) {
    const int64_t topic = sqlite3_column_int64(messages.get(), 0);
    if (!imus.Wants(topic)) continue;
    // Fetched apart, so that other topics' images are never loaded.
    sqlite3_reset(data.get());
    last_id = sqlite3_column_int64(messages.get(), 2);
    sqlite3_bind_int64(data.get(), 1, last_id);
    const bool found = sqlite3_step(data.get()) == SQLITE_ROW;
    imus.AddMessage(topic, found ? BytesAt(data, 0) : "",
                    sqlite3_column_int64(messages.get(), 1));
  }
  if (step != SQLITE_DONE) {
    SalvageMessages(file, last_id, imus);
    Warn(scan.warn(), file.name(),
         " is cut short or damaged, as by a power loss; "
         "the messages that it still holds are used");
  }
  imus.Finish();
  return absl::OkStatus();
}

}  // namespace rigcal::formats
