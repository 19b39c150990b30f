// What reads rigs and their history.
#include <algorithm>

#include "absl/strings/str_cat.h"
#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/id_ranges.h"
#include "rigcal/server/store/rig_rows.h"
#include "rigcal/server/store/seal.h"
#include "rigcal/server/store/side_log.h"
#include "rigcal/server/store/store.h"
#include "rigcal/server/store/trip_finder.h"

namespace rigcal::server {
namespace {

constexpr char kSelectRigs[] =
    "SELECT rig_key, revision, sequence, accepted_sequence, last_upload_ms, "
    "silent, damage FROM rigs WHERE rig_id = $1";

void Overlay(const std::optional<Progress>& ahead, RigHeader& header) {
  if (!ahead || ahead->fence.key != header.fence.key ||
      ahead->fence.position <= header.fence.position) {
    return;
  }
  header.fence.position = ahead->fence.position;
  header.last_batch = ahead->last_batch;
  header.sequence = ahead->sequence;
}

void AddSilence(v1::Estimate& estimate) {
  v1::Finding& finding = *estimate.mutable_health()->add_findings();
  finding.set_code(kRigSilentCode);
  finding.set_message(kRigSilentMessage);
}

// What is damaged is left out, and said. `ahead` is from before the snapshot.
absl::StatusOr<VersionedRig> SelectRig(Transaction& transaction,
                                       const std::string& rig_id,
                                       const std::optional<Progress>& ahead) {
  VersionedRig found;
  v1::Rig& rig = found.rig;
  rig.set_rig_id(rig_id);
  const auto is_sound = [&](const absl::Status& status) {
    absl::Status damage = transaction.TakeDamage();
    if (damage.ok() && transaction.status().ok() && !status.ok()) {
      transaction.Report(damage = status);
    }
    if (!damage.ok()) rig.set_damage(absl::StrCat(damage.message()));
    return damage.ok() && status.ok();
  };
  const Rows rows = transaction.Run(kSelectRigs, rig_id);
  if (!is_sound(absl::OkStatus())) return found;
  if (rows.empty()) return NoSuchRig(rig_id);
  const Row& row = rows[0];
  const int64_t key = row[0].number;
  const bool is_behind =
      ahead && ahead->fence.key == key && ahead->revision > row[1].number;
  found.version = {key, is_behind ? ahead->revision : row[1].number};
  SetTime(is_behind ? ahead->last_upload_ms : row[4].number,
          rig.mutable_last_upload_time());
  rig.set_silent(row[5].number != 0);
  rig.set_damage(row[6].bytes);
  if (auto config = SelectConfig(transaction, key); is_sound(config.status())) {
    *rig.mutable_config() = *std::move(config);
  }
  if (auto notes = SelectNotes(transaction, key); is_sound(notes.status())) {
    rig.set_thresholds_pinned(notes->thresholds_pinned());
  }
  if (is_behind && ahead->current != nullptr) {
    *rig.mutable_estimate() = *ahead->current;
  } else if (auto estimate = SelectEstimate(transaction, key, row[2].number);
             is_sound(estimate.status())) {
    *rig.mutable_estimate() = *std::move(estimate);
  }
  if (row[3].number != 0) {
    auto accepted = SelectEstimate(transaction, key, row[3].number, true);
    if (is_sound(accepted.status())) {
      *rig.mutable_accepted() = *std::move(accepted);
    }
  }
  if (rig.silent() && rig.has_estimate()) AddSilence(*rig.mutable_estimate());
  return found;
}

// The first `count` ids after `after_id` that match.
std::vector<std::string> SelectIds(Transaction& transaction,
                                   const std::string& after_id, size_t count,
                                   const RigPatterns& rigs) {
  std::vector<std::string> ids;
  for (const IdRange& range : RangesOf(rigs)) {
    if (ids.size() == count) break;
    if (range.last <= after_id) continue;
    const auto select = [&](const char* id) {
      return transaction.Run(
          absl::StrCat("SELECT rig_id FROM rigs WHERE ", id, " >= $1 AND ", id,
                       " <= $2 AND rig_id <> $3 ORDER BY ", id, " LIMIT $4"),
          std::max(range.first, after_id), range.last, after_id,
          count - ids.size());
    };
    Rows rows = select("rig_id");
    // An expression makes it read the table instead of the index.
    if (!transaction.TakeDamage().ok()) rows = select("rig_id || ''");
    for (Row& row : rows) ids.push_back(std::move(row[0].bytes));
  }
  return ids;
}

// Both are left out.
struct SequenceRange {
  uint64_t after = 0;
  uint64_t before = 0;
};

absl::StatusOr<SequenceRange> RangeOf(Transaction& transaction,
                                      const RigHeader& header,
                                      const HistoryQuery& query) {
  if (query.trip_number == 0) {
    return SequenceRange{query.after_sequence, header.sequence + 1};
  }
  TripFinder finder(transaction, header);
  const auto start = finder.EndOf(query.trip_number - 1);
  RIGCAL_RETURN_IF_ERROR(start.status());
  const auto end = finder.EndOf(query.trip_number);
  RIGCAL_RETURN_IF_ERROR(end.status());
  return SequenceRange{std::max(query.after_sequence, start->before.sequence),
                       end->after.sequence};
}

// The last estimate of the trip that is next in the query's order after the
// one numbered `cursor`. Its trip is 0 if there is none.
absl::StatusOr<TripFinder::Mark> NextTripEnd(TripFinder& finder,
                                             const TripQuery& query,
                                             uint64_t cursor) {
  uint64_t trip = cursor == 0 ? TripFinder::kBeyondAll : cursor - 1;
  if (!query.newest_first) {
    const auto start = finder.EndOf(cursor);
    RIGCAL_RETURN_IF_ERROR(start.status());
    trip = start->after.trip;
    if (trip == TripFinder::kBeyondAll) return TripFinder::Mark();
  }
  const auto end = finder.EndOf(trip);
  RIGCAL_RETURN_IF_ERROR(end.status());
  return end->before;
}

}  // namespace

std::optional<Progress> Store::Ahead(const std::string& rig_id) const {
  return side_log_ == nullptr ? std::nullopt : side_log_->Ahead(rig_id);
}

v1::Estimate Store::Current(const std::string& rig_id) {
  v1::Estimate current = GetRig(rig_id).value_or(VersionedRig()).rig.estimate();
  current.set_rig_id(rig_id);
  return current;
}

absl::StatusOr<RigHeader> Store::ReadHeader(const std::string& rig_id) {
  const std::optional<Progress> ahead = Ahead(rig_id);
  return database_->Query([&](Transaction& transaction) {
    auto header = SelectHeader(transaction, rig_id);
    if (header.ok()) Overlay(ahead, *header);
    return header;
  });
}

absl::Status Store::CheckUpload(const std::string& rig_id,
                                const std::string& upload_id) {
  return database_->Read([&](Transaction& transaction) {
    return CheckNotEnded(transaction, rig_id, upload_id);
  });
}

absl::StatusOr<StoredConfig> Store::ReadConfig(const std::string& rig_id) {
  using Result = absl::StatusOr<StoredConfig>;
  return database_->Query([&](Transaction& transaction) -> Result {
    const auto header = SelectHeader(transaction, rig_id);
    RIGCAL_RETURN_IF_ERROR(header.status());
    auto config = SelectConfig(transaction, header->fence.key);
    RIGCAL_RETURN_IF_ERROR(config.status());
    auto notes = SelectNotes(transaction, header->fence.key);
    RIGCAL_RETURN_IF_ERROR(notes.status());
    return StoredConfig{*std::move(config), *std::move(notes)};
  });
}

absl::StatusOr<StoredRig> Store::Load(const std::string& rig_id,
                                      const Fence& known) {
  using Result = absl::StatusOr<StoredRig>;
  return database_->Query([&](Transaction& transaction) -> Result {
    // The snapshot begins with the first statement, and the side log must be
    // seen as it is then.
    std::unique_lock lock(side_log_mutex_, std::defer_lock);
    if (side_log_ != nullptr) lock.lock();
    auto header = SelectHeader(transaction, rig_id);
    RIGCAL_RETURN_IF_ERROR(header.status());
    std::vector<Extent> extents;
    if (side_log_ != nullptr) {
      Overlay(Ahead(rig_id), *header);
      extents = side_log_->Extents(rig_id);
      lock.unlock();
    }
    const int64_t position =
        known.key == header->fence.key ? known.position : 0;
    return SelectState(transaction, *header, known, ReadLog(extents, position));
  });
}

absl::StatusOr<VersionedRig> Store::GetRig(const std::string& rig_id) {
  const std::optional<Progress> ahead = Ahead(rig_id);
  return database_->Query([&](Transaction& transaction) {
    return SelectRig(transaction, rig_id, ahead);
  });
}

absl::StatusOr<Page<VersionedRig>> Store::ListRigs(const std::string& after_id,
                                                   int limit,
                                                   const RigPatterns& rigs) {
  std::vector<std::string> ids;
  RIGCAL_RETURN_IF_ERROR(database_->Read([&](Transaction& transaction) {
    ids = SelectIds(transaction, after_id, limit + 1, rigs);
    return absl::OkStatus();
  }));
  std::vector<std::optional<Progress>> ahead;
  ahead.reserve(ids.size());
  for (const std::string& id : ids) ahead.push_back(Ahead(id));
  Page<VersionedRig> page;
  RIGCAL_RETURN_IF_ERROR(database_->Read([&](Transaction& transaction) {
    size_t bytes = 0;
    for (int i = 0; i < std::ssize(ids); ++i) {
      page.more = i == limit || bytes >= kFullPageBytes;
      if (page.more) break;
      auto rig = SelectRig(transaction, ids[i], ahead[i]);
      if (!rig.ok()) continue;  // It was deleted meanwhile.
      bytes += rig->rig.ByteSizeLong();
      page.items.push_back(*std::move(rig));
    }
    return absl::OkStatus();
  }));
  if (page.more && page.items.empty()) return ListRigs(after_id, limit, rigs);
  return page;
}

absl::Status Store::ReadEstimates(std::span<Change> changes) {
  const auto take = [](const v1::Estimate& estimate, Version version,
                       Change& change) {
    change.current = SharedEstimate(estimate);
    change.version = version;
  };
  if (!database_->postgres()) {
    for (Change& change : changes) {
      auto found = GetRig(change.rig_id);
      if (!found.ok() || !found->rig.has_estimate()) continue;
      take(found->rig.estimate(), found->version, change);
    }
    return absl::OkStatus();
  }
  // This is every estimate of the other replicas, so it takes one round trip.
  std::vector<Rows> rows(changes.size());
  RIGCAL_RETURN_IF_ERROR(database_->Read([&](Transaction& transaction) {
    for (size_t i = 0; i < changes.size(); ++i) {
      transaction.Ask(
          &rows[i],
          "SELECT rig_key, revision, silent, estimate FROM rigs "
          "JOIN history USING (rig_key, sequence) WHERE rig_id = $1",
          changes[i].rig_id);
    }
    return absl::OkStatus();
  }));
  for (size_t i = 0; i < changes.size(); ++i) {
    for (Row& row : rows[i]) {
      v1::Estimate estimate;
      if (!Unseal(std::move(row[3].bytes), "", &estimate).ok()) continue;
      if (row[2].number != 0) AddSilence(estimate);
      take(estimate, {row[0].number, row[1].number}, changes[i]);
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<Page<v1::Estimate>> Store::ListHistory(
    const HistoryQuery& query) {
  SettleIfAhead(query.rig_id);
  using Result = absl::StatusOr<Page<v1::Estimate>>;
  return database_->Query([&](Transaction& transaction) -> Result {
    const auto header = SelectHeader(transaction, query.rig_id);
    RIGCAL_RETURN_IF_ERROR(header.status());
    const int64_t key = header->fence.key;
    const auto range = RangeOf(transaction, *header, query);
    RIGCAL_RETURN_IF_ERROR(range.status());
    Page<v1::Estimate> page;
    size_t bytes = 0;
    for (const Row& row : transaction.Run(
             absl::StrCat("SELECT sequence FROM ",
                          query.accepted_only ? "accepted" : "history",
                          " WHERE rig_key = $1 AND sequence > $2 AND "
                          "sequence < $3 AND data_time_ns BETWEEN $4 AND $5 "
                          "ORDER BY sequence LIMIT $6"),
             key, range->after, range->before, query.first_ns, query.last_ns,
             query.limit + 1)) {
      page.more =
          std::ssize(page.items) == query.limit || bytes >= kFullPageBytes;
      if (page.more) break;
      auto estimate =
          SelectEstimate(transaction, key, row[0].number, query.accepted_only);
      RIGCAL_RETURN_IF_ERROR(estimate.status());
      bytes += estimate->ByteSizeLong();
      page.items.push_back(*std::move(estimate));
    }
    return page;
  });
}

absl::StatusOr<Page<v1::Estimate>> Store::ListTrips(const TripQuery& query) {
  SettleIfAhead(query.rig_id);
  using Result = absl::StatusOr<Page<v1::Estimate>>;
  return database_->Query([&](Transaction& transaction) -> Result {
    const auto header = SelectHeader(transaction, query.rig_id);
    RIGCAL_RETURN_IF_ERROR(header.status());
    TripFinder finder(transaction, *header);
    Page<v1::Estimate> page;
    size_t bytes = 0;
    for (uint64_t cursor = query.cursor;;) {
      const auto end = NextTripEnd(finder, query, cursor);
      RIGCAL_RETURN_IF_ERROR(end.status());
      if (end->trip == 0) return page;
      page.more =
          std::ssize(page.items) == query.limit || bytes >= kFullPageBytes;
      if (page.more) return page;
      auto estimate =
          SelectEstimate(transaction, header->fence.key, end->sequence);
      RIGCAL_RETURN_IF_ERROR(estimate.status());
      bytes += estimate->ByteSizeLong();
      page.items.push_back(*std::move(estimate));
      cursor = end->trip;
    }
  });
}

absl::StatusOr<std::vector<v1::Estimate>> Store::SampleHistory(
    const std::string& rig_id, uint64_t after_sequence, int count) {
  SettleIfAhead(rig_id);
  using Result = absl::StatusOr<std::vector<v1::Estimate>>;
  return database_->Query([&](Transaction& transaction) -> Result {
    const auto header = SelectHeader(transaction, rig_id);
    RIGCAL_RETURN_IF_ERROR(header.status());
    const int64_t key = header->fence.key;
    std::vector<v1::Estimate> estimates;
    const uint64_t last = header->sequence;
    if (after_sequence >= last) return estimates;
    const uint64_t first = after_sequence + 1;
    uint64_t taken = after_sequence;
    for (int step = 0; step < count; ++step) {
      const uint64_t wanted =
          count == 1 ? last : first + (last - first) * step / (count - 1);
      if (wanted <= taken) continue;
      taken = transaction.Number(
          "SELECT min(sequence) FROM history "
          "WHERE rig_key = $1 AND sequence >= $2",
          key, wanted);
      if (taken < wanted) break;
      // A chart does without a point that is damaged.
      auto estimate = SelectEstimate(transaction, key, taken);
      transaction.TakeDamage().IgnoreError();
      if (estimate.ok()) estimates.push_back(*std::move(estimate));
    }
    return estimates;
  });
}

}  // namespace rigcal::server
