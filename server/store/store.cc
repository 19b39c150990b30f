// Opening the store, and what changes a rig.
#include "rigcal/server/store/store.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/replicas.h"
#include "rigcal/server/store/rig_rows.h"
#include "rigcal/server/store/schema.h"
#include "rigcal/server/store/setbacks.h"
#include "rigcal/server/store/side_log.h"

namespace rigcal::server {
namespace {

// Of the 7 s in which a server stops.
constexpr std::chrono::seconds kClosingTime{1};

void EndUpload(Journal& journal, const RigHeader& header) {
  journal.transaction().Do(
      "INSERT INTO ended_uploads VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
      header.rig_id, header.upload_id, journal.now_ms());
}

void NewEpoch(Journal& journal, Fence& fence) {
  fence.epoch = std::max(fence.epoch + 1, journal.now_ms());
  journal.transaction().Do("UPDATE rigs SET epoch = $2 WHERE rig_key = $1",
                           fence.key, fence.epoch);
}

// All of a rig but its row in `rigs` and its events.
constexpr const char* kRigTables[] = {"checkpoints", "batch_log", "history",
                                      "accepted"};

}  // namespace

int64_t WallClockMs() {
  return std::chrono::duration_cast<std::chrono::milliseconds>(
             std::chrono::system_clock::now().time_since_epoch())
      .count();
}

Store::Store(StoreOptions options, std::unique_ptr<Database> database)
    : options_(std::move(options)),
      database_(std::move(database)),
      setbacks_(std::make_unique<Setbacks>(options_.now_ms,
                                           [this] { CountSetback(); })) {
  database_->OnError([this](const absl::Status& error) { Count(error); });
}

Store::~Store() {
  replicas_.reset();
  const auto deadline = std::chrono::steady_clock::now() + kClosingTime;
  while (Settle(/*all=*/true).value_or(false) &&
         std::chrono::steady_clock::now() < deadline) {
  }
  setbacks_->Stop(*database_);
}

absl::StatusOr<std::unique_ptr<Store>> Store::Open(StoreOptions options) {
  auto database = Database::Open(options.location);
  RIGCAL_RETURN_IF_ERROR(database.status());
  RIGCAL_RETURN_IF_ERROR(Migrate(**database));
  RIGCAL_RETURN_IF_ERROR((*database)->EnableWriteAheadLog());
  std::unique_ptr<Store> store(
      new Store(std::move(options), *std::move(database)));
  RIGCAL_RETURN_IF_ERROR(store->Start());
  return store;
}

absl::Status Store::Start() {
  RIGCAL_RETURN_IF_ERROR(setbacks_->Start(*database_));
  if (database_->postgres()) {
    replicas_ =
        std::make_unique<Replicas>(*database_, *setbacks_, options_.observer);
  }
  if (database_->path().empty()) return absl::OkStatus();
  auto side_log =
      std::make_unique<SideLog>(database_->path(), setbacks_->nonce());
  const auto gaps = side_log->Recover(*database_, options_.now_ms());
  RIGCAL_RETURN_IF_ERROR(gaps.status());
  side_log_ = std::move(side_log);
  if (!gaps->empty()) CountSetback();
  for (const auto& [rig_id, position] : *gaps) {
    const absl::Status cut = CutLog(rig_id, position);
    if (!absl::IsDataLoss(cut)) RIGCAL_RETURN_IF_ERROR(cut);
  }
  return absl::OkStatus();
}

absl::Status Store::CutLog(const std::string& rig_id, int64_t position) {
  const v1::Estimate current = Current(rig_id);
  return Mutate({&rig_id, 1}, [&](Journal& journal) {
    Transaction& transaction = journal.transaction();
    auto header = SelectHeader(transaction, rig_id);
    RIGCAL_RETURN_IF_ERROR(header.status());
    const int64_t key = header->fence.key;
    transaction.Do(
        "UPDATE rigs SET lost_batches = $3, lost_until = last_batch, "
        "log_position = $2 WHERE rig_key = $1",
        key, position,
        header->lost_batches + header->fence.position - position);
    transaction.Do(
        "DELETE FROM batch_log WHERE rig_key = $1 AND log_position > $2", key,
        position);
    // What the files hold beyond the gap must never pass for new records.
    NewEpoch(journal, header->fence);
    side_log_->MoveIn(transaction, rig_id);
    RecordLoss(journal, current, "the samples of this rig's last minutes");
    return absl::OkStatus();
  });
}

absl::Status Store::Mutate(std::span<const std::string> rig_ids,
                           const std::function<absl::Status(Journal&)>& body) {
  std::unique_lock lock(side_log_mutex_, std::defer_lock);
  std::optional<SideLog::Visit> visit;
  if (side_log_ != nullptr) {
    lock.lock();
    visit.emplace(*side_log_, rig_ids, /*hold=*/true);
  }
  std::vector<Change> changes;
  uint64_t last_event_id = 0;
  bool met_damage = false;
  const auto attempt = [&](Transaction& transaction) {
    Journal journal(transaction, options_.now_ms());
    if (met_damage) transaction.Beware();
    if (visit) visit->Begin(transaction);
    absl::Status status = body(journal);
    if (status.ok()) {
      changes = journal.Close();
      last_event_id = journal.last_event_id();
      if (visit) visit->End(transaction);
    }
    met_damage = absl::IsDataLoss(transaction.status());
    return status;
  };
  absl::Status status = database_->Write(attempt);
  // Transaction::Insert() and Remove() may now find a way around it.
  if (met_damage && visit) status = database_->Write(attempt);
  if (absl::IsUnavailable(status)) SetHealth(status);
  RIGCAL_RETURN_IF_ERROR(status);
  if (last_event_id > 0) setbacks_->Saw(last_event_id);
  if (visit) {
    visit->Committed(options_.now_ms());
    visit.reset();
    lock.unlock();
  }
  if (replicas_ != nullptr) replicas_->Tell(changes);
  for (const Change& change : changes) options_.observer(change);
  return status;
}

absl::Status Store::Create(RigWrite first, const std::string& upload_id,
                           int64_t max_rigs) {
  return Mutate({}, [&](Journal& journal) {
    Transaction& transaction = journal.transaction();
    RIGCAL_RETURN_IF_ERROR(CheckNotEnded(transaction, first.rig_id, upload_id));
    const int64_t key = transaction.Number(
        "INSERT INTO rigs (rig_id, upload_id, last_upload_ms) "
        "VALUES ($1, $2, $3) ON CONFLICT DO NOTHING RETURNING rig_key",
        first.rig_id, upload_id, journal.now_ms());
    if (key == 0) return absl::OkStatus();
    // There are no more rigs than keys, and counting reads them all.
    if (key > max_rigs &&
        transaction.Number("SELECT count(*) FROM rigs") > max_rigs) {
      return absl::ResourceExhaustedError(
          absl::StrCat("the store holds its limit of ", max_rigs,
                       " rigs: delete one, or raise the server's --max-rigs"));
    }
    first.fence = {.key = key};
    return ApplyWrites(journal, std::array{&first})[0];
  });
}

absl::StatusOr<RigHeader> Store::Claim(const std::string& rig_id,
                                       const std::string& upload_id,
                                       uint64_t acknowledged_batch) {
  const v1::Estimate current =
      acknowledged_batch > 0 ? Current(rig_id) : v1::Estimate();
  absl::StatusOr<RigHeader> header;
  uint64_t lost = 0;
  RIGCAL_RETURN_IF_ERROR(Mutate({&rig_id, 1}, [&](Journal& journal) {
    Transaction& transaction = journal.transaction();
    header = LockHeader(transaction, rig_id);
    RIGCAL_RETURN_IF_ERROR(CheckNotEnded(transaction, rig_id, upload_id));
    RIGCAL_RETURN_IF_ERROR(header.status());
    if (header->upload_id != upload_id) {
      EndUpload(journal, *header);
      header->upload_id = upload_id;
      header->last_batch = header->lost_batches = 0;
    }
    lost =
        acknowledged_batch - std::min(acknowledged_batch, header->last_batch);
    if (lost > 0) {
      RecordLoss(journal, current,
                 absl::StrCat("batches ", header->last_batch + 1, " to ",
                              acknowledged_batch, " of the present upload"));
    }
    header->last_batch += lost;
    header->lost_batches += lost;
    NewEpoch(journal, header->fence);
    transaction.Do(
        "UPDATE rigs SET upload_id = $2, last_batch = $3, lost_until = $3, "
        "lost_batches = $4 WHERE rig_key = $1",
        header->fence.key, upload_id, header->last_batch, header->lost_batches);
    journal.Announce({.rig_id = rig_id, .owner = true});
    return absl::OkStatus();
  }));
  return header;
}

bool Store::MayAppend(const RigWrite& write) const {
  return side_log_ != nullptr && SideLog::IsPlain(write);
}

std::vector<std::optional<absl::Status>> Store::Append(
    std::span<RigWrite* const> writes) {
  using Fates = std::vector<std::optional<absl::Status>>;
  if (side_log_ == nullptr) return Fates(writes.size());
  std::vector<Change> changes;
  Fates fates = side_log_->Append(writes, options_.now_ms(), changes);
  for (const std::optional<absl::Status>& fate : fates) {
    if (!fate || fate->ok()) continue;
    Count(*fate);
    SetHealth(*fate);
    break;
  }
  for (const Change& change : changes) options_.observer(change);
  return fates;
}

std::vector<absl::Status> Store::Write(std::span<RigWrite* const> writes) {
  // Replicas that lock rigs in the same order cannot deadlock.
  std::vector<RigWrite*> ordered(writes.begin(), writes.end());
  std::ranges::stable_sort(
      ordered, {}, [](const RigWrite* write) { return write->fence.key; });
  std::vector<std::string> rig_ids;
  rig_ids.reserve(ordered.size());
  for (const RigWrite* write : ordered) rig_ids.push_back(write->rig_id);
  // Two streams of a rig may both have a write here.
  std::ranges::sort(rig_ids);
  rig_ids.erase(std::unique(rig_ids.begin(), rig_ids.end()), rig_ids.end());

  std::vector<absl::Status> applied;
  const absl::Status status = Mutate(rig_ids, [&](Journal& journal) {
    applied = ApplyWrites(journal, ordered);
    for (size_t i = 0; side_log_ != nullptr && i < ordered.size(); ++i) {
      if (applied[i].ok() && ordered[i]->flushed && !ordered[i]->checkpoint) {
        side_log_->MoveIn(journal.transaction(), ordered[i]->rig_id);
      }
    }
    return absl::OkStatus();
  });
  // Unless the store is away, the fault may be one rig's, and must stay so.
  const bool retry_singly = writes.size() > 1 && !absl::IsUnavailable(status);
  std::vector<absl::Status> fates(writes.size(), status);
  for (size_t i = 0; i < writes.size(); ++i) {
    if (status.ok()) {
      fates[i] =
          applied[std::ranges::find(ordered, writes[i]) - ordered.begin()];
    } else if (retry_singly) {
      fates[i] = Write(writes.subspan(i, 1))[0];
    }
  }
  return fates;
}

absl::Status Store::Amend(
    const std::string& rig_id, const Fence& known,
    const std::function<absl::StatusOr<RigWrite>(const StoredRig&)>& step) {
  std::optional<RigWrite> write;  // Its events must outlive the journal.
  return Mutate({&rig_id, 1}, [&](Journal& journal) {
    const auto header = LockHeader(journal.transaction(), rig_id);
    RIGCAL_RETURN_IF_ERROR(header.status());
    if (!write) {
      const int64_t position =
          known.key == header->fence.key ? known.position : 0;
      const auto news = SelectState(
          journal.transaction(), *header, known,
          side_log_ == nullptr ? LogPart()
                               : ReadLog(side_log_->Extents(rig_id), position));
      RIGCAL_RETURN_IF_ERROR(news.status());
      absl::StatusOr<RigWrite> made = step(*news);
      RIGCAL_RETURN_IF_ERROR(made.status());
      write = *std::move(made);
    }
    return ApplyWrites(journal, std::array{&*write})[0];
  });
}

absl::Status Store::Delete(const std::string& rig_id) {
  const v1::Estimate current = Current(rig_id);
  int64_t key = 0;
  const auto remove = [&](bool whole, Journal& journal) {
    Transaction& transaction = journal.transaction();
    const auto header = LockHeader(transaction, rig_id);
    RIGCAL_RETURN_IF_ERROR(header.status());
    key = header->fence.key;
    journal.Record(v1::Event::DELETED, current, "The rig was deleted.");
    EndUpload(journal, *header);
    transaction.Do("DELETE FROM rigs WHERE rig_key = $1", key);
    if (whole) {
      for (const char* table : kRigTables) transaction.Remove(table, key);
      transaction.Do("DELETE FROM events WHERE rig_id = $1", rig_id);
    }
    journal.Announce(
        {.rig_id = rig_id, .events = true, .owner = true, .estimate = true});
    return absl::OkStatus();
  };
  absl::Status status = Mutate({&rig_id, 1}, std::bind_front(remove, true));
  if (!absl::IsDataLoss(status)) return status;
  // Rows on a damaged page stay for ever. No rig gets their key again.
  const auto last_event_id = LastEventId();
  if (side_log_ != nullptr) side_log_->Forget(rig_id);
  RIGCAL_RETURN_IF_ERROR(Mutate({&rig_id, 1}, std::bind_front(remove, false)));
  const auto attempt = [this](const std::function<void(Transaction&)>& run) {
    Mutate({}, [&](Journal& journal) {
      run(journal.transaction());
      return absl::OkStatus();
    }).IgnoreError();
  };
  for (const char* table : kRigTables) {
    attempt([&](Transaction& transaction) { transaction.Remove(table, key); });
  }
  attempt([&](Transaction& transaction) {
    transaction.Do("DELETE FROM events WHERE rig_id = $1 AND event_id <= $2",
                   rig_id, last_event_id.value_or(0));
  });
  return absl::OkStatus();
}

absl::Status Store::MarkDamage(const std::string& rig_id,
                               const std::string& damage) {
  return Mutate({}, [&](Journal& journal) {
    if (journal.transaction().Number(
            "UPDATE rigs SET damage = $2 WHERE rig_id = $1 AND damage <> $2 "
            "RETURNING 1",
            rig_id, damage) != 0) {
      journal.Announce({.rig_id = rig_id, .estimate = true});
    }
    return absl::OkStatus();
  });
}

}  // namespace rigcal::server
