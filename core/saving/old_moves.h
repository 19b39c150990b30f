// States of versions 1 and 2 compared each pose with a reference. Today an
// IMU's moves are blocks of their own (health/drift.h).
#ifndef RIGCAL_CORE_SAVING_OLD_MOVES_H_
#define RIGCAL_CORE_SAVING_OLD_MOVES_H_

#include "rigcal/core/inference/estimator.h"
#include "rigcal/core/saving/old_state.h"

namespace rigcal {

// Whether the IMU was being watched against a reference, and can still be.
bool WasWatched(const OldState& old, int imu);

// Books the distance from its reference as a move of each IMU that had changed,
// had raised an alarm, or is significantly far from it. The move is tied to the
// pose, so it sharpens as the pose does.
void BookOldMoves(const OldState& old, Learnt& learnt);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_OLD_MOVES_H_
