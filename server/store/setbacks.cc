#include "rigcal/server/store/setbacks.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <ctime>
#include <fstream>
#include <random>

#include "absl/strings/str_format.h"
#include "rigcal/server/log.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

// A mark, and a file that was closed, say when they were written. No copy can
// keep a file's time of last status change, so if that is later than this after
// it, the file was copied or put back, and proves nothing.
constexpr int64_t kWriteMs = 50;
// The part of a time that is a signature.
constexpr int64_t kSignatureNs = 1'000'000;
constexpr char kMarkSuffix[] = "-mark";

constexpr char kSelectLastId[] = "SELECT last_id FROM event_counter";
// The timeline changes with a failover, and the others with a restored dump.
constexpr char kSelectOrigin[] =
    "SELECT concat_ws(' ', left(pg_walfile_name(pg_current_wal_lsn()), 8), "
    "(SELECT oid FROM pg_database WHERE datname = current_database()), "
    "'lineage'::regclass::oid), "
    "extract(epoch FROM pg_postmaster_start_time())::text, origin, started, "
    "(SELECT last_id FROM event_counter) FROM lineage";

timespec Now() {
  timespec now = {};
  clock_gettime(CLOCK_REALTIME, &now);
  return now;
}

int64_t Milliseconds(const timespec& time) {
  return time.tv_sec * 1000 + time.tv_nsec / 1'000'000;
}

int64_t RandomNonce() {
  std::random_device random;
  return std::uniform_int_distribution<int64_t>(1)(random);
}

}  // namespace

Setbacks::~Setbacks() {
  if (mark_descriptor_ >= 0) close(mark_descriptor_);
}

absl::Status Setbacks::Start(Database& database) {
  const std::string mark =
      database.path().empty() ? "" : database.path() + kMarkSuffix;
  RIGCAL_RETURN_IF_ERROR(database.Write([&](Transaction& transaction) {
    const bool is_new =
        transaction.Number(
            "UPDATE lineage SET nonce = $1 WHERE nonce = 0 RETURNING 1",
            RandomNonce()) != 0;
    nonce_ = transaction.Number("SELECT nonce FROM lineage");
    if (database.postgres()) CheckPostgres(transaction, /*is_starting=*/true);
    if (!mark.empty()) CheckFile(transaction, database.path(), is_new);
    first_id_ = transaction.Number(kSelectLastId);
    return absl::OkStatus();
  }));
  if (!mark.empty()) {
    // Without it, each start has a doubt, and nothing worse.
    mark_descriptor_ = open(mark.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0640);
  }
  Saw(first_id_);
  database.OnConnect([this](Transaction& transaction) {
    CheckPostgres(transaction, /*is_starting=*/false);
    return absl::OkStatus();
  });
  return absl::OkStatus();
}

void Setbacks::Saw(uint64_t event_id) {
  const std::lock_guard lock(mutex_);
  highest_id_ = std::max(highest_id_.load(), event_id);
  if (mark_descriptor_ < 0) return;
  const std::string mark = absl::StrFormat(
      "%20d %20d %20d\n", nonce_, highest_id_.load(), Milliseconds(Now()));
  if (pwrite(mark_descriptor_, mark.data(), mark.size(), 0) < 0) {
    Log(LogLevel::kDebug, "the store's mark was not written");
  }
}

void Setbacks::Stop(Database& database) {
  if (mark_descriptor_ < 0) return;
  // Else closing the file would change it again.
  const auto connection = database.Connect();
  if (!connection.ok()) return;
  const auto busy =
      (*connection)->Execute("PRAGMA wal_checkpoint(TRUNCATE)", {});
  if (!busy.ok() || busy->empty() || (*busy)[0][0].number != 0) return;
  timespec times[2] = {{.tv_nsec = UTIME_OMIT}, Now()};
  times[1].tv_nsec += nonce_ % kSignatureNs - times[1].tv_nsec % kSignatureNs;
  if (utimensat(AT_FDCWD, database.path().c_str(), times, 0) == 0) {
    unlink((database.path() + kMarkSuffix).c_str());
  }
}

void Setbacks::CheckFile(Transaction& transaction, const std::string& path,
                         bool is_new) {
  const uint64_t last_id = transaction.Number(kSelectLastId);
  uint64_t highest_id = 0;
  int64_t written_ms = 0;
  bool is_ours = false;
  struct stat file = {};
  if (const std::string mark = path + kMarkSuffix;
      stat(mark.c_str(), &file) == 0) {
    int64_t nonce = 0;
    std::ifstream(mark) >> nonce >> highest_id >> written_ms;
    is_ours = nonce == nonce_;
  } else if (is_new && last_id == 0) {
    return;
  } else if (stat(path.c_str(), &file) == 0) {
    written_ms = Milliseconds(file.st_mtim);
    is_ours = file.st_mtim.tv_nsec % kSignatureNs == nonce_ % kSignatureNs;
  }
  if (!is_ours || highest_id > last_id ||
      Milliseconds(file.st_ctim) > written_ms + kWriteMs) {
    Leap(transaction, highest_id);
  }
}

void Setbacks::CheckPostgres(Transaction& transaction, bool is_starting) {
  // Before the counter is read, which is then no lower in a sound store.
  const uint64_t highest_id = highest_id_;
  // Most connections find nothing, and take no lock.
  for (const bool locked : {false, true}) {
    if (locked) transaction.Run("UPDATE event_counter SET last_id = last_id");
    const Rows rows = transaction.Run(kSelectOrigin);
    if (rows.empty()) return;
    const Row& row = rows[0];
    const bool has_moved = row[0].bytes != row[2].bytes;
    const bool has_restarted = row[1].bytes != row[3].bytes;
    const auto last_id = static_cast<uint64_t>(row[4].number);
    if (!has_moved && !has_restarted && highest_id <= last_id) return;
    if (!locked) continue;
    transaction.Do("UPDATE lineage SET origin = $1, started = $2", row[0].bytes,
                   row[1].bytes);
    if (row[2].bytes.empty() && last_id == 0) return;
    // While no replica ran, its files may have been put back unseen.
    if (has_moved || highest_id > last_id || is_starting) {
      Leap(transaction, highest_id);
    }
  }
}

void Setbacks::Leap(Transaction& transaction, uint64_t highest_id) {
  const uint64_t last_id = transaction.Number(kSelectLastId);
  const uint64_t before_id =
      std::max<uint64_t>(std::max(last_id, highest_id) + 1, now_ms_() * 1000);
  transaction.Do("INSERT INTO setbacks VALUES ($1, $2)", last_id, before_id);
  transaction.Run("UPDATE event_counter SET last_id = $1", before_id);
  if (!transaction.status().ok()) return;
  const bool is_proven = highest_id > last_id;
  if (is_proven) on_proof_();
  Log(is_proven ? LogLevel::kError : LogLevel::kInfo,
      is_proven ? "store went back" : "store was moved, upgraded or restored",
      {{"last_event_id", std::to_string(last_id)},
       {"next_event_id", std::to_string(before_id + 1)}});
}

uint64_t Setbacks::Resume(Transaction& transaction, uint64_t cursor,
                          uint64_t last_id) const {
  // It went back unseen, which takes a restart of this server.
  if (cursor > last_id) return std::min(first_id_, last_id);
  return std::max<uint64_t>(
      cursor, transaction.Number("SELECT max(before_id) FROM setbacks "
                                 "WHERE after_id < $1 AND before_id > $1",
                                 cursor));
}

}  // namespace rigcal::server
