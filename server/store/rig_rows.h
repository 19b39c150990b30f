// The rows of one rig, read and written inside a transaction.
#ifndef RIGCAL_SERVER_STORE_RIG_ROWS_H_
#define RIGCAL_SERVER_STORE_RIG_ROWS_H_

#include <map>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/server/store/journal.h"
#include "rigcal/server/store/records.h"

namespace rigcal::server {

// Which of Retention's times a row of the history has. Stored.
enum HistoryTier : int64_t { kSecondTier, kMinuteTier, kHourTier, kKeptTier };

inline constexpr char kRigSilentCode[] = "RIG_SILENT";
inline constexpr char kRigSilentMessage[] =
    "No samples are arriving, so drift is not being watched. If the vehicle is "
    "running, check its uploader, link and token.";

absl::Status NoSuchRig(const std::string& rig_id);

absl::StatusOr<RigHeader> SelectHeader(Transaction& transaction,
                                       const std::string& rig_id);
// The same, keeping other writers off the rig until the transaction ends.
absl::StatusOr<RigHeader> LockHeader(Transaction& transaction,
                                     const std::string& rig_id);
// ABORTED if the upload was replaced, or its rig deleted.
absl::Status CheckNotEnded(Transaction& transaction, const std::string& rig_id,
                           const std::string& upload_id);
absl::StatusOr<v1::RigConfig> SelectConfig(Transaction& transaction,
                                           int64_t key);
absl::StatusOr<RigNotes> SelectNotes(Transaction& transaction, int64_t key);
// From the history, or from the accepted calibrations.
absl::StatusOr<v1::Estimate> SelectEstimate(Transaction& transaction,
                                            int64_t key, uint64_t sequence,
                                            bool accepted = false);

// Sealed batches by their position in a rig's log.
using LogPart = std::map<int64_t, std::string>;
// What a reader at `known` lacks. `outside` is the side log's part.
absl::StatusOr<StoredRig> SelectState(Transaction& transaction,
                                      RigHeader header, const Fence& known,
                                      LogPart outside);

// An estimate as the history holds it.
struct HistoryRow {
  uint64_t sequence = 0;
  int64_t data_time_ns = 0;
  HistoryTier tier = kSecondTier;
  std::string sealed;
};
HistoryRow ToRow(const SharedEstimate& estimate,
                 std::span<const v1::Event> events = {});
void InsertHistory(Transaction& transaction, int64_t key, const HistoryRow& row,
                   int64_t recorded_ms);
void InsertLog(Transaction& transaction, int64_t key, int64_t position,
               const std::string& sealed);

// The fate of each: ABORTED, with nothing written, if its fence is out of date.
std::vector<absl::Status> ApplyWrites(Journal& journal,
                                      std::span<RigWrite* const> writes);

// Records that the store has lost what `what` names.
void RecordLoss(Journal& journal, const v1::Estimate& current,
                const std::string& what);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_RIG_ROWS_H_
