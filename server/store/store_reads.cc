// What only reads the store.
#include <algorithm>

#include "absl/strings/str_cat.h"
#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/rig_rows.h"
#include "rigcal/server/store/seal.h"
#include "rigcal/server/store/store.h"
#include "rigcal/server/store/trip_finder.h"

namespace rigcal::server {
namespace {

// A page ends with the item that passes this, well inside a message's 4 MiB.
constexpr size_t kFullPageBytes = 1 << 20;
// Rows looked at in one query, where a filter may reject most.
constexpr int kScanRows = 1000;

constexpr char kSelectRigs[] =
    "SELECT rig_id, rig_key, revision, sequence, accepted_sequence, "
    "last_upload_ms, silent, damage FROM rigs ";

// Runs `body`, which returns a StatusOr, on one snapshot.
template <typename Body>
auto Query(Database& database, const Body& body) {
  using Result = std::invoke_result_t<Body, Transaction&>;
  Result result;
  const absl::Status status = database.Read([&](Transaction& transaction) {
    result = body(transaction);
    return absl::OkStatus();
  });
  return status.ok() ? std::move(result) : Result(status);
}

// Takes a row of kSelectRigs. What is damaged is left out, and said.
VersionedRig SelectRig(Transaction& transaction, const Row& row) {
  const int64_t key = row[1].number;
  v1::Rig rig;
  rig.set_rig_id(row[0].bytes);
  SetTime(row[5].number, rig.mutable_last_upload_time());
  rig.set_silent(row[6].number != 0);
  rig.set_damage(row[7].bytes);
  const auto is_sound = [&rig](const absl::Status& status) {
    if (!status.ok()) rig.set_damage(absl::StrCat(status.message()));
    return status.ok();
  };
  if (auto config = SelectConfig(transaction, key); is_sound(config.status())) {
    *rig.mutable_config() = *std::move(config);
  }
  if (auto notes = SelectNotes(transaction, key); is_sound(notes.status())) {
    rig.set_thresholds_pinned(notes->thresholds_pinned());
  }
  if (auto estimate = SelectEstimate(transaction, key, row[3].number);
      is_sound(estimate.status())) {
    *rig.mutable_estimate() = *std::move(estimate);
  }
  if (row[4].number != 0) {
    auto accepted = SelectEstimate(transaction, key, row[4].number, true);
    if (is_sound(accepted.status())) {
      *rig.mutable_accepted() = *std::move(accepted);
    }
  }
  if (rig.silent() && rig.has_estimate()) {
    v1::Finding& finding =
        *rig.mutable_estimate()->mutable_health()->add_findings();
    finding.set_code(kRigSilentCode);
    finding.set_message(kRigSilentMessage);
  }
  return {std::move(rig), {key, row[2].number}};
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

Rows SelectEvents(Transaction& transaction, const EventQuery& query,
                  uint64_t cursor, int limit) {
  if (query.newest_first && cursor == 0) {
    cursor = std::numeric_limits<int64_t>::max();
  }
  const std::string select =
      "SELECT event_id, rig_id, event FROM events WHERE ";
  const std::string range =
      query.newest_first ? "event_id < $1 ORDER BY event_id DESC LIMIT $2"
                         : "event_id > $1 ORDER BY event_id LIMIT $2";
  if (query.rig_id.empty()) {
    return transaction.Run(select + range, cursor, limit);
  }
  return transaction.Run(select + "rig_id = $3 AND " + range, cursor, limit,
                         query.rig_id);
}

// A damaged event is delivered as such, so that it hides none after it.
v1::Event ParseEvent(Row& row) {
  v1::Event event;
  if (!Unseal(std::move(row[2].bytes), "event", &event).ok()) {
    event.Clear();
    event.set_event_id(row[0].number);
    event.set_rig_id(row[1].bytes);
    event.set_message("The stored event is damaged.");
  }
  return event;
}

}  // namespace

absl::StatusOr<RigHeader> Store::ReadHeader(const std::string& rig_id) {
  return Query(*database_, [&](Transaction& transaction) {
    return SelectHeader(transaction, rig_id);
  });
}

absl::StatusOr<StoredConfig> Store::ReadConfig(const std::string& rig_id) {
  using Result = absl::StatusOr<StoredConfig>;
  return Query(*database_, [&](Transaction& transaction) -> Result {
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
  return Query(*database_,
               [&](Transaction& transaction) -> absl::StatusOr<StoredRig> {
                 const auto header = SelectHeader(transaction, rig_id);
                 RIGCAL_RETURN_IF_ERROR(header.status());
                 return SelectState(transaction, *header, known);
               });
}

absl::StatusOr<VersionedRig> Store::GetRig(const std::string& rig_id) {
  return Query(*database_,
               [&](Transaction& transaction) -> absl::StatusOr<VersionedRig> {
                 const Rows rows = transaction.Run(
                     absl::StrCat(kSelectRigs, "WHERE rig_id = $1"), rig_id);
                 if (rows.empty()) return NoSuchRig(rig_id);
                 return SelectRig(transaction, rows[0]);
               });
}

absl::StatusOr<Page<VersionedRig>> Store::ListRigs(const std::string& after_id,
                                                   int limit,
                                                   const RigFilter& filter) {
  using Result = absl::StatusOr<Page<VersionedRig>>;
  return Query(*database_, [&](Transaction& transaction) -> Result {
    Page<VersionedRig> page;
    size_t bytes = 0;
    for (std::string cursor = after_id;;) {
      const Rows rows = transaction.Run(
          absl::StrCat(kSelectRigs,
                       "WHERE rig_id > $1 ORDER BY rig_id LIMIT $2"),
          cursor, kScanRows);
      for (const Row& row : rows) {
        if (!filter(row[0].bytes)) continue;
        page.more = std::ssize(page.items) == limit || bytes >= kFullPageBytes;
        if (page.more) return page;
        page.items.push_back(SelectRig(transaction, row));
        bytes += page.items.back().rig.ByteSizeLong();
      }
      if (rows.size() < kScanRows) return page;
      cursor = rows.back()[0].bytes;
    }
  });
}

absl::StatusOr<Page<v1::Estimate>> Store::ListHistory(
    const HistoryQuery& query) {
  using Result = absl::StatusOr<Page<v1::Estimate>>;
  return Query(*database_, [&](Transaction& transaction) -> Result {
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
  using Result = absl::StatusOr<Page<v1::Estimate>>;
  return Query(*database_, [&](Transaction& transaction) -> Result {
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
  using Result = absl::StatusOr<std::vector<v1::Estimate>>;
  return Query(*database_, [&](Transaction& transaction) -> Result {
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
      if (estimate.ok()) estimates.push_back(*std::move(estimate));
    }
    return estimates;
  });
}

absl::StatusOr<EventPage> Store::ListEvents(const EventQuery& query) {
  using Result = absl::StatusOr<EventPage>;
  return Query(*database_, [&](Transaction& transaction) -> Result {
    EventPage page;
    page.cursor = query.cursor;
    size_t bytes = 0;
    for (int scan = query.limit + 1;; scan = kScanRows) {
      Rows rows = SelectEvents(transaction, query, page.cursor, scan);
      for (Row& row : rows) {
        if (query.filter(row[1].bytes)) {
          page.more =
              std::ssize(page.items) == query.limit || bytes >= kFullPageBytes;
          if (page.more) return page;
          bytes += row[2].bytes.size();
          page.items.push_back(ParseEvent(row));
        }
        page.cursor = row[0].number;
      }
      if (std::ssize(rows) < scan) return page;
    }
  });
}

absl::StatusOr<uint64_t> Store::LastEventId() {
  return Query(*database_,
               [](Transaction& transaction) -> absl::StatusOr<uint64_t> {
                 return transaction.Number("SELECT last_id FROM event_counter");
               });
}

}  // namespace rigcal::server
