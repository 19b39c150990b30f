// Adds, removes, replaces and reorders IMUs in what a rig knows.
#ifndef RIGCAL_CORE_PARTS_PARTS_H_
#define RIGCAL_CORE_PARTS_PARTS_H_

#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/core/saving/knowledge.h"

namespace rigcal {

struct PartsChange {
  Knowledge knowledge;
  std::vector<Event> events;
};

// See Calibrator::ChangeParts().
absl::StatusOr<PartsChange> WithParts(const Knowledge& before, RigConfig config,
                                      std::span<const std::string> replaced);

}  // namespace rigcal

#endif  // RIGCAL_CORE_PARTS_PARTS_H_
