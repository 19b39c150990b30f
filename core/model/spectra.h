// The spectra of all IMUs that have samples in the two seconds around a time.
#ifndef RIGCAL_CORE_MODEL_SPECTRA_H_
#define RIGCAL_CORE_MODEL_SPECTRA_H_

#include <optional>
#include <span>
#include <vector>

#include "rigcal/core/model/rig_state.h"

namespace rigcal {

struct Spectra {
  Taper taper;
  std::vector<int> imus;
  // In the rig's axes and time, and free of biases, by the given state.
  std::vector<Spectrum> of_imus;
};

// Around the state's time. `histories` is null for an IMU that is not to be
// used. Empty unless two have enough frames in common.
std::optional<Spectra> FormSpectra(std::span<const History* const> histories,
                                   const RigState& state);

}  // namespace rigcal

#endif  // RIGCAL_CORE_MODEL_SPECTRA_H_
