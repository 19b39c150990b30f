// Puts the batch's values into an estimate of the online method.
#ifndef RIGCAL_CORE_BATCH_RESTATE_H_
#define RIGCAL_CORE_BATCH_RESTATE_H_

#include "rigcal/core/batch/record.h"

namespace rigcal::batch {

// `estimate` came with `second`, whose values are now `state`. What it marks as
// not observed stays at the prior.
void Restate(const RigConfig& config, const RecordedSecond& second,
             const RigState& state, Estimate& estimate);

// The largest difference of two estimates' mountings and offsets along any
// axis, in the first one's standard deviations. Infinite if one is not a
// number.
double SigmasApart(const Estimate& a, const Estimate& b);

}  // namespace rigcal::batch

#endif  // RIGCAL_CORE_BATCH_RESTATE_H_
