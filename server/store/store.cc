// Opening the store, and what changes a rig.
#include "rigcal/server/store/store.h"

#include <algorithm>
#include <numeric>
#include <random>

#include "absl/strings/str_cat.h"
#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/rig_rows.h"
#include "rigcal/server/store/schema.h"

namespace rigcal::server {
namespace {

std::string RandomId() {
  std::random_device random;
  return absl::StrCat(absl::Hex(random()), absl::Hex(random()));
}

absl::Status CheckNotEnded(Transaction& transaction, const std::string& rig_id,
                           const std::string& upload_id) {
  if (transaction.Number("SELECT count(*) FROM ended_uploads "
                         "WHERE rig_id = $1 AND upload_id = $2",
                         rig_id, upload_id) == 0) {
    return absl::OkStatus();
  }
  return absl::AbortedError(
      "rig \"" + rig_id +
      "\" was deleted, or taken over by a newer upload, since this upload "
      "began. Check that no two vehicles share the id");
}

void EndUpload(Journal& journal, const RigHeader& header) {
  journal.transaction().Run(
      "INSERT INTO ended_uploads VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
      header.rig_id, header.upload_id, journal.now_ms());
}

Change OwnerChange(const std::string& rig_id) {
  Change change;
  change.rig_id = rig_id;
  change.owner = true;
  return change;
}

}  // namespace

int64_t WallClockMs() {
  return std::chrono::duration_cast<std::chrono::milliseconds>(
             std::chrono::system_clock::now().time_since_epoch())
      .count();
}

Store::Store(StoreOptions options, std::unique_ptr<Database> database)
    : options_(std::move(options)),
      database_(std::move(database)),
      replica_id_(RandomId()) {}

Store::~Store() = default;

absl::StatusOr<std::unique_ptr<Store>> Store::Open(StoreOptions options) {
  auto database = Database::Open(options.location);
  RIGCAL_RETURN_IF_ERROR(database.status());
  RIGCAL_RETURN_IF_ERROR(Migrate(**database));
  RIGCAL_RETURN_IF_ERROR((*database)->EnableWriteAheadLog());
  return std::unique_ptr<Store>(
      new Store(std::move(options), *std::move(database)));
}

absl::Status Store::Mutate(const std::function<absl::Status(Journal&)>& body) {
  std::vector<Change> changes;
  absl::Status status = database_->Write([&](Transaction& transaction) {
    Journal journal(transaction, options_.now_ms());
    RIGCAL_RETURN_IF_ERROR(body(journal));
    changes = journal.Close(replica_id_);
    return absl::OkStatus();
  });
  if (absl::IsUnavailable(status)) SetHealth(status);
  if (status.ok()) {
    for (const Change& change : changes) options_.observer(change);
  }
  return status;
}

absl::Status Store::Create(RigWrite first, const std::string& upload_id,
                           int64_t max_rigs) {
  return Mutate([&](Journal& journal) {
    Transaction& transaction = journal.transaction();
    RIGCAL_RETURN_IF_ERROR(CheckNotEnded(transaction, first.rig_id, upload_id));
    const int64_t key = transaction.Number(
        "INSERT INTO rigs (rig_id, upload_id, last_upload_ms) "
        "VALUES ($1, $2, $3) ON CONFLICT DO NOTHING RETURNING rig_key",
        first.rig_id, upload_id, journal.now_ms());
    if (key == 0) return absl::OkStatus();
    if (transaction.Number("SELECT count(*) FROM rigs") > max_rigs) {
      return absl::ResourceExhaustedError(
          absl::StrCat("the store holds its limit of ", max_rigs,
                       " rigs: delete one, or raise the server's --max-rigs"));
    }
    first.fence = {.key = key};
    return ApplyWrite(journal, first);
  });
}

absl::StatusOr<RigHeader> Store::Claim(const std::string& rig_id,
                                       const std::string& upload_id,
                                       uint64_t acknowledged_batch) {
  absl::StatusOr<RigHeader> header;
  RIGCAL_RETURN_IF_ERROR(Mutate([&](Journal& journal) {
    Transaction& transaction = journal.transaction();
    header = LockHeader(transaction, rig_id);
    RIGCAL_RETURN_IF_ERROR(CheckNotEnded(transaction, rig_id, upload_id));
    RIGCAL_RETURN_IF_ERROR(header.status());
    if (header->upload_id != upload_id) {
      EndUpload(journal, *header);
      header->upload_id = upload_id;
      header->last_batch = 0;
    }
    header->last_batch = std::max(header->last_batch, acknowledged_batch);
    transaction.Run(
        "UPDATE rigs SET epoch = $2, upload_id = $3, last_batch = $4 "
        "WHERE rig_key = $1",
        header->fence.key, ++header->fence.epoch, upload_id,
        header->last_batch);
    journal.Announce(OwnerChange(rig_id));
    return absl::OkStatus();
  }));
  return header;
}

std::vector<absl::Status> Store::Write(std::span<RigWrite* const> writes) {
  // Replicas that lock rigs in the same order cannot deadlock.
  std::vector<size_t> order(writes.size());
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](size_t a, size_t b) {
    return writes[a]->fence.key < writes[b]->fence.key;
  });
  std::vector<absl::Status> fates(writes.size());
  const absl::Status status = Mutate([&](Journal& journal) {
    for (const size_t i : order) fates[i] = ApplyWrite(journal, *writes[i]);
    return absl::OkStatus();
  });
  if (status.ok()) return fates;
  // Unless the store is away, the fault may be one rig's, and must stay so.
  const bool retry_singly = writes.size() > 1 && !absl::IsUnavailable(status);
  for (size_t i = 0; i < writes.size(); ++i) {
    fates[i] = retry_singly ? Write(writes.subspan(i, 1))[0] : status;
  }
  return fates;
}

absl::Status Store::Amend(
    const std::string& rig_id, const Fence& known,
    const std::function<absl::StatusOr<RigWrite>(const StoredRig&)>& step) {
  absl::StatusOr<RigWrite> write;  // Its events must outlive the journal.
  return Mutate([&](Journal& journal) {
    const auto header = LockHeader(journal.transaction(), rig_id);
    RIGCAL_RETURN_IF_ERROR(header.status());
    const auto news = SelectState(journal.transaction(), *header, known);
    RIGCAL_RETURN_IF_ERROR(news.status());
    write = step(*news);
    RIGCAL_RETURN_IF_ERROR(write.status());
    return ApplyWrite(journal, *write);
  });
}

absl::Status Store::Delete(const std::string& rig_id) {
  return Mutate([&](Journal& journal) {
    Transaction& transaction = journal.transaction();
    const auto header = LockHeader(transaction, rig_id);
    RIGCAL_RETURN_IF_ERROR(header.status());
    journal.Record(v1::Event::DELETED, SelectCurrent(transaction, *header),
                   "The rig was deleted.");
    EndUpload(journal, *header);
    for (const char* table :
         {"rigs", "checkpoints", "batch_log", "history", "accepted"}) {
      transaction.Run(
          absl::StrCat("DELETE FROM ", table, " WHERE rig_key = $1"),
          header->fence.key);
    }
    transaction.Run("DELETE FROM events WHERE rig_id = $1", rig_id);
    Change change = OwnerChange(rig_id);
    change.events = change.estimate = true;
    journal.Announce(std::move(change));
    return absl::OkStatus();
  });
}

absl::Status Store::MarkDamage(const std::string& rig_id,
                               const std::string& damage) {
  return Mutate([&](Journal& journal) {
    journal.transaction().Run("UPDATE rigs SET damage = $2 WHERE rig_id = $1",
                              rig_id, damage);
    journal.Announce({.rig_id = rig_id, .estimate = true});
    return absl::OkStatus();
  });
}

}  // namespace rigcal::server
