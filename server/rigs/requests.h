// Checks what callers send, before it touches a rig. Errors are
// INVALID_ARGUMENT, and name the field.
#ifndef RIGCAL_SERVER_RIGS_REQUESTS_H_
#define RIGCAL_SERVER_RIGS_REQUESTS_H_

#include <string_view>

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

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_REQUESTS_H_
