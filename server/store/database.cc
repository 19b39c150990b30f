#include "rigcal/server/store/database.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>

#include "rigcal/server/status_macros.h"

namespace rigcal::server {

Rows Transaction::Execute(const std::string& sql,
                          std::span<const Parameter> parameters) {
  if (!status_.ok()) return {};
  absl::StatusOr<Rows> rows = connection_.Execute(sql, parameters);
  if (rows.ok()) return *std::move(rows);
  status_ = rows.status();
  return {};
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

absl::StatusOr<std::unique_ptr<Connection>> Database::Connect() const {
  return postgres() ? ConnectToPostgres(location_) : ConnectToSqlite(location_);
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
  return Transact(
      readers_,
      postgres() ? "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY" : "BEGIN",
      body);
}

absl::Status Database::Write(const Body& body) {
  if (postgres()) {
    return Transact(writers_, "BEGIN ISOLATION LEVEL READ COMMITTED", body);
  }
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
  RIGCAL_RETURN_IF_ERROR((*fresh)->Execute(begin, {}).status());
  return fresh;
}

absl::Status Database::Transact(Pool& pool, const char* begin,
                                const Body& body) {
  auto connection = Begin(pool, begin);
  RIGCAL_RETURN_IF_ERROR(connection.status());
  Transaction transaction(**connection, postgres());
  absl::Status status = body(transaction);
  if (status.ok()) transaction.Run("COMMIT");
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
