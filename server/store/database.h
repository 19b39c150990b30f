// Transactions on SQLite or PostgreSQL, from any thread.
#ifndef RIGCAL_SERVER_STORE_DATABASE_H_
#define RIGCAL_SERVER_STORE_DATABASE_H_

#include <array>
#include <functional>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <type_traits>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/server/store/connection.h"

namespace rigcal::server {

class Database;

// After a statement fails, the rest do nothing and return no rows, and that
// failure is the result of the transaction, whatever its body returns.
class Transaction {
 public:
  Transaction(Database& database, Connection& connection)
      : database_(database), connection_(connection) {}

  template <typename... Values>
  Rows Run(const std::string& sql, const Values&... values) {
    Rows rows;
    Ask(&rows, sql, values...);
    Sync();
    return rows;
  }

  // The first column of the first row, or 0.
  template <typename... Values>
  int64_t Number(const std::string& sql, const Values&... values) {
    const Rows rows = Run(sql, values...);
    return rows.empty() ? 0 : rows[0][0].number;
  }

  // These three do not wait for the database. `rows` must stay until the next
  // Run(), Number() or Sync(), which fills it.
  template <typename... Values>
  void Ask(Rows* rows, const std::string& sql, const Values&... values) {
    const std::array<Parameter, sizeof...(values)> parameters = {
        ToParameter(values)...};
    if (status_.ok()) Note(connection_.Queue(sql, parameters, rows));
  }
  template <typename... Values>
  void Do(const std::string& sql, const Values&... values) {
    Ask(nullptr, sql, values...);
  }
  // Adds a row to a table that all rigs add to. SQLite puts it on the table's
  // last page; once that has proved damaged, later ones go before the first.
  template <typename... Values>
  void Insert(const char* table, const char* columns, const Values&... values) {
    if (!status_.ok()) return;
    Do(InsertStatement(table, columns, sizeof...(values)), values...);
    if (absl::IsDataLoss(status_)) AvoidLastPage(table);
  }
  // Removes those of a rig's rows that meet `condition`. SQLite then reads the
  // pages beside theirs too. After Beware() they stay, under a key of no rig.
  void Remove(const char* table, int64_t rig_key,
              const std::string& condition = "");
  void Beware() { is_wary_ = true; }
  void Sync() {
    if (status_.ok()) Note(connection_.Sync());
  }

  // For reading only. If the failure is a damaged page, this returns it and
  // lets the transaction go on.
  absl::Status TakeDamage();
  // Reports damage that the database itself did not notice.
  void Report(const absl::Status& damage);

  // For the clauses that SQLite, with its one writer, does not need.
  std::string IfPostgres(const char* sql) const {
    return postgres() ? sql : "";
  }
  bool postgres() const;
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
  void Note(absl::Status status);
  std::string InsertStatement(const char* table, const char* columns,
                              int count) const;
  void AvoidLastPage(const char* table);

  Database& database_;
  Connection& connection_;
  absl::Status status_;
  bool is_wary_ = false;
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

  // Neither is thread-safe. The first is told of every failure. The second runs
  // in a transaction on each new connection to PostgreSQL, before any other.
  void OnError(std::function<void(const absl::Status&)> report) {
    report_ = std::move(report);
  }
  void OnConnect(Body greet) { greet_ = std::move(greet); }

  // Runs `body` on one snapshot.
  absl::Status Read(const Body& body);
  // The same for a body that returns a StatusOr.
  template <typename Function>
  auto Query(const Function& body) {
    using Result = std::invoke_result_t<Function, Transaction&>;
    Result result;
    const absl::Status status = Read([&](Transaction& transaction) {
      result = body(transaction);
      return absl::OkStatus();
    });
    return status.ok() ? std::move(result) : Result(status);
  }
  // Commits, durably, if `body` returns OK. After UNAVAILABLE it is unknown
  // whether it did.
  absl::Status Write(const Body& body);

  // Makes SQLite readers and the writer independent. It changes the file, so it
  // is called once the file is known to be a store.
  absl::Status EnableWriteAheadLog();
  // A connection outside the pool.
  absl::StatusOr<std::unique_ptr<Connection>> Connect();
  bool postgres() const { return kind_ == Kind::kPostgres; }
  // Of an SQLite file, or else empty.
  std::string path() const { return kind_ == Kind::kSqlite ? location_ : ""; }

 private:
  friend class Transaction;
  enum class Kind { kMemory, kSqlite, kPostgres };
  using Pool = std::vector<std::unique_ptr<Connection>>;

  Database(Kind kind, std::string location);
  absl::Status LockFile();
  absl::StatusOr<std::unique_ptr<Connection>> Begin(Pool& pool,
                                                    const char* begin);
  absl::Status Transact(Pool& pool, const char* begin, const Body& body);

  const Kind kind_;
  const std::string location_;
  std::function<void(const absl::Status&)> report_ = [](const absl::Status&) {};
  Body greet_;
  int lock_descriptor_ = -1;
  // Queues SQLite's writers here rather than in its busy loop.
  std::mutex writer_mutex_;
  // Under that mutex: the tables whose last page is damaged.
  std::set<std::string, std::less<>> damaged_ends_;
  std::mutex pool_mutex_;
  // Apart, so that SQLite's writer keeps its page cache.
  Pool readers_;
  Pool writers_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_DATABASE_H_
