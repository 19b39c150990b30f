#include "rigcal/server/rigs/batch_log.h"

#include <google/protobuf/io/coded_stream.h>

#include "rigcal/proto/upload.h"

namespace rigcal::server {
namespace {

using google::protobuf::io::CodedInputStream;
using google::protobuf::io::CodedOutputStream;

constexpr size_t kLengthBytes = 4;

}  // namespace

void AppendRequest(std::string_view request_bytes, std::string& batches) {
  uint8_t length[kLengthBytes];
  CodedOutputStream::WriteLittleEndian32ToArray(request_bytes.size(), length);
  batches.append(length, length + kLengthBytes).append(request_bytes);
}

absl::Status ForEachRequest(
    std::string_view batches, int imu_count,
    const std::function<void(const v1::Batch&, std::string_view)>& take) {
  v1::UploadRequest request;
  while (batches.size() >= kLengthBytes) {
    uint32_t length = 0;
    CodedInputStream::ReadLittleEndian32FromArray(
        reinterpret_cast<const uint8_t*>(batches.data()), &length);
    const std::string_view bytes = batches.substr(kLengthBytes, length);
    if (bytes.size() != length ||
        !request.ParseFromArray(bytes.data(), static_cast<int>(length)) ||
        !ValidateBatch(request.batch(), imu_count).ok()) {
      break;
    }
    take(request.batch(), bytes);
    batches.remove_prefix(kLengthBytes + length);
  }
  return batches.empty()
             ? absl::OkStatus()
             : absl::DataLossError("the stored log of batches is damaged");
}

}  // namespace rigcal::server
