// Taking up the side log that an earlier server left.
#include <algorithm>
#include <set>

#include "absl/strings/str_cat.h"
#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/seal.h"
#include "rigcal/server/store/side_log.h"

namespace rigcal::server {
namespace {

// By position, and in the order of the files: of two, the later one counts.
using Records = std::multimap<int64_t, Extent>;

// A store that was put back from a backup does not know the later streams.
const Extent* Find(const Records& records, int64_t position, int64_t epoch) {
  const Extent* found = nullptr;
  for (auto [record, end] = records.equal_range(position); record != end;
       ++record) {
    if (record->second.fence.epoch <= epoch) found = &record->second;
  }
  return found;
}

// Gathers the records that fill the database's part of the rig's log. Returns
// the last position before a gap.
int64_t FillLog(Transaction& transaction, const Fence& fence,
                const Records& records, std::vector<Extent>& extents) {
  int64_t position = transaction.Number(
      "SELECT log_position FROM checkpoints WHERE rig_key = $1", fence.key);
  std::set<int64_t> inside;
  for (const Row& row :
       transaction.Run("SELECT log_position FROM batch_log WHERE rig_key = $1",
                       fence.key)) {
    inside.insert(row[0].number);
  }
  // Loading the rig reports that, and nothing may be dropped for it.
  if (!transaction.TakeDamage().ok() || position == 0) return fence.position;
  for (; position < fence.position; ++position) {
    if (inside.contains(position + 1)) continue;
    const Extent* record = Find(records, position + 1, fence.epoch);
    if (record == nullptr) break;
    extents.push_back(*record);
  }
  return position;
}

}  // namespace

bool SideLog::Redo(const Extent& extent, Tail& tail) {
  const std::optional<Summary> summary = ReadSummary(extent);
  std::string body = ReadBody(extent);
  if (extent.fence.epoch != tail.progress.fence.epoch || !summary ||
      !Unseal(body, "").ok()) {
    return false;
  }
  for (const std::string& sealed : summary->estimates) {
    v1::Estimate estimate;
    if (!Unseal(sealed, "", &estimate).ok()) continue;
    tail.progress.current = SharedEstimate(estimate);
    tail.unsettled.push_back(
        std::make_shared<HistoryRow>(ToRow(tail.progress.current)));
  }
  tail.progress.sequence = summary->sequence;
  tail.progress.last_batch = summary->last_batch;
  tail.progress.last_upload_ms = summary->last_upload_ms;
  tail.Add(extent, tail.changed_ms);
  return true;
}

absl::StatusOr<std::map<std::string, int64_t>> SideLog::Recover(
    Database& database, int64_t now_ms) {
  std::map<int64_t, Records> records_by_key;
  RIGCAL_RETURN_IF_ERROR(segments_.Scan([&](Extent extent) {
    const Fence fence = extent.fence;
    records_by_key[fence.key].emplace(fence.position, std::move(extent));
  }));
  std::map<std::string, int64_t> gaps;
  RIGCAL_RETURN_IF_ERROR(database.Read([&](Transaction& transaction) {
    for (const Row& row :
         transaction.Run("SELECT rig_key FROM rigs WHERE log_outside = 1")) {
      records_by_key[row[0].number];
    }
    transaction.TakeDamage().IgnoreError();
    for (const auto& [key, records] : records_by_key) {
      const Rows rows =
          transaction.Run(absl::StrCat("SELECT ", kTailColumns,
                                       " FROM rigs WHERE rig_key = $1"),
                          key);
      if (!transaction.TakeDamage().ok() || rows.empty()) continue;
      const std::string& rig_id = rows[0].back().bytes;
      Tail& tail = tails_[rig_id];
      Follow(rows[0], tail);
      tail.changed_ms = tail.outside_since_ms = now_ms;
      const Fence& fence = tail.progress.fence;
      const bool log_outside = rows[0][8].number != 0;
      const int64_t whole =
          log_outside ? FillLog(transaction, fence, records, tail.extents)
                      : fence.position;
      if (whole < fence.position) {
        gaps[rig_id] = whole;
        continue;
      }
      while (const Extent* next =
                 Find(records, fence.position + 1, fence.epoch)) {
        if (!Redo(*next, tail)) break;
      }
      // The very next one may be torn, and then was never acknowledged.
      if (std::any_of(records.upper_bound(fence.position + 1), records.end(),
                      [&](const auto& record) {
                        return record.second.fence.epoch == fence.epoch;
                      })) {
        gaps[rig_id] = fence.position;
      }
    }
    return absl::OkStatus();
  }));
  return gaps;
}

}  // namespace rigcal::server
