#include "rigcal/core/saving/knowledge.h"

#include <optional>
#include <utility>

namespace rigcal {
namespace {

Learnt Waiting(const Estimator& estimator, int imus) {
  Learnt learnt;
  learnt.dispersions.resize(imus);
  for (int n = 0; n < imus; ++n) {
    learnt.members.push_back(estimator.member(n));
    learnt.noise_levels.push_back(estimator.noise().level(n));
  }
  return learnt;
}

}  // namespace

Knowledge Knowledge::Blank(RigConfig config) {
  return KnowledgeOf(Pipeline(std::move(config)));
}

Knowledge KnowledgeOf(const Pipeline& pipeline) {
  const int imus = std::ssize(pipeline.config.imus);
  std::optional<Learnt> learnt = pipeline.estimator.learnt();
  Knowledge knowledge{
      .config = pipeline.config,
      .estimate = pipeline.estimate,
      .second = static_cast<int64_t>(pipeline.timeline.now_s()),
      .trips = pipeline.timeline.trips(),
      .inputs = std::vector<LastingInput>(imus),
      .told = pipeline.told,
      .learnt = learnt ? *std::move(learnt) : Waiting(pipeline.estimator, imus),
      .accepted = pipeline.acceptance.accepted(),
      .tracker = pipeline.tracker};
  for (int n = 0; n < imus; ++n) {
    pipeline.timeline.Keep(n, knowledge.inputs[n]);
    pipeline.inputs[n].Keep(knowledge.inputs[n]);
    knowledge.inputs[n].counts = pipeline.tracks[n].counts();
  }
  return knowledge;
}

Pipeline PipelineFrom(const Knowledge& knowledge) {
  const RigConfig& config = knowledge.config;
  Pipeline pipeline(config);
  pipeline.estimate = knowledge.estimate;
  pipeline.acceptance = Acceptance(knowledge.accepted);
  pipeline.timeline.Resume(knowledge.second, knowledge.trips, knowledge.inputs);
  pipeline.told = knowledge.told;
  pipeline.tracker = knowledge.tracker;
  const Learnt& learnt = knowledge.learnt;
  for (size_t n = 0; n < config.imus.size(); ++n) {
    pipeline.tracks[n] = Track(config.imus[n], knowledge.inputs[n].counts);
    pipeline.inputs[n].Resume(knowledge.second, knowledge.inputs[n]);
  }
  pipeline.estimator = knowledge.started() ? Estimator(config, learnt)
                                           : Estimator(config, learnt.members);
  return pipeline;
}

}  // namespace rigcal
