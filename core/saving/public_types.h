// The tags of the public structs, which know nothing of records.
#ifndef RIGCAL_CORE_SAVING_PUBLIC_TYPES_H_
#define RIGCAL_CORE_SAVING_PUBLIC_TYPES_H_

#include "rigcal/core/estimate.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/core/saving/tagged.h"

namespace rigcal {

// Whether this release knows the enumerator.
template <typename Enum>
bool HasName(Enum value) {
  return Name(value) != Name(static_cast<Enum>(-1));
}

void Fields(Record& record, RigConfig& config);
void Fields(Record& record, Drift& drift);
void Fields(Record& record, Estimate& estimate);

}  // namespace rigcal

#endif  // RIGCAL_CORE_SAVING_PUBLIC_TYPES_H_
