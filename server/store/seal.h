// A sealed record is its bytes followed by a CRC-32 of them, so that
// damage is reported instead of being read as data.
#ifndef RIGCAL_SERVER_STORE_SEAL_H_
#define RIGCAL_SERVER_STORE_SEAL_H_

#include <google/protobuf/message_lite.h>

#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace rigcal::server {

inline constexpr size_t kChecksumBytes = 4;
// What Seal() adds to these bytes.
std::string Checksum(std::string_view bytes);

std::string Seal(const std::string& bytes);
std::string Seal(const google::protobuf::MessageLite& message);

// Checks and removes the checksum. DATA_LOSS names the record as `what`.
absl::Status Unseal(std::string& record, const std::string& what);
absl::Status Unseal(std::string record, const std::string& what,
                    google::protobuf::MessageLite* message);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_SEAL_H_
