#include "rigcal/server/store/seal.h"

#include <zlib.h>

#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

absl::Status Damaged(const std::string& what) {
  return absl::DataLossError("the stored " + what + " is damaged");
}

}  // namespace

std::string Checksum(std::string_view bytes) {
  // The length enters too, or a record of zeros would pass as an empty one.
  const uLong crc =
      crc32_z(bytes.size() + 1, reinterpret_cast<const Bytef*>(bytes.data()),
              bytes.size());
  std::string checksum;
  for (size_t i = 0; i < kChecksumBytes; ++i) {
    checksum += static_cast<char>(crc >> (8 * i));
  }
  return checksum;
}

std::string Seal(const std::string& bytes) {
  std::string record;
  record.reserve(bytes.size() + kChecksumBytes);
  record.append(bytes).append(Checksum(bytes));
  return record;
}

std::string Seal(const google::protobuf::MessageLite& message) {
  std::string record;
  record.reserve(message.ByteSizeLong() + kChecksumBytes);
  message.AppendToString(&record);
  record.append(Checksum(record));
  return record;
}

absl::Status Unseal(std::string& record, const std::string& what) {
  if (record.size() < kChecksumBytes) return Damaged(what);
  const size_t size = record.size() - kChecksumBytes;
  if (!record.ends_with(Checksum({record.data(), size}))) return Damaged(what);
  record.resize(size);
  return absl::OkStatus();
}

absl::Status Unseal(std::string record, const std::string& what,
                    google::protobuf::MessageLite* message) {
  RIGCAL_RETURN_IF_ERROR(Unseal(record, what));
  return message->ParseFromString(record) ? absl::OkStatus() : Damaged(what);
}

}  // namespace rigcal::server
