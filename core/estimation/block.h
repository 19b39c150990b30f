// The spectra of all IMUs that have samples around one knot.
#ifndef RIGCAL_CORE_ESTIMATION_BLOCK_H_
#define RIGCAL_CORE_ESTIMATION_BLOCK_H_

#include <optional>
#include <span>
#include <vector>

#include "rigcal/core/estimation/segment.h"
#include "rigcal/core/input/track.h"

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

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_BLOCK_H_
