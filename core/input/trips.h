// Counts a rig's trips, and knows the ids that clients have given them.
#ifndef RIGCAL_CORE_INPUT_TRIPS_H_
#define RIGCAL_CORE_INPUT_TRIPS_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "rigcal/core/saving/archive.h"

namespace rigcal {

struct Trips {
  // Whether a trip had this id, and another id has followed.
  bool WasEarlier(std::string_view trip_id) const;
  void Begin(int64_t second);

  // Of the present trip; 0 before the first.
  uint64_t number = 0;
  std::string id;
  // The rig time at which it began.
  int64_t first_second = 0;
  // What the present log has last declared, for the trips that begin in it.
  std::string declared_id;
  // The last id that a trip had, and hashes of a few hundred before it.
  std::string last_id;
  std::vector<uint64_t> earlier_ids;

  void Serialize(Archive& archive) {
    archive(number, id, first_second, declared_id, last_id, earlier_ids);
  }
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_TRIPS_H_
