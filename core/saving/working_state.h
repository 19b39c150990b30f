// Working state: a positional dump of every stage, which makes a restart change
// no estimate. It is of use only to a release with the same WorkingLayout().
#ifndef RIGCAL_CORE_SAVING_WORKING_STATE_H_
#define RIGCAL_CORE_SAVING_WORKING_STATE_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "rigcal/core/saving/knowledge.h"

namespace rigcal {

// Follows by itself from the types of all fields in all Serialize() lists, in
// their order, and from the kinds' names and sizes. For a change that leaves
// those alone, see kWorkingRevision.
uint64_t WorkingLayout();

// Both lean on the pipeline's knowledge, and leave out its bulk.
std::string DumpWorkingState(const Pipeline& pipeline,
                             const Knowledge& knowledge);
// Empty unless the bytes are such a dump, of a layout that it can read.
std::optional<Pipeline> LoadWorkingState(uint64_t layout,
                                         std::string_view bytes,
                                         const Knowledge& knowledge);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_WORKING_STATE_H_
