// Carries what states of versions 1 and 2 had learnt and accepted over into
// today's knowledge.
#ifndef RIGCAL_CORE_SAVING_MIGRATION_H_
#define RIGCAL_CORE_SAVING_MIGRATION_H_

#include <cstdint>
#include <string_view>

#include "absl/status/statusor.h"
#include "rigcal/core/saving/knowledge.h"

namespace rigcal {

// The result has yet to pass Validate().
absl::StatusOr<Knowledge> Migrate(uint32_t version, std::string_view contents);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_MIGRATION_H_
