// Where trips begin and end in a rig's history. Their numbers grow with the
// sequence, so bisection finds that in a few reads and needs no index.
#ifndef RIGCAL_SERVER_STORE_TRIP_FINDER_H_
#define RIGCAL_SERVER_STORE_TRIP_FINDER_H_

#include <cstdint>
#include <limits>
#include <set>
#include <tuple>

#include "absl/status/statusor.h"
#include "rigcal/server/store/database.h"
#include "rigcal/server/store/records.h"

namespace rigcal::server {

// It remembers what it has read, so neighbouring trips share the work.
class TripFinder {
 public:
  static constexpr uint64_t kBeyondAll = std::numeric_limits<uint64_t>::max();

  // A stored estimate. Before the first stands one of trip 0, and after the
  // last one of trip kBeyondAll.
  struct Mark {
    uint64_t trip = 0;
    uint64_t sequence = 0;
    bool operator<(const Mark& other) const {
      return std::tie(trip, sequence) < std::tie(other.trip, other.sequence);
    }
  };
  // Two neighbours in the history.
  struct Boundary {
    Mark before;
    Mark after;
  };

  TripFinder(Transaction& transaction, const RigHeader& header);

  // Between the trips up to this one, and all later ones.
  absl::StatusOr<Boundary> EndOf(uint64_t trip);

 private:
  // A stored sequence near the middle, or 0 if none lies between the two.
  uint64_t FindInside(const Boundary& range);

  Transaction& transaction_;
  const int64_t key_;
  std::set<Mark> marks_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_TRIP_FINDER_H_
