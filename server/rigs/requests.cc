#include "rigcal/server/rigs/requests.h"

#include <google/protobuf/wire_format_lite.h>

#include <algorithm>
#include <set>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/strip.h"
#include "rigcal/proto/convert.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

using google::protobuf::internal::WireFormatLite;
using google::protobuf::io::CodedInputStream;

// The config of 32 IMUs with every field set has 16 kB.
constexpr int kMaxSmallBytes = 64 << 10;
// Leaves room to count on within a signed database column.
constexpr uint64_t kMaxAcknowledgedBatch = uint64_t{1} << 62;

absl::Status Parse(std::string_view bytes,
                   google::protobuf::MessageLite* message) {
  if (message->ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      "the message is not a " + message->GetTypeName() +
      ", or a text in it, such as rig_id, is not UTF-8");
}

// Two bytes of an empty entry become a hundred in memory, so only a batch may
// be large, and only with few fields.
bool IsModestBatch(std::string_view bytes) {
  constexpr uint32_t kBatchTag =
      WireFormatLite::MakeTag(v1::UploadRequest::kBatchFieldNumber,
                              WireFormatLite::WIRETYPE_LENGTH_DELIMITED);
  constexpr int kMaxFields = 2 * kMaxBatchSamples;
  CodedInputStream input(reinterpret_cast<const uint8_t*>(bytes.data()),
                         static_cast<int>(bytes.size()));
  uint32_t length = 0;
  if (input.ReadTag() != kBatchTag || !input.ReadVarint32(&length) ||
      input.CurrentPosition() + size_t{length} != bytes.size()) {
    return false;
  }
  for (int fields = 0; fields <= kMaxFields; ++fields) {
    const uint32_t tag = input.ReadTag();
    if (tag == 0 || !WireFormatLite::SkipField(&input, tag)) return true;
  }
  return false;
}

absl::Status CheckRate(const v1::ImuConfig& imu, const std::string& field) {
  if (imu.update_rate_hz() <= kMaxSampleRateHz) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrFormat("%s.update_rate_hz is %g, above the limit of %d", field,
                      imu.update_rate_hz(), kMaxSampleRateHz));
}

// The rules are a rig's, so a rig's own check words the message.
absl::Status CheckSettings(const v1::ImuConfig& imu, const std::string& field) {
  v1::RigConfig alone;
  (*alone.add_imus() = imu).set_id("a");
  alone.add_imus()->set_id("b");
  const absl::Status status = FromProto(alone).status();
  if (status.ok()) return CheckRate(imu, field);
  return absl::InvalidArgumentError(
      absl::StrCat(field, absl::StripPrefix(status.message(), "imus[0]")));
}

absl::Status CheckNamedOnce(const v1::ChangePartsRequest& change) {
  std::set<std::string> named;
  for (const auto& [field, ids] :
       {std::pair("add", &change.add()), std::pair("remove", &change.remove()),
        std::pair("replace", &change.replace())}) {
    for (const std::string& id : *ids) {
      RIGCAL_RETURN_IF_ERROR(
          ValidateId(id, absl::StrFormat("a name in %s", field)));
      if (!named.insert(id).second) {
        return absl::InvalidArgumentError("add, remove and replace name \"" +
                                          id + "\" more than once");
      }
    }
  }
  if (change.base().empty()) {
    return named.empty() ? absl::InvalidArgumentError(
                               "add, remove, replace and base are all empty")
                         : absl::OkStatus();
  }
  if (std::ranges::count(change.remove(), change.base()) > 0) {
    return absl::InvalidArgumentError("base is \"" + change.base() +
                                      "\", which is also in remove");
  }
  return ValidateId(change.base(), "base");
}

}  // namespace

absl::Status ParseRequest(std::string_view bytes,
                          google::protobuf::MessageLite* request) {
  if (bytes.size() <= kMaxSmallBytes) return Parse(bytes, request);
  return absl::InvalidArgumentError(absl::StrFormat(
      "a %s has at most %d bytes", request->GetTypeName(), kMaxSmallBytes));
}

absl::Status ParseUploadRequest(std::string_view bytes,
                                v1::UploadRequest* request) {
  if (bytes.size() <= kMaxSmallBytes || IsModestBatch(bytes)) {
    return Parse(bytes, request);
  }
  return absl::InvalidArgumentError(
      absl::StrFormat("a message of more than %d bytes must be one batch, of "
                      "at most %d samples",
                      kMaxSmallBytes, kMaxBatchSamples));
}

absl::StatusOr<Opening> ValidateOpen(const v1::OpenRig& open) {
  RIGCAL_RETURN_IF_ERROR(ValidateId(open.rig_id(), "open.rig_id"));
  RIGCAL_RETURN_IF_ERROR(ValidateId(open.upload_id(), "open.upload_id"));
  if (open.acknowledged_batch() > kMaxAcknowledgedBatch) {
    return absl::InvalidArgumentError(
        "open.acknowledged_batch is more than 2^62");
  }
  Opening opening = {.upload_id = open.upload_id(),
                     .reset_if_changed = open.reset_if_changed(),
                     .acknowledged_batch = open.acknowledged_batch()};
  if (!open.has_config()) return opening;
  absl::StatusOr<RigConfig> config = FromProto(open.config());
  if (!config.ok()) {
    return absl::InvalidArgumentError(
        absl::StrCat("open.config: ", config.status().message()));
  }
  for (int i = 0; i < open.config().imus_size(); ++i) {
    RIGCAL_RETURN_IF_ERROR(CheckRate(
        open.config().imus(i), absl::StrFormat("open.config.imus[%d]", i)));
  }
  opening.config = *std::move(config);
  return opening;
}

absl::Status ValidateChange(const v1::ChangePartsRequest& change) {
  RIGCAL_RETURN_IF_ERROR(CheckNamedOnce(change));
  std::set<std::string> unset(change.add().begin(), change.add().end());
  unset.insert(change.replace().begin(), change.replace().end());
  for (int i = 0; i < change.settings_size(); ++i) {
    const std::string field = absl::StrFormat("settings[%d]", i);
    if (unset.erase(change.settings(i).id()) == 0) {
      return absl::InvalidArgumentError(
          field + ".id must be in add or replace, and in settings only once");
    }
    RIGCAL_RETURN_IF_ERROR(CheckSettings(change.settings(i), field));
  }
  return absl::OkStatus();
}

}  // namespace rigcal::server
