// Transactions on SQLite or PostgreSQL, from any thread.
#ifndef RIGCAL_SERVER_STORE_DATABASE_H_
#define RIGCAL_SERVER_STORE_DATABASE_H_

#include <array>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <type_traits>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/server/store/connection.h"

namespace rigcal::server {

// After a statement fails, the rest do nothing and return no rows, and that
// failure is the result of the transaction, whatever its body returns.
class Transaction {
 public:
  Transaction(Connection& connection, bool postgres)
      : connection_(connection), postgres_(postgres) {}

  template <typename... Values>
  Rows Run(const std::string& sql, const Values&... values) {
    const std::array<Parameter, sizeof...(values)> parameters = {
        ToParameter(values)...};
    return Execute(sql, parameters);
  }

  // The first column of the first row, or 0.
  template <typename... Values>
  int64_t Number(const std::string& sql, const Values&... values) {
    const Rows rows = Run(sql, values...);
    return rows.empty() ? 0 : rows[0][0].number;
  }

  // For the clauses that SQLite, with its one writer, does not need.
  std::string IfPostgres(const char* sql) const { return postgres_ ? sql : ""; }
  bool postgres() const { return postgres_; }
  const absl::Status& status() const { return status_; }

 private:
  template <typename Value>
  static Parameter ToParameter(const Value& value) {
    if constexpr (std::is_integral_v<Value>) {
      return static_cast<int64_t>(value);
    } else if constexpr (std::is_same_v<Value, Blob>) {
      return value;
    } else {
      return std::string_view{value};
    }
  }
  Rows Execute(const std::string& sql, std::span<const Parameter> parameters);

  Connection& connection_;
  const bool postgres_;
  absl::Status status_;
};

// A pool of connections that replaces those that break.
class Database {
 public:
  using Body = std::function<absl::Status(Transaction&)>;

  // `location` is "memory", a postgresql:// URL, or the path of an SQLite file,
  // which is created with its folder. A server locks it against a second one.
  enum class Use { kServer, kBesideServer };
  static absl::StatusOr<std::unique_ptr<Database>> Open(
      const std::string& location, Use use = Use::kServer);
  ~Database();

  // Runs `body` on one snapshot.
  absl::Status Read(const Body& body);
  // Commits, durably, if `body` returns OK. After UNAVAILABLE it is unknown
  // whether it did.
  absl::Status Write(const Body& body);

  // Makes SQLite readers and the writer independent. It changes the file, so it
  // is called once the file is known to be a store.
  absl::Status EnableWriteAheadLog();
  // A connection outside the pool.
  absl::StatusOr<std::unique_ptr<Connection>> Connect() const;
  bool postgres() const { return kind_ == Kind::kPostgres; }

 private:
  enum class Kind { kMemory, kSqlite, kPostgres };
  using Pool = std::vector<std::unique_ptr<Connection>>;

  Database(Kind kind, std::string location);
  absl::Status LockFile();
  absl::StatusOr<std::unique_ptr<Connection>> Begin(Pool& pool,
                                                    const char* begin);
  absl::Status Transact(Pool& pool, const char* begin, const Body& body);

  const Kind kind_;
  const std::string location_;
  int lock_descriptor_ = -1;
  // Queues SQLite's writers here rather than in its busy loop.
  std::mutex writer_mutex_;
  std::mutex pool_mutex_;
  // Apart, so that SQLite's writer keeps its page cache.
  Pool readers_;
  Pool writers_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_DATABASE_H_
