// Decides which sensors are the slow ones, once their filters are shown to
// differ. The data give only differences between shapes, and a filter cannot
// speed a sensor up: so the fastest is taken to have none.
#ifndef RIGCAL_CORE_INFERENCE_FILTERS_H_
#define RIGCAL_CORE_INFERENCE_FILTERS_H_

#include "rigcal/core/inference/explanation.h"

namespace rigcal {

// `filters` concerns every filter that is held. The result lacks the fastest
// of them, and has the others' differences from it.
Explanation AgainstTheFastest(Explanation filters);

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_FILTERS_H_
