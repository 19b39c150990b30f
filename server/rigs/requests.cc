#include "rigcal/server/rigs/requests.h"

#include <google/protobuf/wire_format_lite.h>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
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

// Stamps in the wrong unit are refused after a few samples. Once an IMU has
// passed, it takes more than a driver's stalled buffer, stamped on arrival.
constexpr int kFirstRunSamples = 2'000;
constexpr int kLaterRunSamples = 64'000;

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

absl::StatusOr<std::optional<RigConfig>> ValidateOpen(const v1::OpenRig& open) {
  RIGCAL_RETURN_IF_ERROR(ValidateId(open.rig_id(), "open.rig_id"));
  RIGCAL_RETURN_IF_ERROR(ValidateId(open.upload_id(), "open.upload_id"));
  if (open.acknowledged_batch() > kMaxAcknowledgedBatch) {
    return absl::InvalidArgumentError(
        "open.acknowledged_batch is more than 2^62");
  }
  if (!open.has_config()) return std::nullopt;
  absl::StatusOr<RigConfig> config = FromProto(open.config());
  if (!config.ok()) {
    return absl::InvalidArgumentError(
        absl::StrCat("open.config: ", config.status().message()));
  }
  for (size_t i = 0; i < config->imus.size(); ++i) {
    const double rate_hz = config->imus[i].update_rate_hz.value_or(0);
    if (rate_hz > kMaxSampleRateHz) {
      return absl::InvalidArgumentError(absl::StrFormat(
          "open.config.imus[%d].update_rate_hz is %g, above the limit of %d", i,
          rate_hz, kMaxSampleRateHz));
    }
  }
  return *std::move(config);
}

bool RateGuard::IsTooFast(Run& run, int64_t stamp_ns) {
  if (run.count == 0 || stamp_ns < run.last_ns) {
    run.first_ns = run.last_ns = stamp_ns;
    run.count = 1;
  }
  if (stamp_ns == run.last_ns) return false;
  run.last_ns = stamp_ns;
  const int intervals = run.count++;
  if (intervals < (run.has_passed ? kLaterRunSamples : kFirstRunSamples)) {
    return false;
  }
  run.count = 0;
  run.has_passed = true;
  const uint64_t span_ns =
      static_cast<uint64_t>(run.last_ns) - static_cast<uint64_t>(run.first_ns);
  return span_ns < intervals * uint64_t{1'000'000'000} / kMaxSampleRateHz;
}

absl::Status RateGuard::Check(const v1::Batch& batch) {
  for (int entry = 0; entry < batch.imus_size(); ++entry) {
    const v1::ImuSamples& packed = batch.imus(entry);
    if (packed.imu_index() >= runs_.size())
      runs_.resize(packed.imu_index() + 1);
    for (const int64_t stamp_ns : packed.stamps_ns()) {
      if (IsTooFast(runs_[packed.imu_index()], stamp_ns)) {
        return absl::InvalidArgumentError(absl::StrFormat(
            "batch.imus[%d].stamps_ns gives a rate above the limit of %d Hz: "
            "check that stamps are in nanoseconds",
            entry, kMaxSampleRateHz));
      }
    }
  }
  return absl::OkStatus();
}

}  // namespace rigcal::server
