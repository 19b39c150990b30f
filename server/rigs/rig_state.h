// A rig in memory: its calibrator, and what it has done since the last write.
#ifndef RIGCAL_SERVER_RIGS_RIG_STATE_H_
#define RIGCAL_SERVER_RIGS_RIG_STATE_H_

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/core/calibrator.h"
#include "rigcal/server/rigs/config_changes.h"
#include "rigcal/server/rigs/footprint.h"
#include "rigcal/server/rigs/parts.h"
#include "rigcal/server/rigs/rate_guard.h"
#include "rigcal/server/store/records.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::server {

// What has become of the samples of the upload that holds a rig.
struct UploadTally {
  SampleTally solved;
  uint64_t removed = 0;
};

// Not thread-safe.
class RigState {
 public:
  static absl::StatusOr<RigState> Create(std::string rig_id,
                                         const RigConfig& config);
  // Restores the checkpoint and replays the log.
  static absl::StatusOr<RigState> Restore(const StoredRig& stored);
  // The same for what was stored after fence(). Nothing may be unsaved.
  absl::Status CatchUp(const StoredRig& news);

  // As OpenRig is documented. Batches then count IMUs as that upload does.
  absl::Status Open(const Opening& opening);
  // INVALID_ARGUMENT, naming the field, if the batch is malformed or too fast.
  absl::Status CheckBatch(const v1::Batch& batch) const;
  // Takes a batch that has passed.
  void AddBatch(v1::Batch batch);
  // Adds again the unsaved_as_sent() of a write that was refused.
  absl::Status AddBatches(std::string_view batches);
  // The event of a change of config names `caller`.
  absl::Status ChangeParts(const v1::ChangePartsRequest& change,
                           const Grant& caller = {});
  absl::Status PinThresholds(const v1::PinThresholdsRequest& request,
                             const Grant& caller = {});
  absl::Status Accept();
  void Reset();

  // Hands over all that is unsaved, and goes on as if it were stored. It has a
  // checkpoint when that is asked for, needed or due.
  RigWrite TakeWrite(bool checkpoint = false);
  const RigWrite& unsaved() const { return unsaved_; }
  // The unsaved batches in the upload's order of IMUs, which no command
  // changes.
  const std::string& unsaved_as_sent() const {
    return as_sent_.empty() ? unsaved_.batches : as_sent_;
  }
  bool is_as_sent() const { return as_sent_.empty(); }
  bool has_unsaved() const {
    return needs_checkpoint_ || notes_changed_ || !unsaved_.batches.empty();
  }
  // Whether restoring it would have batches to replay.
  bool has_log() const { return log_records_ > 0; }

  // The most memory that it may come to need at the rates seen of late, and the
  // same after a batch that has passed. Both are cheap: see footprint.h.
  int64_t footprint_bytes() const;
  int64_t FootprintWith(const v1::Batch& batch) const;

  const Fence& fence() const { return fence_; }
  const SharedEstimate& current() const { return current_; }
  int upload_imu_count() const { return std::ssize(places_); }
  UploadTally tally() const {
    return {calibrator_.tally(), rig_.notes.removed_samples()};
  }

 private:
  RigState(std::string rig_id, v1::RigConfig config, Calibrator calibrator);
  absl::Status Reconfigure(const RigConfig& config, const Opening& opening);
  absl::Status StartAfresh(const RigConfig& wanted, const Grant& caller);
  absl::Status SetLimits(const RigConfig& config);
  // Follows the calibrator's change to the same.
  void SetConfig(v1::RigConfig config);
  absl::Status SetParts(const RigConfig& config,
                        std::span<const std::string> replaced);
  void PlaceUpload();
  RigNotes& ChangeNotes();
  v1::Batch InRigOrder(const v1::Batch& batch);
  // Takes a batch in the rig's order.
  std::vector<Update> Solve(const v1::Batch& batch);
  absl::Status Replay(const StoredRig& stored);
  SharedEstimate Publish(const Estimate& estimate,
                         uint64_t least_sequence = 0) const;
  SharedEstimate PublishAccepted() const;
  void Keep(const Update& update);
  void KeepReset(const Update& update);
  void KeepChanges(std::string_view means, const Grant& caller,
                   const Changes& changes);
  bool IsCheckpointDue() const;
  Holdings holdings() const;
  int64_t FootprintAt(const RateMeter& meter, Holdings held) const;
  void NoteFootprint();

  std::string rig_id_;
  // The config is as it was given, whatever this release's calibrator makes of
  // it.
  StoredConfig rig_;
  // Where each of the upload's IMUs is in the rig.
  std::vector<int> places_;
  bool upload_is_in_order_ = true;
  Calibrator calibrator_;
  RateGuard rate_guard_;
  RateMeter rate_meter_;
  Fence fence_;
  // The rig's sequence goes on when its calibrator is replaced, or when a later
  // release makes more or fewer estimates of the log. Modulo 2^64.
  uint64_t sequence_offset_ = 0;
  SharedEstimate current_;
  std::optional<Estimate> saved_accepted_;

  RigWrite unsaved_;
  // Empty while the upload is in order.
  std::string as_sent_;
  bool notes_changed_ = false;
  // The log holds only batches, so anything else takes a checkpoint.
  bool needs_checkpoint_ = false;
  size_t log_records_ = 0;
  size_t log_estimates_ = 0;
  size_t log_bytes_ = 0;
  // Of the last write, which may still be under way.
  size_t written_bytes_ = 0;
  size_t written_estimates_ = 0;
  // At the last write; 0 before the first.
  size_t calibrator_bytes_ = 0;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_RIG_STATE_H_
