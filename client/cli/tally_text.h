// What became of a log's samples, for a person.
#ifndef RIGCAL_CLIENT_CLI_TALLY_TEXT_H_
#define RIGCAL_CLIENT_CLI_TALLY_TEXT_H_

#include <cstdint>
#include <string>

#include "rigcal/core/estimate.h"

namespace rigcal::cli {

// One line without its newline: "used all 4000 samples", or "used 3000 of 4000
// samples: 990 seen before, 10 not finite". `lost` samples
// were acknowledged, but are in no row of the tally.
std::string DescribeTally(const SampleTally& tally, uint64_t lost = 0);

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_TALLY_TEXT_H_
