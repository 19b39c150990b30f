// What a rig has learnt, accepted and been sent, without the state of any
// heuristic. A rig can go on from this alone, in any later release.
#ifndef RIGCAL_CORE_SAVING_KNOWLEDGE_H_
#define RIGCAL_CORE_SAVING_KNOWLEDGE_H_

#include <cstdint>
#include <vector>

#include "rigcal/core/input/lasting.h"
#include "rigcal/core/pipeline/pipeline.h"

namespace rigcal {

struct Knowledge {
  // Of a rig that has had no sample.
  static Knowledge Blank(RigConfig config);

  // Whether two IMUs have joined. Until then `learnt` has no blocks.
  bool started() const { return learnt.layout.size() > 0; }

  RigConfig config;
  Estimate estimate;
  // The rig time up to which samples have been solved.
  int64_t second = 0;
  Trips trips;
  std::vector<LastingInput> inputs;
  // See Pipeline.
  DropCounts told;
  Learnt learnt;
  Accepted accepted;
  std::optional<vehicle::Tracker> tracker = {};
};

Knowledge KnowledgeOf(const Pipeline& pipeline);

// With an empty window and fresh tracks. The knowledge must be valid.
Pipeline PipelineFrom(const Knowledge& knowledge);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_KNOWLEDGE_H_
