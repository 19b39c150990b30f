// A belief as it is stored: blocks by owner and kind, with no columns and no
// padding, so that it depends on no release's layout or table of kinds.
#ifndef RIGCAL_CORE_SAVING_STORED_BELIEF_H_
#define RIGCAL_CORE_SAVING_STORED_BELIEF_H_

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "rigcal/core/inference/estimator.h"
#include "rigcal/core/saving/tagged.h"

namespace rigcal {

struct StoredBlock {
  std::string owner;
  std::string kind;
  bool held = false;
  std::vector<double> value;
};

struct StoredBelief {
  static StoredBelief Of(const Learnt& learnt);

  // Sets the layout, belief and doubts; the anchor must be set already. A block
  // of a kind that this release lacks is marginalized, and one that it would
  // have begun with gets its prior. Poses, biases and offsets must be there.
  absl::Status Fill(const RigConfig& config, Learnt& learnt) const;

  std::vector<StoredBlock> blocks;
  // The rest is over the blocks' entries in that order.
  std::vector<double> pull;
  // Each row from the diagonal on.
  std::vector<double> information;
  std::vector<std::vector<double>> doubts;
};

void Fields(Record& record, StoredBelief& belief);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_STORED_BELIEF_H_
