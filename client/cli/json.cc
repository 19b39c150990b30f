#include "rigcal/client/cli/json.h"

#include "rigcal/client/internal/records_proto.h"
#include "rigcal/proto/convert.h"
#include "rigcal/proto/json.h"

namespace rigcal::cli {

std::string JsonLine(const Estimate& estimate, std::string_view rig_id) {
  return ToJson(ToProto(estimate, rig_id)) + "\n";
}

std::string JsonLine(const client::RigEvent& event) {
  return ToJson(client::internal::ToMessage(event)) + "\n";
}

std::string JsonLine(const client::Rig& rig) {
  return ToJson(client::internal::ToMessage(rig)) + "\n";
}

std::optional<client::RigEstimate> ParseEstimate(std::string_view json) {
  v1::Estimate message;
  if (!FromJson(json, &message).ok() || message.imus().empty()) {
    return std::nullopt;
  }
  return client::RigEstimate{message.rig_id(), FromProto(message)};
}

}  // namespace rigcal::cli
