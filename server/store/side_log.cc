// Appending to the side log, and settling it.
#include "rigcal/server/store/side_log.h"

#include <algorithm>

#include "absl/strings/str_cat.h"

namespace rigcal::server {
namespace {

// Settling a rig costs a few pages beside its rows, which these spread.
constexpr int64_t kSettleAfterMs = 30'000;
// No more rows are coming to share those pages.
constexpr int64_t kQuietMs = 3'000;
// Bounds a rig's memory if it is fast, or settling fails.
constexpr size_t kMaxUnsettledBytes = 256 << 10;
// In one transaction, during which writes with events wait.
constexpr size_t kSettleRows = 256;
// A rig that uploads has a checkpoint long before. One that has stayed away
// since a crash must not keep the files.
constexpr int64_t kMoveInAfterMs = 600'000;
constexpr int64_t kForgetAfterMs = 120'000;
constexpr int64_t kPostponeMs = 60'000;

}  // namespace

void SideLog::Tail::Add(Extent extent, int64_t now_ms) {
  if (!is_ahead()) unsettled_since_ms = now_ms;
  if (extents.empty()) outside_since_ms = now_ms;
  changed_ms = now_ms;
  ++progress.fence.position;
  ++progress.revision;
  extents.push_back(std::move(extent));
}

void SideLog::Follow(const Row& row, Tail& tail) {
  tail.progress = {.fence = {row[0].number, row[1].number, row[2].number},
                   .revision = row[3].number,
                   .sequence = static_cast<uint64_t>(row[4].number),
                   .last_batch = static_cast<uint64_t>(row[5].number),
                   .last_upload_ms = row[6].number};
  tail.settled_position = row[2].number;
  tail.silent = row[7].number != 0;
  if (row[8].number == 0) tail.extents.clear();
  tail.unsettled.clear();
}

bool SideLog::IsPlain(const RigWrite& write) {
  return !write.checkpoint && !write.flushed && !write.notes &&
         !write.accepted && write.events.empty() && write.trip_ends.empty();
}

std::vector<std::optional<absl::Status>> SideLog::Append(
    std::span<RigWrite* const> writes, int64_t now_ms,
    std::vector<Change>& changes) {
  struct Taken {
    size_t index;
    Progress progress;
    std::vector<std::shared_ptr<const HistoryRow>> rows;
  };
  std::vector<Taken> taken;
  const std::lock_guard append_lock(append_mutex_);
  {
    const std::lock_guard lock(mutex_);
    for (size_t i = 0; i < writes.size(); ++i) {
      const auto found = tails_.find(writes[i]->rig_id);
      if (found == tails_.end() || !IsPlain(*writes[i])) continue;
      Tail& tail = found->second;
      const auto& rows = tail.unsettled;
      if (!tail.held && !tail.silent &&
          tail.progress.fence == writes[i]->fence &&
          (rows.empty() ||
           rows.size() * rows.back()->sealed.size() < kMaxUnsettledBytes)) {
        tail.changed_ms = now_ms;  // So that it is not forgotten meanwhile.
        taken.push_back({i, tail.progress});
      }
    }
  }
  std::vector<std::optional<absl::Status>> fates(writes.size());
  if (taken.empty()) return fates;

  std::vector<Segments::Record> records;
  for (auto& [index, progress, rows] : taken) {
    const RigWrite& write = *writes[index];
    progress.sequence = write.current->sequence();
    progress.last_batch =
        std::max(progress.last_batch, write.last_batch.value_or(0));
    if (write.sample_count > 0) progress.last_upload_ms = now_ms;
    Summary summary = {progress.last_batch, progress.last_upload_ms,
                       progress.sequence};
    for (const SharedEstimate& estimate : write.estimates) {
      rows.push_back(std::make_shared<HistoryRow>(ToRow(estimate)));
      summary.estimates.push_back(rows.back()->sealed);
    }
    Fence after = write.fence;
    ++after.position;
    records.push_back({after, std::move(summary), write.batches});
  }
  absl::StatusOr<std::vector<Extent>> extents = segments_.Append(records);

  const std::lock_guard lock(mutex_);
  for (size_t i = 0; i < taken.size(); ++i) {
    auto& [index, progress, rows] = taken[i];
    fates[index] = extents.status();
    if (!extents.ok()) continue;
    const RigWrite& write = *writes[index];
    Tail& tail = tails_[write.rig_id];
    tail.progress = std::move(progress);
    tail.Add(std::move((*extents)[i]), now_ms);
    if (rows.empty()) continue;
    tail.progress.current = write.current;
    tail.unsettled.insert(tail.unsettled.end(), rows.begin(), rows.end());
    changes.push_back({.rig_id = write.rig_id,
                       .estimate = true,
                       .current = write.current,
                       .version = {write.fence.key, tail.progress.revision}});
  }
  return fates;
}

std::optional<Progress> SideLog::Ahead(const std::string& rig_id) const {
  const std::lock_guard lock(mutex_);
  const auto found = tails_.find(rig_id);
  if (found == tails_.end() || !found->second.is_ahead()) return std::nullopt;
  return found->second.progress;
}

std::vector<Extent> SideLog::Extents(const std::string& rig_id) const {
  const std::lock_guard lock(mutex_);
  const auto found = tails_.find(rig_id);
  return found == tails_.end() ? std::vector<Extent>() : found->second.extents;
}

size_t SideLog::size() const {
  const std::lock_guard lock(mutex_);
  return tails_.size();
}

SideLog::Visit::Visit(SideLog& log, std::span<const std::string> rig_ids,
                      bool hold)
    : log_(log), hold_(hold) {
  std::unique_lock append_lock(log_.append_mutex_, std::defer_lock);
  if (hold_) append_lock.lock();
  const std::lock_guard lock(log_.mutex_);
  for (const std::string& rig_id : rig_ids) {
    Rig& rig = rigs_.emplace_back(Rig{.id = rig_id});
    const auto found = log_.tails_.find(rig_id);
    if (found == log_.tails_.end()) continue;
    Tail& tail = found->second;
    tail.held = hold_;
    rig.progress = tail.progress;
    rig.rows = tail.unsettled;
    rig.is_ahead = tail.is_ahead();
  }
}

SideLog::Visit::~Visit() {
  const std::lock_guard lock(log_.mutex_);
  for (const Rig& rig : rigs_) {
    const auto found = log_.tails_.find(rig.id);
    if (found != log_.tails_.end()) found->second.held = false;
  }
}

void SideLog::Visit::Begin(Transaction& transaction) {
  for (const Rig& rig : rigs_) {
    if (!rig.is_ahead) continue;
    const Progress& progress = rig.progress;
    transaction.Do(
        "UPDATE rigs SET log_position = $2, revision = $3, sequence = $4, "
        "last_batch = $5, last_upload_ms = $6 WHERE rig_key = $1",
        progress.fence.key, progress.fence.position, progress.revision,
        progress.sequence, progress.last_batch, progress.last_upload_ms);
    transaction.Do(
        "UPDATE rigs SET log_outside = 1 "
        "WHERE rig_key = $1 AND log_outside = 0",
        progress.fence.key);
    // With one time they are neighbours in the index by age, and are thinned
    // together.
    for (const auto& row : rig.rows) {
      InsertHistory(transaction, progress.fence.key, *row,
                    progress.last_upload_ms);
    }
  }
}

void SideLog::Visit::End(Transaction& transaction) {
  if (!hold_) return;
  for (Rig& rig : rigs_) {
    rig.row = transaction.Run(
        absl::StrCat("SELECT ", kTailColumns, " FROM rigs WHERE rig_id = $1"),
        rig.id);
  }
}

void SideLog::Visit::Committed(int64_t now_ms) {
  const std::lock_guard lock(log_.mutex_);
  for (const Rig& rig : rigs_) {
    if (hold_) {
      Tail& tail = log_.tails_[rig.id];
      if (!rig.row.empty()) Follow(rig.row[0], tail);
      tail.changed_ms = now_ms;
      if (rig.row.empty() || (tail.silent && tail.extents.empty())) {
        log_.tails_.erase(rig.id);
      }
    } else if (rig.is_ahead && log_.tails_.contains(rig.id)) {
      Tail& tail = log_.tails_[rig.id];
      tail.settled_position = rig.progress.fence.position;
      tail.unsettled.erase(tail.unsettled.begin(),
                           tail.unsettled.begin() + std::ssize(rig.rows));
      tail.unsettled_since_ms = now_ms;
      if (tail.unsettled.empty()) tail.progress.current = nullptr;
    }
  }
}

void SideLog::MoveIn(Transaction& transaction,
                     const std::string& rig_id) const {
  const std::vector<Extent> extents = Extents(rig_id);
  for (const Extent& extent : extents) {
    InsertLog(transaction, extent.fence.key, extent.fence.position,
              ReadBody(extent));
  }
  transaction.Do(
      "UPDATE rigs SET log_outside = 0 WHERE rig_id = $1 AND log_outside > 0",
      rig_id);
}

SideLog::Chores SideLog::DueChores(int64_t now_ms, bool all) {
  const auto has_passed = [&](int64_t since_ms, int64_t wait_ms) {
    // The clock may have been set back.
    return all || now_ms < since_ms - wait_ms || now_ms >= since_ms + wait_ms;
  };
  Chores chores;
  size_t rows = 0;
  const std::lock_guard lock(mutex_);
  std::erase_if(tails_, [&](const auto& entry) {
    const Tail& tail = entry.second;
    return !tail.held && tail.extents.empty() &&
           now_ms >= tail.changed_ms + kForgetAfterMs;
  });
  for (const auto& [rig_id, tail] : tails_) {
    if (tail.extents.empty() || now_ms < tail.postponed_until_ms) continue;
    if (tail.is_ahead() &&
        (has_passed(tail.unsettled_since_ms, kSettleAfterMs) ||
         has_passed(tail.changed_ms, kQuietMs))) {
      chores.more |= rows >= kSettleRows;
      if (rows >= kSettleRows) continue;
      chores.settle.push_back(rig_id);
      rows += 1 + tail.unsettled.size();
    }
    if (has_passed(tail.outside_since_ms, kMoveInAfterMs)) {
      chores.more |= !chores.move_in.empty();
      if (chores.move_in.empty()) chores.move_in.push_back(rig_id);
    }
  }
  return chores;
}

void SideLog::Postpone(const std::string& rig_id, int64_t now_ms) {
  const std::lock_guard lock(mutex_);
  const auto found = tails_.find(rig_id);
  if (found == tails_.end()) return;
  found->second.postponed_until_ms = now_ms + kPostponeMs;
}

void SideLog::Forget(const std::string& rig_id) {
  const std::scoped_lock lock(append_mutex_, mutex_);
  tails_.erase(rig_id);
}

void SideLog::RemoveUnusedFiles() {
  std::vector<std::shared_ptr<Segment>> unused;  // Outlives the lock.
  const std::lock_guard lock(append_mutex_);
  unused = segments_.TakeUnused();
}

LogPart ReadLog(std::span<const Extent> extents, int64_t after_position) {
  LogPart part;
  for (const Extent& extent : extents) {
    if (extent.fence.position <= after_position) continue;
    part[extent.fence.position] = ReadBody(extent);
  }
  return part;
}

}  // namespace rigcal::server
