// The rigs that a reader may see, as ranges of the indexes on their ids.
#ifndef RIGCAL_SERVER_STORE_ID_RANGES_H_
#define RIGCAL_SERVER_STORE_ID_RANGES_H_

#include <span>
#include <string>
#include <vector>

#include "rigcal/server/store/records.h"

namespace rigcal::server {

// In byte order, both included.
struct IdRange {
  std::string first;
  std::string last;
};

// In order, and none overlaps another.
std::vector<IdRange> RangesOf(const RigPatterns& rigs);
bool Contains(std::span<const IdRange> ranges, const std::string& rig_id);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_ID_RANGES_H_
