// What reads events. Their ids are found first, in the cheapest way for the
// rigs that the reader may see.
#include <algorithm>
#include <iterator>

#include "absl/strings/str_cat.h"
#include "rigcal/server/store/id_ranges.h"
#include "rigcal/server/store/seal.h"
#include "rigcal/server/store/setbacks.h"
#include "rigcal/server/store/store.h"

namespace rigcal::server {
namespace {

// A reader who sees much of the fleet finds a page among so many events, and
// one who follows it finds all that is new.
constexpr size_t kScanRows = 2000;

// Rows of an event's id and its rig's: the first `count` beyond `cursor`.
struct Search {
  Transaction& transaction;
  std::vector<IdRange> ranges;
  uint64_t cursor = 0;
  bool newest_first = false;
  size_t count = 0;

  const char* beyond() const { return newest_first ? " < " : " > "; }
  const char* order() const { return newest_first ? " DESC" : ""; }

  // Reads all rigs' events in order. Nothing if it gives up.
  std::optional<Rows> InOrder(size_t limit) const {
    Rows rows = transaction.Run(
        absl::StrCat("SELECT event_id, rig_id FROM events WHERE event_id",
                     beyond(), "$1 ORDER BY event_id", order(), " LIMIT $2"),
        cursor, limit);
    const bool is_all = rows.size() < limit;
    std::erase_if(
        rows, [&](const Row& row) { return !Contains(ranges, row[1].bytes); });
    if (!transaction.TakeDamage().ok() || (!is_all && rows.size() < count)) {
      return std::nullopt;
    }
    return rows;
  }

  // Reads only the index by rig, and of that only the reader's part.
  Rows ByRig() const {
    const std::string select = "SELECT event_id, rig_id FROM events WHERE ";
    // Each is worded so that no planner prefers the index by id.
    const std::string of_one = absl::StrCat(
        select, "(rig_id, event_id)", beyond(), "($1, $3) AND rig_id",
        newest_first ? " >= " : " <= ", "$2 ORDER BY rig_id", order(),
        ", event_id", order(), " LIMIT $4");
    const std::string of_many = absl::StrCat(
        select, "rig_id BETWEEN $1 AND $2 AND event_id + 0", beyond(),
        "$3 ORDER BY event_id + 0", order(), " LIMIT $4");
    Rows rows;
    for (const auto& [first, last] : ranges) {
      std::ranges::move(transaction.Run(first == last ? of_one : of_many, first,
                                        last, cursor, count),
                        std::back_inserter(rows));
      std::ranges::sort(rows, [&](const Row& a, const Row& b) {
        return newest_first ? a[0].number > b[0].number
                            : a[0].number < b[0].number;
      });
      rows.resize(std::min(rows.size(), count));
    }
    return rows;
  }

  Rows Run() const {
    const bool is_one_rig =
        ranges.size() == 1 && ranges[0].first == ranges[0].last;
    if (!is_one_rig) {
      if (auto rows = InOrder(count)) return *std::move(rows);
      if (auto rows = InOrder(kScanRows)) return *std::move(rows);
    }
    Rows rows = ByRig();
    if (transaction.TakeDamage().ok()) return rows;
    for (size_t limit = kScanRows; limit < (size_t{1} << 32); limit *= 8) {
      if (auto found = InOrder(limit)) return *std::move(found);
    }
    return ByRig();  // It fails again, and is the answer.
  }
};

// A damaged event is delivered as such, so that it hides none after it.
std::vector<v1::Event> SelectEvents(Transaction& transaction,
                                    std::span<const Row> ids) {
  constexpr char kSelect[] = "SELECT event FROM events WHERE event_id = $1";
  std::vector<Rows> records(ids.size());
  for (size_t i = 0; i < ids.size(); ++i) {
    transaction.Ask(&records[i], kSelect, ids[i][0].number);
  }
  transaction.Sync();
  const bool is_damaged = !transaction.TakeDamage().ok();
  std::vector<v1::Event> events(ids.size());
  for (size_t i = 0; i < ids.size(); ++i) {
    if (is_damaged && records[i].empty()) {
      records[i] = transaction.Run(kSelect, ids[i][0].number);
      transaction.TakeDamage().IgnoreError();
    }
    if (!records[i].empty()) {
      const absl::Status read =
          Unseal(std::move(records[i][0][0].bytes), "event", &events[i]);
      if (read.ok()) continue;
      transaction.Report(read);
    }
    events[i].Clear();
    events[i].set_event_id(ids[i][0].number);
    events[i].set_rig_id(ids[i][1].bytes);
    events[i].set_message("The stored event is damaged.");
  }
  return events;
}

uint64_t SelectLastId(Transaction& transaction) {
  return transaction.Number("SELECT last_id FROM event_counter");
}

}  // namespace

absl::StatusOr<EventPage> Store::ListEvents(const EventQuery& query) {
  using Result = absl::StatusOr<EventPage>;
  return database_->Query([&](Transaction& transaction) -> Result {
    const uint64_t last_id = SelectLastId(transaction);
    EventPage page;
    page.cursor = query.watching
                      ? setbacks_->Resume(transaction, query.cursor, last_id)
                      : query.cursor;
    page.went_back = page.cursor != query.cursor;
    const bool from_the_end = query.newest_first && page.cursor == 0;
    const Search search = {
        transaction,
        query.rig_id.empty()
            ? RangesOf(query.rigs)
            : std::vector<IdRange>{{query.rig_id, query.rig_id}},
        from_the_end ? last_id + 1 : page.cursor, query.newest_first,
        static_cast<size_t>(query.limit) + 1};
    const Rows ids = search.Run();
    size_t bytes = 0;
    const size_t count = std::min<size_t>(ids.size(), query.limit);
    for (v1::Event& event : SelectEvents(transaction, {ids.data(), count})) {
      if (bytes >= kFullPageBytes) break;
      bytes += event.ByteSizeLong();
      page.cursor = event.event_id();
      page.items.push_back(std::move(event));
    }
    page.more = page.items.size() < ids.size();
    // The next search need not pass the other rigs' events again.
    if (!page.more && !query.newest_first && query.rig_id.empty()) {
      page.cursor = std::max(page.cursor, last_id);
    }
    return page;
  });
}

absl::StatusOr<uint64_t> Store::LastEventId() {
  return database_->Query(
      [](Transaction& transaction) -> absl::StatusOr<uint64_t> {
        return SelectLastId(transaction);
      });
}

}  // namespace rigcal::server
