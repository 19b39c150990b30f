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
// Raise it when a lean archive leaves out something else.
constexpr int kLeanRevision = 1;

void Serialize(Archive& archive, Pipeline& pipeline) {
  archive(pipeline.timeline, pipeline.estimator, pipeline.acceptance);
  archive.PerImu(pipeline.tracks);
  archive.PerImu(pipeline.inputs);
}

// What an archive is given, and what is done with it, both ways.
class Dump {
 public:
  Dump(const Knowledge& knowledge, bool lean)
      : inputs_(knowledge.inputs),
        known_{knowledge.config,
               PackedBelief::Of(knowledge.learnt.belief).upper, lean} {}

  const Archive::Known& known() const { return known_; }
  void Visit(Archive& archive, Pipeline& pipeline) const {
    Serialize(archive, pipeline);
    if (known_.lean) pipeline.timeline.SerializeQueues(archive, inputs_);
  }

 private:
  std::span<const LastingInput> inputs_;
  Archive::Known known_;
};

// That of the releases whose archives were not lean.
uint64_t FullLayout() {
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

}  // namespace

uint64_t WorkingLayout() {
  return Checksum(absl::StrCat(FullLayout(), "/", kLeanRevision));
}

std::string DumpWorkingState(const Pipeline& pipeline,
                             const Knowledge& knowledge) {
  const Dump dump(knowledge, /*lean=*/true);
  Archive archive = Archive::Writing(dump.known());
  // One list serves for both ways, and writing changes nothing.
  dump.Visit(archive, const_cast<Pipeline&>(pipeline));
  return std::move(archive.output());
}

std::optional<Pipeline> LoadWorkingState(uint64_t layout,
                                         std::string_view bytes,
                                         const Knowledge& knowledge) {
  if (layout != WorkingLayout() && layout != FullLayout()) return std::nullopt;
  Pipeline pipeline;
  pipeline.config = knowledge.config;
  pipeline.estimate = knowledge.estimate;
  pipeline.told = knowledge.told;
  pipeline.tracker = knowledge.tracker;
  pipeline.acceptance = Acceptance(knowledge.accepted);
  const Dump dump(knowledge, /*lean=*/layout == WorkingLayout());
  Archive archive = Archive::Reading(dump.known(), bytes);
  dump.Visit(archive, pipeline);
  if (!archive.complete()) return std::nullopt;
  pipeline.estimator.Resume(pipeline.config);
  return pipeline;
}

}  // namespace rigcal
