// Which blocks a rig begins with, and what is assumed before the data speak.
#ifndef RIGCAL_CORE_MODEL_PRIORS_H_
#define RIGCAL_CORE_MODEL_PRIORS_H_

#include <vector>

#include "rigcal/core/model/rig_state.h"
#include "rigcal/core/solver/belief.h"

namespace rigcal {

// Around a nominal position from the rig's settings, for each axis.
inline constexpr double kNominalPositionPriorM = 0.3;

// Whether the rig's settings state the value of this block.
bool IsStated(const RigConfig& config, const Key& key);

// The window's first blocks. The anchor fixes the rig's frame and clock.
Layout InitialLayout(const RigConfig& config, int anchor);
// With some blocks added or freed, and others taken out.
Layout With(const RigConfig& config, const Layout& layout,
            const std::vector<Key>& freed,
            const std::vector<Key>& removed = {});
// With some blocks added, and held.
Layout WithHeld(const Layout& layout, const std::vector<Key>& held);
// With all that is audited added and held, and without what only keeps a
// record.
Layout WithAudited(const RigConfig& config, const Layout& layout);

// The nominal poses, and all else at zero.
Eigen::VectorXd NominalValues(const RigConfig& config, const Layout& layout,
                              int anchor);

// What fixes the rig's frame, clock and scale, as constraints on changes from
// `values`.
std::vector<Direction> Gauges(const RigConfig& config, const Layout& layout,
                              const Eigen::VectorXd& values, int anchor);

// Those and the priors, centred on `values`.
Belief PriorAt(const RigConfig& config, const Layout& layout,
               const Eigen::VectorXd& values, int anchor);

// A scale error that all IMUs share goes straight into the lever arms, and
// hardly shows. Where all of one sensor's scales are free, their mean is
// therefore fixed at zero by this constraint. Otherwise it is empty.
Direction MeanScaleConstraint(const RigConfig& config, const Layout& layout,
                              Unknown scale);

}  // namespace rigcal

#endif  // RIGCAL_CORE_MODEL_PRIORS_H_
