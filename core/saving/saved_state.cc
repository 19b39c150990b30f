#include "rigcal/core/saving/saved_state.h"

#include <optional>
#include <utility>

#include "rigcal/core/saving/envelope.h"
#include "rigcal/core/saving/knowledge_format.h"
#include "rigcal/core/saving/migration.h"
#include "rigcal/core/saving/validation.h"
#include "rigcal/core/saving/working_state.h"

namespace rigcal {

void Fields(Record& record, Sections& sections) {
  record(1, sections.knowledge);
  record(2, sections.working_layout);
  record(3, sections.working_state);
}

// Each copy of the samples is gone before the next but one is made.
static std::string ContentsOf(const Pipeline& pipeline) {
  Knowledge knowledge = KnowledgeOf(pipeline);
  const std::string working = DumpWorkingState(pipeline, knowledge);
  const std::string lasting = EncodeKnowledge(std::move(knowledge));
  Sections sections{lasting, WorkingLayout(), working};
  Record record;
  constexpr size_t kTagsAndLengthsBytes = 64;
  record.output().reserve(lasting.size() + working.size() +
                          kTagsAndLengthsBytes);
  Fields(record, sections);
  return std::move(record.output());
}

std::string SaveState(const Pipeline& pipeline) {
  return Seal(ContentsOf(pipeline));
}

absl::StatusOr<Pipeline> RestoreState(std::string_view saved) {
  const absl::StatusOr<Unsealed> unsealed = Unseal(saved);
  if (!unsealed.ok()) return unsealed.status();
  const bool tagged = unsealed->version >= kFirstTaggedVersion;
  Sections sections;
  if (tagged && !ReadRecord(unsealed->contents, sections))
    return Unsound("its sections are malformed");
  const absl::StatusOr<Knowledge> knowledge =
      tagged ? DecodeKnowledge(sections.knowledge)
             : Migrate(unsealed->version, unsealed->contents);
  if (!knowledge.ok()) return knowledge.status();
  if (absl::Status status = Validate(*knowledge); !status.ok()) return status;

  std::optional<Pipeline> pipeline = LoadWorkingState(
      sections.working_layout, sections.working_state, *knowledge);
  // So all that the two sections share has passed Validate().
  if (pipeline && EncodeKnowledge(KnowledgeOf(*pipeline)) == sections.knowledge)
    return *std::move(pipeline);
  return PipelineFrom(*knowledge);
}

}  // namespace rigcal
