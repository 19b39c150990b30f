#include "rigcal/server/store/trip_finder.h"

#include <algorithm>
#include <iterator>
#include <numeric>

#include "rigcal/server/status_macros.h"
#include "rigcal/server/store/rig_rows.h"

namespace rigcal::server {

TripFinder::TripFinder(Transaction& transaction, const RigHeader& header)
    : transaction_(transaction),
      key_(header.fence.key),
      marks_({Mark(), Mark{kBeyondAll, header.sequence + 1}}) {}

absl::StatusOr<TripFinder::Boundary> TripFinder::EndOf(uint64_t trip) {
  const auto later =
      marks_.lower_bound({std::min(trip, kBeyondAll - 1) + 1, 0});
  Boundary range = {*std::prev(later), *later};
  while (const uint64_t sequence = FindInside(range)) {
    const auto estimate = SelectEstimate(transaction_, key_, sequence);
    RIGCAL_RETURN_IF_ERROR(estimate.status());
    const Mark mark = {estimate->trip().number(), sequence};
    marks_.insert(mark);
    (mark.trip <= trip ? range.before : range.after) = mark;
  }
  return range;
}

uint64_t TripFinder::FindInside(const Boundary& range) {
  const uint64_t low = range.before.sequence;
  const uint64_t high = range.after.sequence;
  if (low + 1 >= high) return 0;
  const uint64_t middle = std::midpoint(low, high);
  const uint64_t upper = transaction_.Number(
      "SELECT min(sequence) FROM history "
      "WHERE rig_key = $1 AND sequence >= $2 AND sequence < $3",
      key_, middle, high);
  if (upper != 0) return upper;
  return transaction_.Number(
      "SELECT max(sequence) FROM history "
      "WHERE rig_key = $1 AND sequence > $2 AND sequence < $3",
      key_, low, middle);
}

}  // namespace rigcal::server
