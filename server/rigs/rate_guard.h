// Holds each IMU of a rig to kMaxSampleRateHz. Its state is stored with the
// rig, so that no verdict depends on where an upload's streams break.
#ifndef RIGCAL_SERVER_RIGS_RATE_GUARD_H_
#define RIGCAL_SERVER_RIGS_RATE_GUARD_H_

#include <cstdint>
#include <span>
#include <vector>

#include "absl/status/status.h"
#include "rigcal/core/estimate.h"
#include "rigcal/server/store/records.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::server {

class RateGuard {
 public:
  RateGuard() = default;
  // For the IMUs of the estimate. Those that the notes lack have passed if it
  // counts enough of their samples.
  RateGuard(const RigNotes& notes, const Estimate& estimate);
  void Store(const v1::RigConfig& config, RigNotes& notes) const;

  // The verdict on a batch that ValidateBatch() has passed. `places` gives each
  // of its IMUs' place in the rig, or kRemoved.
  absl::Status Check(const v1::Batch& batch, std::span<const int> places) const;
  // Takes in a batch in the rig's order.
  void Add(const v1::Batch& batch);

 private:
  // A run of stamps that do not go back.
  struct Run {
    bool IsTooFastWith(const v1::ImuSamples& packed);

    int64_t first_ns = 0;
    int64_t last_ns = 0;
    // Of distinct stamps.
    uint32_t count = 0;
    bool has_passed = false;
    // Whether the next stamp is the first of another upload.
    bool interrupted = false;
  };
  void NoteUpload(const v1::Batch& batch);

  std::vector<Run> runs_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_RATE_GUARD_H_
