// The stored form of the public structs, which know nothing of archives.
#ifndef RIGCAL_CORE_SAVING_PUBLIC_TYPES_H_
#define RIGCAL_CORE_SAVING_PUBLIC_TYPES_H_

#include "rigcal/core/estimate.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/core/saving/archive.h"

namespace rigcal {

void Serialize(Archive& archive, RigConfig& config);
void Serialize(Archive& archive, Drift& drift);
void Serialize(Archive& archive, Estimate& estimate);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_PUBLIC_TYPES_H_
