#include <sqlite3.h>

#include <algorithm>
#include <unordered_map>

#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/connection.h"

namespace rigcal::server {
namespace {

constexpr const char* kSettings[] = {
    // A backup tool may hold a lock for a moment.
    "PRAGMA busy_timeout = 5000",
    // Each commit reaches the disk, since an acknowledgement follows it.
    "PRAGMA synchronous = FULL",
    // Debian's default would write every expired batch a second time, as zeros.
    "PRAGMA secure_delete = OFF",
    // The server writes nowhere but to its store.
    "PRAGMA temp_store = MEMORY",
    // 16 MB. A page that changes again within that is copied only once.
    "PRAGMA wal_autocheckpoint = 4000",
    "PRAGMA journal_size_limit = 67108864",
};

class SqliteConnection final : public Connection {
 public:
  SqliteConnection() = default;
  SqliteConnection(const SqliteConnection&) = delete;
  ~SqliteConnection() override {
    for (const auto& [sql, statement] : statements_)
      sqlite3_finalize(statement);
    sqlite3_close(database_);
  }

  absl::Status Open(const std::string& path) {
    const int flags =
        SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    const int code = sqlite3_open_v2(path.c_str(), &database_, flags, nullptr);
    if (code != SQLITE_OK) return Error(code);
    for (const char* setting : kSettings) {
      RIGCAL_RETURN_IF_ERROR(Execute(setting, {}).status());
    }
    return absl::OkStatus();
  }

  absl::StatusOr<Rows> Execute(const std::string& sql,
                               std::span<const Parameter> parameters) override {
    sqlite3_stmt*& statement = statements_[sql];
    if (statement == nullptr) {
      // SQLite numbers "?2" as written, but "$2" in order of appearance.
      std::string numbered = sql;
      std::replace(numbered.begin(), numbered.end(), '$', '?');
      const int code =
          sqlite3_prepare_v3(database_, numbered.c_str(), -1,
                             SQLITE_PREPARE_PERSISTENT, &statement, nullptr);
      if (code != SQLITE_OK) return Error(code);
    }
    absl::StatusOr<Rows> rows = Step(statement, parameters);
    sqlite3_reset(statement);
    sqlite3_clear_bindings(statement);
    return rows;
  }

 private:
  static int Bind(sqlite3_stmt* statement, int index, const Parameter& value) {
    if (const auto* number = std::get_if<int64_t>(&value)) {
      return sqlite3_bind_int64(statement, index, *number);
    }
    // A null pointer would bind NULL.
    if (const auto* text = std::get_if<std::string_view>(&value)) {
      return sqlite3_bind_text64(statement, index,
                                 text->empty() ? "" : text->data(),
                                 text->size(), SQLITE_STATIC, SQLITE_UTF8);
    }
    const std::string_view bytes = std::get<Blob>(value).bytes;
    return sqlite3_bind_blob64(statement, index,
                               bytes.empty() ? "" : bytes.data(), bytes.size(),
                               SQLITE_STATIC);
  }

  static Row ReadRow(sqlite3_stmt* statement) {
    Row row(sqlite3_column_count(statement));
    for (int i = 0; i < std::ssize(row); ++i) {
      if (sqlite3_column_type(statement, i) == SQLITE_INTEGER) {
        row[i].number = sqlite3_column_int64(statement, i);
      } else if (const void* bytes = sqlite3_column_blob(statement, i)) {
        row[i].bytes.assign(static_cast<const char*>(bytes),
                            sqlite3_column_bytes(statement, i));
      }
    }
    return row;
  }

  absl::StatusOr<Rows> Step(sqlite3_stmt* statement,
                            std::span<const Parameter> parameters) {
    for (int i = 0; i < std::ssize(parameters); ++i) {
      const int code = Bind(statement, i + 1, parameters[i]);
      if (code != SQLITE_OK) return Error(code);
    }
    Rows rows;
    int code = sqlite3_step(statement);
    for (; code == SQLITE_ROW; code = sqlite3_step(statement)) {
      rows.push_back(ReadRow(statement));
    }
    if (code != SQLITE_DONE) return Error(code);
    return rows;
  }

  absl::Status Error(int code) const {
    const std::string message =
        std::string("SQLite: ") + sqlite3_errmsg(database_);
    switch (code & 0xff) {
      case SQLITE_CORRUPT:
      case SQLITE_NOTADB:
        return absl::DataLossError(message);
      case SQLITE_ERROR:
      case SQLITE_CONSTRAINT:
      case SQLITE_TOOBIG:
        return absl::InternalError(message);
      default:
        return absl::UnavailableError(message);
    }
  }

  sqlite3* database_ = nullptr;
  std::unordered_map<std::string, sqlite3_stmt*> statements_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Connection>> ConnectToSqlite(
    const std::string& path) {
  auto connection = std::make_unique<SqliteConnection>();
  RIGCAL_RETURN_IF_ERROR(connection->Open(path));
  return connection;
}

}  // namespace rigcal::server
