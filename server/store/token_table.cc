#include "rigcal/server/store/token_table.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <thread>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/database.h"
#include "rigcal/server/store/schema.h"

namespace rigcal::server {
namespace {

// Few enough that a server's commits hardly wait for them.
constexpr size_t kRowsPerTransaction = 2000;
// SQLite has no queue of writers, so a server needs a gap to get in.
constexpr std::chrono::milliseconds kWritePause{25};
// And a busy server leaves few gaps. Each attempt waits some seconds for one.
constexpr int kSqliteAttempts = 6;

absl::Status WriteBesideServer(Database& database,
                               const std::function<absl::Status()>& write) {
  absl::Status status = write();
  for (int attempt = 1; attempt < kSqliteAttempts && !database.postgres() &&
                        absl::IsUnavailable(status);
       ++attempt) {
    status = write();
  }
  return status;
}

// Returns the one before them. The counter's lock orders them as the commits.
int64_t TakeRevisions(Transaction& transaction, int64_t count) {
  const int64_t now_us = std::chrono::system_clock::now().time_since_epoch() /
                         std::chrono::microseconds(1);
  return transaction.Number(
             "UPDATE token_counter SET revision = $2 + "
             "CASE WHEN revision > $1 THEN revision ELSE $1 END "
             "RETURNING revision",
             now_us, count) -
         count;
}

int64_t Insert(Transaction& transaction, std::span<const TokenLine> lines) {
  int64_t revision = TakeRevisions(transaction, std::ssize(lines));
  if (transaction.postgres()) {
    // One statement, since each is a round trip.
    std::string text;
    for (const TokenLine& line : lines) {
      absl::StrAppend(&text, text.empty() ? "" : "\n", line.Text());
    }
    return std::ssize(transaction.Run(
        "INSERT INTO tokens (hash, role, name, rigs, revoked, revision) "
        "SELECT f[1], f[2], f[3], array_to_string(f[4:], chr(9)), 0, $2 + n "
        "FROM unnest(string_to_array($1, chr(10))) WITH ORDINALITY AS t(line, "
        "n), "
        "string_to_array(line, chr(9)) AS f "
        "ON CONFLICT DO NOTHING RETURNING revision",
        text, revision));
  }
  int64_t added = 0;
  for (const TokenLine& line : lines) {
    const std::vector<std::string> fields =
        absl::StrSplit(line.rest, absl::MaxSplits('\t', 2));
    added += std::ssize(transaction.Run(
        "INSERT INTO tokens (hash, role, name, rigs, revoked, revision) "
        "VALUES ($1, $2, $3, $4, 0, $5) ON CONFLICT DO NOTHING RETURNING "
        "revision",
        line.hash.Text(), fields[0], fields[1], fields[2], ++revision));
  }
  return added;
}

}  // namespace

TokenTable::TokenTable(std::unique_ptr<Database> database)
    : database_(std::move(database)) {}

TokenTable::~TokenTable() = default;

absl::StatusOr<std::unique_ptr<TokenTable>> TokenTable::Open(
    const std::string& location) {
  if (location == "memory") {
    return absl::InvalidArgumentError(
        "tokens need an SQLite file or a postgresql:// URL, not \"memory\"");
  }
  auto opened = Database::Open(location, Database::Use::kBesideServer);
  RIGCAL_RETURN_IF_ERROR(opened.status());
  Database& database = **opened;
  if (!database.postgres()) {
    // As a server makes it. SQLite would let everyone read it.
    const int made =
        open(location.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0640);
    if (made >= 0) close(made);
  }
  RIGCAL_RETURN_IF_ERROR(
      WriteBesideServer(database, [&] { return Migrate(database); }));
  RIGCAL_RETURN_IF_ERROR(database.EnableWriteAheadLog());
  return std::unique_ptr<TokenTable>(new TokenTable(*std::move(opened)));
}

absl::StatusOr<int64_t> TokenTable::Add(std::span<const TokenLine> lines) {
  int64_t total = 0;
  while (!lines.empty()) {
    const auto some = lines.first(std::min(lines.size(), kRowsPerTransaction));
    int64_t added = 0;
    RIGCAL_RETURN_IF_ERROR(WriteBesideServer(*database_, [&] {
      return database_->Write([&](Transaction& transaction) {
        added = Insert(transaction, some);
        return absl::OkStatus();
      });
    }));
    total += added;
    lines = lines.subspan(some.size());
    if (!lines.empty() && !database_->postgres()) {
      std::this_thread::sleep_for(kWritePause);
    }
  }
  return total;
}

absl::StatusOr<int64_t> TokenTable::Revoke(const Selection& selection) {
  Rows rows;
  const auto revoke = [&](Transaction& transaction) {
    TakeRevisions(transaction, 0);  // No token is added meanwhile.
    const bool by_name = selection.hash.empty();
    rows =
        transaction.Run(absl::StrCat("SELECT hash FROM tokens WHERE ",
                                     by_name ? "name" : "hash",
                                     " = $1 AND revoked = 0 ORDER BY revision"),
                        by_name ? selection.name : selection.hash);
    if (selection.keep_newest && !rows.empty()) rows.pop_back();
    int64_t revision = TakeRevisions(transaction, std::ssize(rows));
    for (const Row& row : rows) {
      transaction.Run(
          "UPDATE tokens SET revoked = 1, revision = $2 WHERE hash = $1",
          row[0].bytes, ++revision);
    }
    return absl::OkStatus();
  };
  RIGCAL_RETURN_IF_ERROR(
      WriteBesideServer(*database_, [&] { return database_->Write(revoke); }));
  return std::ssize(rows);
}

absl::Status TokenTable::ReadAfter(
    std::optional<StoredToken> last,
    const std::function<void(const StoredToken&)>& take) {
  return database_->Read([&](Transaction& transaction) {
    // Each page begins with the row that ended the one before.
    for (size_t size = kRowsPerTransaction; size == kRowsPerTransaction;) {
      const Rows rows = transaction.Run(
          "SELECT hash, role, name, rigs, revoked, revision FROM tokens "
          "WHERE revision >= $1 ORDER BY revision LIMIT $2",
          last ? last->revision : 0, kRowsPerTransaction);
      if (last && (rows.empty() || rows[0][0].bytes != last->hash ||
                   rows[0][5].number != last->revision)) {
        return absl::AbortedError("the tokens are not as they were");
      }
      for (const Row& row : std::span(rows).subspan(last ? 1 : 0)) {
        last = {
            row[0].bytes,
            absl::StrCat(row[1].bytes, "\t", row[2].bytes, "\t", row[3].bytes),
            row[4].number != 0, row[5].number};
        take(*last);
      }
      size = rows.size();
    }
    return absl::OkStatus();
  });
}

}  // namespace rigcal::server
