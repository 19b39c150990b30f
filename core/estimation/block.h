// The spectra of all IMUs that have samples around one knot.
#ifndef RIGCAL_CORE_ESTIMATION_BLOCK_H_
#define RIGCAL_CORE_ESTIMATION_BLOCK_H_

#include <optional>
#include <span>
#include <vector>

#include "rigcal/core/estimation/segment.h"
#include "rigcal/core/signal/track.h"

namespace rigcal {

struct Block {
  Taper taper;
  std::vector<int> imus;
  // In the rig's axes and time, and free of biases, by the given state.
  std::vector<Spectrum> spectra;
};

// Empty unless two usable IMUs have enough frames in common.
std::optional<Block> FormBlock(std::span<const Track> tracks,
                               const Segment& segment, const RigState& state);

// The angular acceleration at a rig time: the mean over the usable gyros, good
// to about 8 Hz. Empty if none has samples there.
std::optional<Vec3> AngularAcceleration(std::span<const Track> tracks,
                                        const Segment& segment,
                                        const RigState& state,
                                        std::span<const double> weights,
                                        double time_s);

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_BLOCK_H_
