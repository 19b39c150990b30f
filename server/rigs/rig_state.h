// A rig in memory: its calibrator, and what it has done since the last write.
#ifndef RIGCAL_SERVER_RIGS_RIG_STATE_H_
#define RIGCAL_SERVER_RIGS_RIG_STATE_H_

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/core/calibrator.h"
#include "rigcal/server/store/records.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::server {

// FAILED_PRECONDITION, saying what differs, unless a rig with the `stored`
// config can take `wanted` and keep what it has learnt.
absl::Status CheckCompatible(v1::RigConfig stored, v1::RigConfig wanted);

// Not thread-safe.
class RigState {
 public:
  static absl::StatusOr<RigState> Create(std::string rig_id,
                                         const RigConfig& config);
  // Restores the checkpoint and replays the log.
  static absl::StatusOr<RigState> Restore(const StoredRig& stored);
  // The same for what was stored after fence(). Nothing may be unsaved.
  absl::Status CatchUp(const StoredRig& news);

  // Takes a valid batch, and the UploadRequest that it came in.
  void AddBatch(const v1::Batch& batch, std::string_view request_bytes);
  // Adds again the RigWrite::batches of a write that was refused.
  absl::Status AddBatches(std::string_view batches);
  // As OpenRig.config is documented.
  absl::Status Reconfigure(const RigConfig& config, bool reset_if_changed);
  absl::Status Accept();
  void Reset();

  // Hands over all that is unsaved, and goes on as if it were stored. It has a
  // checkpoint when that is asked for, needed or due.
  RigWrite TakeWrite(bool checkpoint = false);
  const RigWrite& unsaved() const { return unsaved_; }
  bool has_unsaved() const {
    return needs_checkpoint_ || !unsaved_.batches.empty();
  }
  // Whether restoring it would have batches to replay.
  bool has_log() const { return log_records_ > 0; }

  const Fence& fence() const { return fence_; }
  const SharedEstimate& current() const { return current_; }
  int imu_count() const { return std::ssize(calibrator_.config().imus); }

 private:
  RigState(std::string rig_id, v1::RigConfig config, Calibrator calibrator);
  std::vector<Update> Solve(const v1::Batch& batch);
  absl::Status Replay(const StoredRig& stored);
  SharedEstimate Publish(const Estimate& estimate) const;
  void Keep(const Update& update);
  bool IsCheckpointDue() const;

  std::string rig_id_;
  // As it was given, whatever this release's calibrator makes of it.
  v1::RigConfig config_;
  Calibrator calibrator_;
  Fence fence_;
  // The rig's sequence goes on when its calibrator is replaced, or when a later
  // release makes more or fewer estimates of the log. Modulo 2^64.
  uint64_t sequence_offset_ = 0;
  SharedEstimate current_;
  std::optional<Estimate> saved_accepted_;

  RigWrite unsaved_;
  // The log holds only batches, so anything else takes a checkpoint.
  bool needs_checkpoint_ = false;
  size_t log_records_ = 0;
  size_t log_bytes_ = 0;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_RIG_STATE_H_
