// The belief of a state of version 1 or 2, in today's blocks.
#ifndef RIGCAL_CORE_SAVING_OLD_BELIEF_H_
#define RIGCAL_CORE_SAVING_OLD_BELIEF_H_

#include "rigcal/core/inference/estimator.h"
#include "rigcal/core/saving/old_state.h"

namespace rigcal {

// Sets the layout and the belief. The old estimator must have started.
//
// Each of today's columns is a direction among the old ones, so the information
// carries over by a change of variables. What an old prior had fixed (given
// scales, the anchor's skew) has no column, and so stays known.
void MigrateBelief(const OldState& old, Learnt& learnt);

// Adds the knowledge that a sum of changes from the belief's point is zero,
// give or take 1.
void ConstrainChange(const Direction& sum, Belief& belief);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_OLD_BELIEF_H_
