// The rows of one rig, read and written inside a transaction.
#ifndef RIGCAL_SERVER_STORE_RIG_ROWS_H_
#define RIGCAL_SERVER_STORE_RIG_ROWS_H_

#include <string>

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
absl::StatusOr<v1::RigConfig> SelectConfig(Transaction& transaction,
                                           int64_t key);
absl::StatusOr<RigNotes> SelectNotes(Transaction& transaction, int64_t key);
// From the history, or from the accepted calibrations.
absl::StatusOr<v1::Estimate> SelectEstimate(Transaction& transaction,
                                            int64_t key, uint64_t sequence,
                                            bool accepted = false);
// For events about the rig: only its id and sequence if the row is damaged.
v1::Estimate SelectCurrent(Transaction& transaction, const RigHeader& header);
// What a reader at `known` lacks.
absl::StatusOr<StoredRig> SelectState(Transaction& transaction,
                                      RigHeader header, const Fence& known);

// ABORTED, with nothing written, if the write's fence is out of date.
absl::Status ApplyWrite(Journal& journal, RigWrite& write);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_RIG_ROWS_H_
