#include "rigcal/core/saving/tagged.h"

namespace rigcal {
namespace {

// Far more than a rig needs. It bounds the memory that a few bytes can claim.
constexpr size_t kMostFields = 4096;

// Seven bits to a byte, lowest first. The eighth says that more follow.
void AppendVarint(uint64_t value, std::string& bytes) {
  for (; value >= 0x80; value >>= 7) bytes += static_cast<char>(value | 0x80);
  bytes += static_cast<char>(value);
}

bool TakeVarint(std::string_view& bytes, uint64_t& value) {
  value = 0;
  for (int shift = 0; shift < 64 && !bytes.empty(); shift += 7) {
    const auto byte = static_cast<uint8_t>(bytes.front());
    bytes.remove_prefix(1);
    value |= uint64_t{byte & 0x7fu} << shift;
    if (byte < 0x80) return true;
  }
  return false;
}

}  // namespace

Record::Record(std::string_view bytes) : reading_(true) {
  while (!bytes.empty()) {
    uint64_t tag = 0, size = 0;
    Require(TakeVarint(bytes, tag) && TakeVarint(bytes, size) &&
            size <= bytes.size() && fields_.size() < kMostFields);
    if (failed_) return;
    fields_.push_back({tag, bytes.substr(0, size)});
    bytes.remove_prefix(size);
  }
}

void Record::PutBytes(uint64_t tag, const void* data, size_t size) {
  AppendVarint(tag, output_);
  AppendVarint(size, output_);
  if (size > 0) output_.append(static_cast<const char*>(data), size);
}

void Record::PutInteger(uint64_t tag, uint64_t value) {
  std::string bytes;
  AppendVarint(value, bytes);
  PutBytes(tag, bytes.data(), bytes.size());
}

uint64_t Record::GetInteger(std::string_view bytes) {
  uint64_t value = 0;
  Require(TakeVarint(bytes, value) && bytes.empty());
  return value;
}

}  // namespace rigcal
