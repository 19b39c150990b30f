// The little that the store needs from an SQL database, and its two drivers.
#ifndef RIGCAL_SERVER_STORE_CONNECTION_H_
#define RIGCAL_SERVER_STORE_CONNECTION_H_

#include <chrono>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "absl/status/statusor.h"

namespace rigcal::server {

struct Blob {
  std::string_view bytes;
};

// An integer, UTF-8 text or bytes, for $1, $2, ... in a statement.
using Parameter = std::variant<int64_t, std::string_view, Blob>;

// An integer column fills `number`, text or bytes fill `bytes`, NULL neither.
struct Cell {
  int64_t number = 0;
  std::string bytes;
};
using Row = std::vector<Cell>;
using Rows = std::vector<Row>;

// For one thread at a time.
class Connection {
 public:
  virtual ~Connection() = default;

  // Runs one statement, which is prepared once and kept: `sql` never holds
  // data. DATA_LOSS for a damaged database, UNAVAILABLE for what may pass, and
  // INTERNAL for a statement that is refused.
  virtual absl::StatusOr<Rows> Execute(
      const std::string& sql, std::span<const Parameter> parameters) = 0;

  // The same, but it may return before the database has answered. `rows`,
  // unless null, is filled by the next Execute() or Sync(), which report a
  // failure.
  virtual absl::Status Queue(const std::string& sql,
                             std::span<const Parameter> parameters,
                             Rows* rows) {
    absl::StatusOr<Rows> result = Execute(sql, parameters);
    if (result.ok() && rows != nullptr) *rows = std::move(*result);
    return result.status();
  }
  virtual absl::Status Sync() { return absl::OkStatus(); }

  // The payloads that LISTEN has received, after waiting `timeout` for one.
  virtual absl::StatusOr<std::vector<std::string>> AwaitNotifications(
      std::chrono::milliseconds /*timeout*/) {
    return absl::UnimplementedError("this database has no notifications");
  }
};

// `path` may be ":memory:".
absl::StatusOr<std::unique_ptr<Connection>> ConnectToSqlite(
    const std::string& path);
absl::StatusOr<std::unique_ptr<Connection>> ConnectToPostgres(
    const std::string& url);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_CONNECTION_H_
