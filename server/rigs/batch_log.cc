#include "rigcal/server/rigs/batch_log.h"

#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/wire_format_lite.h>

#include <optional>
#include <utility>

#include "rigcal/proto/upload.h"

namespace rigcal::server {
namespace {

using google::protobuf::internal::WireFormatLite;
using google::protobuf::io::CodedInputStream;
using google::protobuf::io::CodedOutputStream;

constexpr size_t kLengthBytes = 4;
constexpr uint32_t kStampsFollow = 1U << 31;
constexpr size_t kLongestVarintBytes = 10;

// The differences wrap around, so any stamps come back as they were.
void TakeStamps(v1::ImuSamples& packed, std::string& out) {
  const size_t size = out.size();
  out.resize(size + kLongestVarintBytes * packed.stamps_ns_size());
  auto* const begin = reinterpret_cast<uint8_t*>(out.data());
  uint8_t* end = begin + size;
  uint64_t last = 0, last_step = 0;
  for (const uint64_t stamp : packed.stamps_ns()) {
    const uint64_t step = stamp - std::exchange(last, stamp);
    const uint64_t change = step - std::exchange(last_step, step);
    end = CodedOutputStream::WriteVarint64ToArray(
        WireFormatLite::ZigZagEncode64(static_cast<int64_t>(change)), end);
  }
  out.resize(end - begin);
  packed.clear_stamps_ns();
}

bool ReadStamps(CodedInputStream& in, v1::ImuSamples& packed) {
  const int count = packed.gyro_rad_s_size() / 3;
  packed.mutable_stamps_ns()->Reserve(count);
  uint64_t stamp = 0, step = 0;
  for (int i = 0; i < count; ++i) {
    uint64_t coded = 0;
    if (!in.ReadVarint64(&coded)) return false;
    step += static_cast<uint64_t>(WireFormatLite::ZigZagDecode64(coded));
    stamp += step;
    packed.add_stamps_ns(static_cast<int64_t>(stamp));
  }
  return true;
}

std::optional<v1::Batch> TakeBatch(std::string_view& batches) {
  CodedInputStream in(reinterpret_cast<const uint8_t*>(batches.data()),
                      static_cast<int>(batches.size()));
  uint32_t head = 0;
  if (!in.ReadLittleEndian32(&head)) return std::nullopt;
  const int length = static_cast<int>(head & ~kStampsFollow);
  if (!in.Skip(length)) return std::nullopt;
  const char* const message = batches.data() + kLengthBytes;
  v1::Batch batch;
  if ((head & kStampsFollow) != 0) {
    if (!batch.ParseFromArray(message, length)) return std::nullopt;
    for (v1::ImuSamples& packed : *batch.mutable_imus()) {
      if (!ReadStamps(in, packed)) return std::nullopt;
    }
  } else {
    v1::UploadRequest request;
    if (!request.ParseFromArray(message, length)) return std::nullopt;
    batch = std::move(*request.mutable_batch());
  }
  batches.remove_prefix(in.CurrentPosition());
  return batch;
}

}  // namespace

void AppendBatch(v1::Batch batch, std::string& batches) {
  std::string stamps;
  for (v1::ImuSamples& packed : *batch.mutable_imus()) {
    TakeStamps(packed, stamps);
  }
  uint8_t head[kLengthBytes];
  CodedOutputStream::WriteLittleEndian32ToArray(
      batch.ByteSizeLong() | kStampsFollow, head);
  batches.append(head, head + kLengthBytes);
  batch.AppendToString(&batches);
  batches += stamps;
}

absl::Status ForEachBatch(std::string_view batches, int imu_count,
                          const std::function<void(v1::Batch)>& take) {
  while (!batches.empty()) {
    std::optional<v1::Batch> batch = TakeBatch(batches);
    if (!batch || !ValidateBatch(*batch, imu_count).ok()) {
      return absl::DataLossError("the stored log of batches is damaged");
    }
    take(*std::move(batch));
  }
  return absl::OkStatus();
}

}  // namespace rigcal::server
