// The JSON form of rigcal.v1's messages.
#ifndef RIGCAL_PROTO_JSON_H_
#define RIGCAL_PROTO_JSON_H_

#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace google::protobuf {
class Message;
}

namespace rigcal {

// Proto3 JSON on one line, with the proto's field names and zero values.
std::string ToJson(const google::protobuf::Message& message);

// Ignores unknown fields, which a later release may have written.
absl::Status FromJson(std::string_view json,
                      google::protobuf::Message* message);

}  // namespace rigcal

#endif  // RIGCAL_PROTO_JSON_H_
