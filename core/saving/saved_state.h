// A pipeline as bytes, and back from the bytes of any release.
#ifndef RIGCAL_CORE_SAVING_SAVED_STATE_H_
#define RIGCAL_CORE_SAVING_SAVED_STATE_H_

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "rigcal/core/saving/tagged.h"

namespace rigcal {

struct Pipeline;

// The envelope's contents, from version 3 on.
struct Sections {
  // See knowledge_format.h.
  std::string_view knowledge;
  // See working_state.h.
  uint64_t working_layout = 0;
  std::string_view working_state;
};

void Fields(Record& record, Sections& sections);

std::string SaveState(const Pipeline& pipeline);
// Goes on from the knowledge alone if the working state is of another layout,
// is malformed, or does not agree with it.
absl::StatusOr<Pipeline> RestoreState(std::string_view saved);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_SAVED_STATE_H_
