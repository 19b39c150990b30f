// Tests the blocks that are held, and says what they may cost while they are.
#ifndef RIGCAL_CORE_INFERENCE_HELD_H_
#define RIGCAL_CORE_INFERENCE_HELD_H_

#include <functional>
#include <vector>

#include "rigcal/core/inference/explanation.h"
#include "rigcal/core/model/rig_state.h"
#include "rigcal/core/solver/window.h"

namespace rigcal {

struct HeldReview {
  std::vector<Explanation> explanations;
  // Errors of the estimate, each at one standard deviation and independent of
  // the others, that the held blocks would cause, given the chance that they
  // are wrong although that is not proven.
  std::vector<Eigen::VectorXd> doubts;
};

// The solution's covariance is `dispersion` times too small.
HeldReview ReviewHeld(const RigConfig& config, const Layout& layout,
                      const Solution& solution, double dispersion,
                      const std::function<bool(const Key&)>& tested);

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_HELD_H_
