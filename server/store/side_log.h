// Takes the commonest write, batches and their estimates, off an SQLite store.
//
// SQLite writes everything twice and in whole pages, and nearly all batches are
// dropped unread at the next checkpoint. So such a write is one record in a
// file beside the database (segments.h). Its estimates and its change to the
// rig's row are *settled* into the database later, many at a time. Its batches
// stay outside until a checkpoint makes them needless, or they are moved in.
//
// The database is thus sound by itself, as a backup needs, but behind: without
// these files, an uploading rig goes on from its checkpoint.
#ifndef RIGCAL_SERVER_STORE_SIDE_LOG_H_
#define RIGCAL_SERVER_STORE_SIDE_LOG_H_

#include <map>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <unordered_map>
#include <vector>

#include "rigcal/server/store/rig_rows.h"
#include "rigcal/server/store/segments.h"

namespace rigcal::server {

// The columns of a rig's row that a write to the side log changes.
struct Progress {
  Fence fence;
  int64_t revision = 0;
  uint64_t sequence = 0;
  uint64_t last_batch = 0;
  int64_t last_upload_ms = 0;
  // If it is newer than the database's.
  SharedEstimate current;
};

// Thread-safe, but for this: no two calls that take a transaction overlap, from
// the call until its transaction has ended and been reported.
class SideLog {
 public:
  SideLog(const std::string& database_path, int64_t nonce)
      : segments_(database_path + "-log-", nonce) {}

  // Comes first, and finds what a killed server left. Returns the rigs whose
  // log has a gap, each with the last position before it.
  absl::StatusOr<std::map<std::string, int64_t>> Recover(Database& database,
                                                         int64_t now_ms);

  // Whether the write is of the kind that Append() may take.
  static bool IsPlain(const RigWrite& write);
  // Returns the fate of each write that it took, and leaves the others to the
  // database. `changes` gets those that became durable.
  std::vector<std::optional<absl::Status>> Append(
      std::span<RigWrite* const> writes, int64_t now_ms,
      std::vector<Change>& changes);

  // What the database lacks of the rig, if anything.
  std::optional<Progress> Ahead(const std::string& rig_id) const;
  std::vector<Extent> Extents(const std::string& rig_id) const;
  // At most how many rigs are ahead.
  size_t size() const;

  // A transaction that concerns these rigs. They are settled in it, and once it
  // has committed they go on from what it left.
  class Visit {
   public:
    // Unless `hold` is set, appending goes on, so the transaction must not
    // change the rigs.
    Visit(SideLog& log, std::span<const std::string> rig_ids, bool hold);
    Visit(const Visit&) = delete;
    ~Visit();

    // Begin() and End() may be repeated in a transaction that is tried again.
    void Begin(Transaction& transaction);
    void End(Transaction& transaction);
    void Committed(int64_t now_ms);

   private:
    struct Rig {
      std::string id;
      Progress progress;
      std::vector<std::shared_ptr<const HistoryRow>> rows;
      bool is_ahead = false;
      // The rig's row at End().
      Rows row;
    };
    SideLog& log_;
    const bool hold_;
    std::vector<Rig> rigs_;
  };
  // Makes the database hold the whole log of a rig that is held.
  void MoveIn(Transaction& transaction, const std::string& rig_id) const;

  struct Chores {
    std::vector<std::string> settle;
    std::vector<std::string> move_in;
    bool more = false;
  };
  // As much as one transaction should do. With `all`, nothing may wait.
  Chores DueChores(int64_t now_ms, bool all);
  // Leaves a rig whose chore has failed out of them for a while.
  void Postpone(const std::string& rig_id, int64_t now_ms);
  // Gives up what the database lacks of a rig that is about to be deleted.
  void Forget(const std::string& rig_id);
  void RemoveUnusedFiles();

 private:
  // A rig that is uploading, or has records in the files.
  struct Tail {
    Progress progress;
    // That of the database's row.
    int64_t settled_position = 0;
    std::vector<std::shared_ptr<const HistoryRow>> unsettled;
    // Since its checkpoint, by position.
    std::vector<Extent> extents;
    // Its writes must go to the database.
    bool held = false;
    bool silent = false;
    int64_t changed_ms = 0;
    int64_t unsettled_since_ms = 0;
    int64_t outside_since_ms = 0;
    int64_t postponed_until_ms = 0;

    bool is_ahead() const { return progress.fence.position > settled_position; }
    void Add(Extent extent, int64_t now_ms);
  };

  // Takes a row of kTailColumns.
  static void Follow(const Row& row, Tail& tail);
  static bool Redo(const Extent& extent, Tail& tail);
  static constexpr char kTailColumns[] =
      "rig_key, epoch, log_position, revision, sequence, last_batch, "
      "last_upload_ms, silent, log_outside, rig_id";

  // Held from the check of a fence until its write is in `tails_`.
  std::mutex append_mutex_;
  Segments segments_;
  mutable std::mutex mutex_;
  std::unordered_map<std::string, Tail> tails_;
};

// Their bodies.
LogPart ReadLog(std::span<const Extent> extents, int64_t after_position);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_SIDE_LOG_H_
