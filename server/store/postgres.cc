#include <endian.h>
#include <libpq-fe.h>
#include <poll.h>

#include <algorithm>
#include <unordered_map>
#include <utility>

#include "absl/strings/str_cat.h"
#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/connection.h"

namespace rigcal::server {
namespace {

using Clock = std::chrono::steady_clock;
using Result = std::unique_ptr<PGresult, decltype(&PQclear)>;

// Type ids, which PostgreSQL never changes.
constexpr Oid kBytea = 17;
constexpr Oid kInt8 = 20;
constexpr Oid kInt4 = 23;
constexpr Oid kText = 25;
constexpr int kBinaryFormat = 1;

// Longer than statement_timeout, so that it only ends the wait for a database
// that has stopped answering.
constexpr std::chrono::seconds kAnswerTimeout{25};

constexpr const char* kSettings[] = {
    // These two make the database drop the locks of a replica that froze.
    "SET idle_in_transaction_session_timeout = '5s'",
    "SET tcp_user_timeout = '10s'",
    "SET statement_timeout = '20s'",
    "SET client_min_messages = 'error'",
    "SET client_encoding = 'UTF8'",
    // An acknowledgement follows each commit.
    ("SELECT set_config('synchronous_commit', 'on', false) "
     "WHERE current_setting('synchronous_commit') = 'off'"),
};

// Parameters as libpq takes them, in its binary format.
struct Arguments {
  explicit Arguments(std::span<const Parameter> parameters) {
    numbers.reserve(parameters.size());
    for (const Parameter& parameter : parameters) {
      if (const auto* number = std::get_if<int64_t>(&parameter)) {
        const uint64_t& stored = numbers.emplace_back(htobe64(*number));
        Add(kInt8, {reinterpret_cast<const char*>(&stored), sizeof stored});
      } else if (const auto* blob = std::get_if<Blob>(&parameter)) {
        Add(kBytea, blob->bytes);
      } else {
        Add(kText, std::get<std::string_view>(parameter));
      }
    }
  }

  void Add(Oid type, std::string_view bytes) {
    types.push_back(type);
    // A null pointer would send NULL.
    values.push_back(bytes.empty() ? "" : bytes.data());
    lengths.push_back(static_cast<int>(bytes.size()));
    formats.push_back(kBinaryFormat);
  }

  std::vector<uint64_t> numbers;
  std::vector<Oid> types;
  std::vector<const char*> values;
  std::vector<int> lengths;
  std::vector<int> formats;
};

Rows ReadRows(const PGresult* result) {
  Rows rows(PQntuples(result), Row(PQnfields(result)));
  for (int r = 0; r < std::ssize(rows); ++r) {
    for (int c = 0; c < std::ssize(rows[r]); ++c) {
      const std::string_view bytes(PQgetvalue(result, r, c),
                                   PQgetlength(result, r, c));
      if (const Oid type = PQftype(result, c); type == kInt8 || type == kInt4) {
        uint64_t number = 0;
        for (const unsigned char byte : bytes) number = number << 8 | byte;
        rows[r][c].number = type == kInt8 ? static_cast<int64_t>(number)
                                          : static_cast<int32_t>(number);
      } else {
        rows[r][c].bytes = bytes;
      }
    }
  }
  return rows;
}

absl::Status StatementError(const PGresult* result) {
  const char* state = PQresultErrorField(result, PG_DIAG_SQLSTATE);
  const char* primary = PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);
  const std::string_view code = state == nullptr ? "" : state;
  const std::string message = absl::StrCat(
      "PostgreSQL: ", primary == nullptr ? "the connection was lost" : primary);
  if (code == "XX001" || code == "XX002") return absl::DataLossError(message);
  // Bad data, a violated constraint, or a statement that is not allowed.
  if (code.starts_with("22") || code.starts_with("23") ||
      code.starts_with("42")) {
    return absl::InternalError(message);
  }
  return absl::UnavailableError(message);
}

// Uses libpq's non-blocking calls, since its blocking ones wait for ever on a
// database that is frozen, and its pipeline, so that many statements take one
// round trip.
class PostgresConnection final : public Connection {
 public:
  PostgresConnection() = default;
  PostgresConnection(const PostgresConnection&) = delete;
  ~PostgresConnection() override { PQfinish(connection_); }

  absl::Status Open(const std::string& url) {
    // libpq's own message would repeat the URL, and with it the password.
    PQconninfoOption* parsed = PQconninfoParse(url.c_str(), nullptr);
    if (parsed == nullptr) {
      return absl::InvalidArgumentError(
          "the URL is not of the form "
          "postgresql://USER:PASSWORD@HOST:PORT/DATABASE?OPTION=VALUE");
    }
    PQconninfoFree(parsed);
    // The URL comes last, so that it overrides the others.
    const char* keys[] = {"connect_timeout", "fallback_application_name",
                          "dbname", nullptr};
    const char* values[] = {"10", "rigcal-server", url.c_str(), nullptr};
    connection_ = PQconnectdbParams(keys, values, /*expand_dbname=*/1);
    if (PQstatus(connection_) != CONNECTION_OK ||
        PQsetnonblocking(connection_, 1) != 0 ||
        PQenterPipelineMode(connection_) != 1) {
      return ConnectionError();
    }
    // By default they are printed. The next statement reports what matters.
    PQsetNoticeProcessor(
        connection_, [](void*, const char*) {}, nullptr);
    for (const char* setting : kSettings) {
      RIGCAL_RETURN_IF_ERROR(Queue(setting, {}, nullptr));
    }
    return Sync();
  }

  absl::StatusOr<Rows> Execute(const std::string& sql,
                               std::span<const Parameter> parameters) override {
    Rows rows;
    RIGCAL_RETURN_IF_ERROR(Queue(sql, parameters, &rows));
    RIGCAL_RETURN_IF_ERROR(Sync());
    return rows;
  }

  absl::Status Queue(const std::string& sql,
                     std::span<const Parameter> parameters,
                     Rows* rows) override {
    const Arguments arguments(parameters);
    const int count = static_cast<int>(parameters.size());
    std::string& name = names_[sql];
    if (name.empty()) {
      name = absl::StrCat("s", ++prepared_);
      RIGCAL_RETURN_IF_ERROR(
          Expect(PQsendPrepare(connection_, name.c_str(), sql.c_str(), count,
                               arguments.types.data()),
                 {.prepares = &name}));
    }
    return Expect(
        PQsendQueryPrepared(connection_, name.c_str(), count,
                            arguments.values.data(), arguments.lengths.data(),
                            arguments.formats.data(), kBinaryFormat),
        {.rows = rows});
  }

  absl::Status Sync() override {
    const std::vector<Request> requests = std::exchange(requests_, {});
    if (requests.empty()) return absl::OkStatus();
    if (PQpipelineSync(connection_) != 1) return ConnectionError();
    absl::Status status;
    for (const Request& request : requests) {
      const absl::StatusOr<Result> result = NextResult();
      // What the database said before it hung up is the better cause.
      if (!result.ok()) return status.ok() ? result.status() : status;
      const ExecStatusType kind = PQresultStatus(result->get());
      if (kind != PGRES_COMMAND_OK && kind != PGRES_TUPLES_OK) {
        status.Update(StatementError(result->get()));
        if (request.prepares != nullptr) request.prepares->clear();
      } else if (request.rows != nullptr) {
        *request.rows = ReadRows(result->get());
      }
    }
    status.Update(NextResult().status());  // That of the sync itself.
    return status;
  }

  absl::StatusOr<std::vector<std::string>> AwaitNotifications(
      std::chrono::milliseconds timeout) override {
    std::vector<std::string> payloads = TakeNotifications();
    if (!payloads.empty()) return payloads;
    RIGCAL_RETURN_IF_ERROR(Poll(POLLIN, timeout));
    return TakeNotifications();
  }

 private:
  // One that has been sent, and whose result has not been read.
  struct Request {
    Rows* rows = nullptr;
    // The name of the statement, which is forgotten if preparing it fails.
    std::string* prepares = nullptr;
  };

  std::vector<std::string> TakeNotifications() {
    std::vector<std::string> payloads;
    while (PGnotify* notification = PQnotifies(connection_)) {
      payloads.emplace_back(notification->extra);
      PQfreemem(notification);
    }
    return payloads;
  }

  // Waits for the socket, and takes in what has arrived.
  absl::Status Poll(int16_t events, std::chrono::milliseconds timeout) {
    pollfd socket = {PQsocket(connection_), events, 0};
    if (socket.fd < 0) return ConnectionError();
    poll(&socket, 1, static_cast<int>(timeout.count()));
    return PQconsumeInput(connection_) == 1 ? absl::OkStatus()
                                            : ConnectionError();
  }

  // Sends what is left of the request, and waits until a result can be read.
  absl::Status AwaitReadable(Clock::time_point deadline) {
    for (;;) {
      const int unsent = PQflush(connection_);
      if (unsent < 0) return ConnectionError();
      if (unsent == 0 && PQisBusy(connection_) == 0) return absl::OkStatus();
      const auto left =
          std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now());
      if (left.count() <= 0) {
        return absl::UnavailableError("PostgreSQL does not answer");
      }
      RIGCAL_RETURN_IF_ERROR(
          Poll(unsent == 0 ? POLLIN : POLLIN | POLLOUT, left));
    }
  }

  // `sent` is what a PQsend function returned.
  absl::Status Expect(int sent, Request request) {
    if (sent == 0) return ConnectionError();
    requests_.push_back(request);
    return absl::OkStatus();
  }

  absl::StatusOr<Result> NextResult() {
    const Clock::time_point deadline = Clock::now() + kAnswerTimeout;
    // A null ends the results of the request before.
    for (int nulls = 0; nulls < 2; ++nulls) {
      RIGCAL_RETURN_IF_ERROR(AwaitReadable(deadline));
      Result result(PQgetResult(connection_), &PQclear);
      if (result != nullptr) return result;
    }
    return ConnectionError();
  }

  absl::Status ConnectionError() const {
    const std::string message = PQerrorMessage(connection_);
    return absl::UnavailableError("PostgreSQL: " +
                                  message.substr(0, message.find('\n')));
  }

  PGconn* connection_ = nullptr;
  std::unordered_map<std::string, std::string> names_;
  int prepared_ = 0;
  std::vector<Request> requests_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Connection>> ConnectToPostgres(
    const std::string& url) {
  auto connection = std::make_unique<PostgresConnection>();
  RIGCAL_RETURN_IF_ERROR(connection->Open(url));
  return connection;
}

}  // namespace rigcal::server
