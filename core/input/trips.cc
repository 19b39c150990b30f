#include "rigcal/core/input/trips.h"

#include <algorithm>

#include "rigcal/core/saving/envelope.h"

namespace rigcal {
namespace {

constexpr size_t kMostIds = 256;

}  // namespace

bool Trips::WasEarlier(std::string_view trip_id) const {
  return std::ranges::count(earlier_ids, Checksum(trip_id)) > 0;
}

void Trips::Begin(int64_t second) {
  ++number;
  first_second = second;
  id = declared_id;
  if (id.empty() || id == last_id) return;
  if (!last_id.empty()) earlier_ids.push_back(Checksum(last_id));
  if (earlier_ids.size() > kMostIds) earlier_ids.erase(earlier_ids.begin());
  last_id = id;
}

}  // namespace rigcal
