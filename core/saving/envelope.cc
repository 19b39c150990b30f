#include "rigcal/core/saving/envelope.h"

#include <algorithm>
#include <bit>
#include <cstring>

#include "absl/strings/str_cat.h"

namespace rigcal {
namespace {

constexpr std::string_view kMagic = "RGCL";
constexpr size_t kHeaderBytes = kMagic.size() + sizeof(uint32_t);

template <typename Number>
void Append(Number number, std::string& bytes) {
  bytes.append(reinterpret_cast<const char*>(&number), sizeof number);
}

template <typename Number>
Number ReadAt(std::string_view bytes, size_t at) {
  Number number = 0;
  std::memcpy(&number, bytes.data() + at, sizeof number);
  return number;
}

}  // namespace

// Each step is one-to-one, so no change within one word goes unnoticed.
uint64_t Checksum(std::string_view bytes) {
  uint64_t sum = bytes.size();
  for (size_t at = 0; at < bytes.size(); at += sizeof sum) {
    uint64_t word = 0;
    std::memcpy(&word, bytes.data() + at,
                std::min(sizeof word, bytes.size() - at));
    sum = std::rotl((sum ^ word) * 0x9e3779b97f4a7c15, 31);
  }
  return sum;
}

absl::Status Unsound(const char* reason) {
  return absl::DataLossError(
      absl::StrCat("the saved state is damaged: ", reason));
}

std::string Seal(std::string_view contents) {
  std::string saved;
  saved.reserve(kHeaderBytes + contents.size() + sizeof(uint64_t));
  saved += kMagic;
  Append(kStateVersion, saved);
  saved += contents;
  Append(Checksum(saved), saved);
  return saved;
}

absl::StatusOr<Unsealed> Unseal(std::string_view saved) {
  if (saved.size() < kHeaderBytes + sizeof(uint64_t) ||
      !saved.starts_with(kMagic)) {
    return absl::DataLossError(
        "these bytes are not a calibrator's saved state");
  }
  const size_t end = saved.size() - sizeof(uint64_t);
  if (ReadAt<uint64_t>(saved, end) != Checksum(saved.substr(0, end))) {
    return absl::DataLossError(
        "the saved state is damaged: its checksum does not match");
  }
  const auto version = ReadAt<uint32_t>(saved, kMagic.size());
  if (version > kStateVersion) {
    return absl::FailedPreconditionError(absl::StrCat(
        "the saved state has format version ", version,
        ", and this release reads up to ", kStateVersion, ": upgrade rigcal"));
  }
  return Unsealed{version, saved.substr(kHeaderBytes, end - kHeaderBytes)};
}

}  // namespace rigcal
