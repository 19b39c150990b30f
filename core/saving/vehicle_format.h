// The tags of what follows the base in its vehicle.
#ifndef RIGCAL_CORE_SAVING_VEHICLE_FORMAT_H_
#define RIGCAL_CORE_SAVING_VEHICLE_FORMAT_H_

#include "rigcal/core/saving/tagged.h"
#include "rigcal/core/vehicle/tracker.h"

namespace rigcal::vehicle {

// Reading fails for sizes and counts that the tracker could not go on from.
void Fields(Record& record, Tracker& tracker);

}  // namespace rigcal::vehicle

#endif  // RIGCAL_CORE_SAVING_VEHICLE_FORMAT_H_
