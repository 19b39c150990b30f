// What each second counts for, by the online method's own rules: the robust
// weights, and the motion with what is only noise taken out.
#ifndef RIGCAL_CORE_BATCH_WEIGHING_H_
#define RIGCAL_CORE_BATCH_WEIGHING_H_

#include <optional>
#include <span>
#include <vector>

#include "rigcal/core/batch/record.h"

namespace rigcal::batch {

struct Weighing {
  Taper taper;
  MotionFit fit;
  // See inference/excitation.h.
  Spectrum regressors;
};

// For each second and its state. Absent where fewer than two IMUs have samples.
std::vector<std::optional<Weighing>> Weigh(const Record& record,
                                           std::span<const RigState> states);

}  // namespace rigcal::batch

#endif  // RIGCAL_CORE_BATCH_WEIGHING_H_
