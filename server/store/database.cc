#include "rigcal/server/store/database.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <utility>

#include "absl/strings/str_cat.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {

namespace {

constexpr char kBeginPostgresRead[] =
    "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
constexpr char kBeginPostgresWrite[] = "BEGIN ISOLATION LEVEL READ COMMITTED";

}  // namespace

bool Transaction::postgres() const { return database_.postgres(); }

void Transaction::Note(absl::Status status) {
  if (status.ok()) return;
  database_.report_(status);
  status_ = std::move(status);
}

void Transaction::Report(const absl::Status& damage) {
  database_.report_(damage);
}

absl::Status Transaction::TakeDamage() {
  if (!absl::IsDataLoss(status_)) return absl::OkStatus();
  absl::Status damage = std::exchange(status_, absl::OkStatus());
  if (postgres()) {
    Run("ROLLBACK");
    Run(kBeginPostgresRead);
  }
  return damage;
}

void Transaction::Remove(const char* table, int64_t rig_key,
                         const std::string& condition) {
  Do(absl::StrCat(is_wary_ ? "UPDATE " : "DELETE FROM ", table,
                  is_wary_ ? " SET rig_key = -rig_key" : "",
                  " WHERE rig_key = $1", condition.empty() ? "" : " AND ",
                  condition),
     rig_key);
}

std::string Transaction::InsertStatement(const char* table, const char* columns,
                                         int count) const {
  const bool in_front = database_.damaged_ends_.contains(table);
  std::string sql = absl::StrCat("INSERT INTO ", table, " (", columns,
                                 in_front ? ", rowid" : "", ") VALUES ($1");
  for (int i = 2; i <= count; ++i) absl::StrAppend(&sql, ", $", i);
  if (in_front)
    absl::StrAppend(&sql, ", (SELECT min(rowid) - 1 FROM ", table, ")");
  return sql + ")";
}

void Transaction::AvoidLastPage(const char* table) {
  if (postgres()) return;
  // The damage may be elsewhere, such as in an index.
  const std::string last = absl::StrCat("SELECT max(rowid) FROM ", table);
  if (!connection_.Execute(last, {}).ok())
    database_.damaged_ends_.insert(table);
}

Database::Database(Kind kind, std::string location)
    : kind_(kind), location_(std::move(location)) {}

absl::StatusOr<std::unique_ptr<Database>> Database::Open(
    const std::string& location, Use use) {
  using Pointer = std::unique_ptr<Database>;
  if (location == "memory") {
    return Pointer(new Database(Kind::kMemory, ":memory:"));
  }
  if (location.starts_with("postgresql://") ||
      location.starts_with("postgres://")) {
    return Pointer(new Database(Kind::kPostgres, location));
  }
  if (location.empty() || location.find("://") != std::string::npos) {
    return absl::InvalidArgumentError(
        "expected a file's path, a postgresql:// URL or \"memory\"");
  }
  // SQLite gives names such as ":memory:" and "file:x" other meanings.
  Pointer database(new Database(
      Kind::kSqlite, location.starts_with('/') ? location : "./" + location));
  std::error_code ignored;  // Opening the file reports it.
  std::filesystem::create_directories(
      std::filesystem::path(database->location_).parent_path(), ignored);
  if (use == Use::kServer) RIGCAL_RETURN_IF_ERROR(database->LockFile());
  return database;
}

Database::~Database() {
  readers_.clear();
  writers_.clear();
  // Last, since closing any descriptor of a file drops SQLite's locks on it.
  if (lock_descriptor_ >= 0) close(lock_descriptor_);
}

absl::Status Database::LockFile() {
  lock_descriptor_ =
      open(location_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0640);
  if (lock_descriptor_ < 0) {
    return absl::FailedPreconditionError(
        location_ + ": " + std::generic_category().message(errno) +
        ". Give the path of a file that this user may write");
  }
  if (flock(lock_descriptor_, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    return absl::FailedPreconditionError(
        location_ +
        " is in use by another server. Stop that one, give another path, or "
        "share a postgresql:// store");
  }
  return absl::OkStatus();
}

absl::StatusOr<std::unique_ptr<Connection>> Database::Connect() {
  auto connection =
      postgres() ? ConnectToPostgres(location_) : ConnectToSqlite(location_);
  if (!connection.ok()) report_(connection.status());
  if (!connection.ok() || !postgres() || !greet_) return connection;
  Transaction transaction(*this, **connection);
  transaction.Do(kBeginPostgresWrite);
  const absl::Status greeted = greet_(transaction);
  if (greeted.ok()) transaction.Run("COMMIT");
  RIGCAL_RETURN_IF_ERROR(transaction.status());
  RIGCAL_RETURN_IF_ERROR(greeted);
  return connection;
}

absl::Status Database::EnableWriteAheadLog() {
  if (kind_ != Kind::kSqlite) return absl::OkStatus();
  const auto connection = Connect();
  RIGCAL_RETURN_IF_ERROR(connection.status());
  return (*connection)->Execute("PRAGMA journal_mode = WAL", {}).status();
}

absl::Status Database::Read(const Body& body) {
  // A database in memory exists only in its one connection.
  if (kind_ == Kind::kMemory) return Write(body);
  return Transact(readers_, postgres() ? kBeginPostgresRead : "BEGIN", body);
}

absl::Status Database::Write(const Body& body) {
  if (postgres()) return Transact(writers_, kBeginPostgresWrite, body);
  const std::lock_guard lock(writer_mutex_);
  return Transact(writers_, "BEGIN IMMEDIATE", body);
}

absl::StatusOr<std::unique_ptr<Connection>> Database::Begin(Pool& pool,
                                                            const char* begin) {
  std::unique_ptr<Connection> connection;
  {
    const std::lock_guard lock(pool_mutex_);
    if (!pool.empty()) {
      connection = std::move(pool.back());
      pool.pop_back();
    }
  }
  if (connection != nullptr) {
    const absl::Status begun = connection->Execute(begin, {}).status();
    if (begun.ok()) return connection;
    report_(begun);
    const std::lock_guard lock(pool_mutex_);
    if (!postgres()) {
      pool.push_back(std::move(connection));
      return begun;
    }
    // The database has restarted or moved, so the others are broken too.
    readers_.clear();
    writers_.clear();
  }
  auto fresh = Connect();
  RIGCAL_RETURN_IF_ERROR(fresh.status());
  Transaction transaction(*this, **fresh);
  transaction.Run(begin);
  RIGCAL_RETURN_IF_ERROR(transaction.status());
  return fresh;
}

absl::Status Database::Transact(Pool& pool, const char* begin,
                                const Body& body) {
  auto connection = Begin(pool, begin);
  RIGCAL_RETURN_IF_ERROR(connection.status());
  Transaction transaction(*this, **connection);
  absl::Status status = body(transaction);
  // SQLite refuses to commit even a read that has met a damaged page.
  const bool is_sqlite_read = &pool == &readers_ && !postgres();
  if (status.ok()) transaction.Do(is_sqlite_read ? "ROLLBACK" : "COMMIT");
  transaction.Sync();
  if (!transaction.status().ok()) {
    status = transaction.status();
    // Closing it rolls back, without waiting for a database that may be gone.
    if (postgres()) return status;
  }
  // This fails if SQLite has rolled back by itself, as on a full disk.
  if (!status.ok()) (*connection)->Execute("ROLLBACK", {}).IgnoreError();
  const std::lock_guard lock(pool_mutex_);
  pool.push_back(*std::move(connection));
  return status;
}

}  // namespace rigcal::server
