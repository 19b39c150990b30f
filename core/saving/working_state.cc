#include "rigcal/core/saving/working_state.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "rigcal/core/saving/archive.h"
#include "rigcal/core/saving/envelope.h"

namespace rigcal {
namespace {

// Raise it when a field of a Serialize() list changes its meaning or its unit,
// or changes places with another of its type.
constexpr int kWorkingRevision = 1;

void Serialize(Archive& archive, Pipeline& pipeline) {
  archive(pipeline.timeline, pipeline.estimator, pipeline.acceptance);
  archive.PerImu(pipeline.tracks);
  archive.PerImu(pipeline.inputs);
}

Archive::Known KnownFrom(const Knowledge& knowledge) {
  return {knowledge.config, PackedBelief::Of(knowledge.learnt.belief).upper};
}

}  // namespace

uint64_t WorkingLayout() {
  static const uint64_t layout = [] {
    Pipeline pipeline;
    const Archive::Known known{pipeline.config, {}};
    Archive archive = Archive::Describing(known);
    Serialize(archive, pipeline);
    std::string& description = archive.output();
    for (const Kind& kind : AllKinds())
      absl::StrAppend(&description, std::string(kind.name), kind.size);
    absl::StrAppend(&description, "/", Window::kStride, "/", kWorkingRevision);
    return Checksum(description);
  }();
  return layout;
}

std::string DumpWorkingState(const Pipeline& pipeline,
                             const Knowledge& knowledge) {
  const Archive::Known known = KnownFrom(knowledge);
  Archive archive = Archive::Writing(known);
  // One list serves for both ways, and writing changes nothing.
  Serialize(archive, const_cast<Pipeline&>(pipeline));
  return std::move(archive.output());
}

std::optional<Pipeline> LoadWorkingState(std::string_view bytes,
                                         const Knowledge& knowledge) {
  Pipeline pipeline;
  pipeline.config = knowledge.config;
  pipeline.estimate = knowledge.estimate;
  pipeline.told = knowledge.told;
  pipeline.acceptance = Acceptance(knowledge.accepted);
  const Archive::Known known = KnownFrom(knowledge);
  Archive archive = Archive::Reading(known, bytes);
  Serialize(archive, pipeline);
  if (!archive.complete()) return std::nullopt;
  pipeline.estimator.Resume(pipeline.config);
  return pipeline;
}

}  // namespace rigcal
