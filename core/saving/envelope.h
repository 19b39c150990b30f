// Saved state on the outside: "RGCL", a 32-bit format version, the contents,
// and a 64-bit checksum of all that.
#ifndef RIGCAL_CORE_SAVING_ENVELOPE_H_
#define RIGCAL_CORE_SAVING_ENVELOPE_H_

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace rigcal {

// Raise it only when a release that skips the new tags would misread the rest,
// and keep reading the older ones.
inline constexpr uint32_t kStateVersion = 3;
// Those before it are positional: see old_state.h.
inline constexpr uint32_t kFirstTaggedVersion = 3;

struct Unsealed {
  uint32_t version = 0;
  std::string_view contents;
};

std::string Seal(std::string_view contents);
absl::StatusOr<Unsealed> Unseal(std::string_view saved);

uint64_t Checksum(std::string_view bytes);
// DATA_LOSS, for contents that cannot be used though their checksum matches.
absl::Status Unsound(const char* reason);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_ENVELOPE_H_
