// Checks what callers send, before it touches a rig. Errors are
// INVALID_ARGUMENT, and name the field.
#ifndef RIGCAL_SERVER_RIGS_REQUESTS_H_
#define RIGCAL_SERVER_RIGS_REQUESTS_H_

#include <cstdint>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/server/rigs/parts.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::server {

// For any request but an upload's. All are small.
absl::Status ParseRequest(std::string_view bytes,
                          google::protobuf::MessageLite* request);
// Refuses, before parsing, a message that would swell in memory.
absl::Status ParseUploadRequest(std::string_view bytes,
                                v1::UploadRequest* request);

absl::StatusOr<Opening> ValidateOpen(const v1::OpenRig& open);
// All that can be told without the rig.
absl::Status ValidateChange(const v1::ChangePartsRequest& change);

// Holds each IMU of an upload to kMaxSampleRateHz, across batches.
class RateGuard {
 public:
  // Takes a batch that ValidateBatch() has passed.
  absl::Status Check(const v1::Batch& batch);

 private:
  // A run of stamps that do not go back.
  struct Run {
    int64_t first_ns = 0;
    int64_t last_ns = 0;
    // Of distinct stamps.
    int count = 0;
    bool has_passed = false;
  };
  static bool IsTooFast(Run& run, int64_t stamp_ns);

  std::vector<Run> runs_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_REQUESTS_H_
