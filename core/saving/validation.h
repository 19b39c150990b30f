// Whether what was read is something that a rig can go on from. A checksum
// shows only that bytes are as they were written.
#ifndef RIGCAL_CORE_SAVING_VALIDATION_H_
#define RIGCAL_CORE_SAVING_VALIDATION_H_

#include "absl/status/status.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/core/solver/blocks.h"

namespace rigcal {

struct Knowledge;

// Whether every IMU must have such a block, with what was learnt of it.
bool IsEssential(const Key& key);
bool MayBeHeld(const RigConfig& config, const Key& key);
// Whether each block is the rig's and is there once, and none is missing.
bool IsSound(const RigConfig& config, const Layout& layout);

// DATA_LOSS, with the reason. It must have a valid config, and an entry for
// each IMU wherever Knowledge::Blank() has.
absl::Status Validate(const Knowledge& knowledge);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_VALIDATION_H_
