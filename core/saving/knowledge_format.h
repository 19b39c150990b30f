// Knowledge as a tagged record (tagged.h): the format that lasts. IMUs and
// blocks go by their names, and enumerators by their numbers.
#ifndef RIGCAL_CORE_SAVING_KNOWLEDGE_FORMAT_H_
#define RIGCAL_CORE_SAVING_KNOWLEDGE_FORMAT_H_

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "rigcal/core/saving/knowledge.h"

namespace rigcal {

std::string EncodeKnowledge(Knowledge knowledge);
// The result has yet to pass Validate().
absl::StatusOr<Knowledge> DecodeKnowledge(std::string_view bytes);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_KNOWLEDGE_FORMAT_H_
