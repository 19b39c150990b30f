// One stream of an upload. It owns its rig from its claim until another stream
// claims it, on this replica or another; the store's fence decides.
#ifndef RIGCAL_SERVER_RIGS_UPLOAD_H_
#define RIGCAL_SERVER_RIGS_UPLOAD_H_

#include <optional>
#include <string>

#include "rigcal/server/rigs/requests.h"
#include "rigcal/server/rigs/session.h"

namespace rigcal::server {

// Batches are solved as they come, while the previous write is committed. Only
// what is durable is acknowledged or shown to anyone. The next message is not
// read while too much is unsaved or unsent, which is the flow control.
class Upload final : public Session {
 public:
  Upload(Backend& backend, Roster& roster, Caller caller, Stream& stream);

  void OnRead(std::optional<std::string> message) override;
  void Notify(const Change& change) override;

 private:
  Clock::time_point Advance(Clock::time_point now) override;
  void Stop(absl::Status status) override;
  std::string Heartbeat() const override;

  absl::Status Take(const std::string& message, Clock::time_point arrival);
  absl::Status TakeBatch(v1::Batch batch, Clock::time_point arrival);
  absl::Status Open(const v1::OpenRig& open);
  absl::Status CreateOrCheck(const Opening& opening);
  void SendOpened(const v1::Estimate& current);
  // Has what is durable, and no estimate.
  v1::UploadResponse Acknowledgement() const;

  Clock::time_point CommitIfDue(Clock::time_point now);
  Clock::time_point ReadIfThereIsRoom(Clock::time_point now);
  void Commit(bool checkpoint);
  void Acknowledge();
  absl::Status Redo();

  absl::Status CheckOwner();
  absl::Status Load();
  void Unload();
  // Before the rig may grow to this.
  absl::Status Reserve(int64_t footprint_bytes);
  // Stop() for when nothing more can be stored.
  void Fail(absl::Status status);

  // A step of the rig, with what its acknowledgement needs to know.
  struct Step {
    // When the batch arrived that yielded its first estimate.
    std::optional<Clock::time_point> first_estimate;
    // These two are set when it is written.
    UploadTally tally;
    // Absent if they are those of the write.
    std::optional<std::string> batches_as_sent;
  };

  std::string upload_id_;
  // Set once the rig is this stream's. Its position is not kept up.
  std::optional<Fence> claim_;
  bool opened_ = false;
  // Absent while the rig is idle.
  std::optional<RigState> state_;
  // What it was last charged for.
  int64_t footprint_bytes_ = 0;

  uint64_t received_ = 0;
  uint64_t acknowledged_ = 0;
  uint64_t lost_batches_ = 0;
  UploadTally acknowledged_tally_;
  Step unsaved_step_;
  Clock::time_point commit_by_ = Clock::time_point::max();
  bool committing_ = false;
  RigWrite write_;
  Step written_step_;

  // From a read until its message has been dealt with.
  bool reading_ = false;
  Clock::time_point read_since_;
  Clock::time_point last_batch_time_;
  std::optional<absl::Status> ending_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_UPLOAD_H_
