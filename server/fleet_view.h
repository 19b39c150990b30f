// What the dashboard, the metrics and the reading RPCs see of the fleet.
#ifndef RIGCAL_SERVER_FLEET_VIEW_H_
#define RIGCAL_SERVER_FLEET_VIEW_H_

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <unordered_set>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/server/access/grant.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::server {

// A histogram of durations.
struct Durations {
  static constexpr std::array<double, 10> kUpperBoundsS = {
      0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5};
  // Not cumulative. The last counts what exceeds every bound.
  std::array<uint64_t, kUpperBoundsS.size() + 1> counts = {};
  double sum_s = 0;
};

// This replica's own work.
struct ServiceStats {
  // Now.
  int64_t uploads = 0;
  int64_t watchers = 0;
  int64_t resident_rigs = 0;
  // What uploads and watchers may take, and what they have been granted.
  int64_t memory_budget_bytes = 0;
  int64_t memory_granted_bytes = 0;
  // Since it started. Batches, samples and estimates count once durable.
  uint64_t batches = 0;
  uint64_t samples = 0;
  uint64_t estimates = 0;
  uint64_t events = 0;
  // Of any read or write.
  uint64_t store_errors = 0;
  // Each time that damage was met, in a rig's record or elsewhere in the store.
  uint64_t damaged_records = 0;
  // Times that the store was found to have gone back to an earlier state.
  uint64_t store_setbacks = 0;
  uint64_t refused_access = 0;
  uint64_t refused_invalid = 0;
  uint64_t refused_limit = 0;
  // Of one transaction that stores batches.
  Durations commit;
  // From a batch's arrival until the estimate that it completes is durable.
  Durations estimate_latency;
};

// The rigs of which a reader may now see something else, or nothing.
struct FleetChanges {
  // If set, any rig may have changed.
  bool all = true;
  std::unordered_set<std::string> rig_ids;
};

// Thread-safe. The calls that take a grant read the store, so they may block,
// and see the rigs of every replica. They keep to the grant's rigs, and answer
// as the RPCs of the same name do.
class FleetView {
 public:
  virtual ~FleetView() = default;

  // What the bearer of `token` (empty for none) may do, if that includes
  // `role`; else UNAUTHENTICATED or PERMISSION_DENIED. A server without tokens
  // grants everything.
  virtual absl::StatusOr<Grant> Authorize(std::string_view token,
                                          Role role) = 0;

  virtual absl::StatusOr<v1::Rig> GetRig(const Grant& grant,
                                         const std::string& rig_id) = 0;
  virtual absl::StatusOr<v1::ListRigsResponse> ListRigs(
      const Grant& grant, const v1::ListRigsRequest& request) = 0;
  virtual absl::StatusOr<v1::ListHistoryResponse> ListHistory(
      const Grant& grant, const v1::ListHistoryRequest& request) = 0;
  virtual absl::StatusOr<v1::ListTripsResponse> ListTrips(
      const Grant& grant, const v1::ListTripsRequest& request) = 0;
  virtual absl::StatusOr<v1::ListEventsResponse> ListEvents(
      const Grant& grant, const v1::ListEventsRequest& request) = 0;
  // For charts: at most `count` of a rig's stored estimates, in order, spread
  // evenly over the sequence numbers after `after_sequence`, with the newest.
  virtual absl::StatusOr<std::vector<v1::Estimate>> SampleHistory(
      const Grant& grant, const std::string& rig_id, uint64_t after_sequence,
      int count) = 0;

  // What changed, on any replica, since the last call; `all` at the first. For
  // one caller. Does not block.
  virtual FleetChanges TakeChanges() = 0;

  // OK while uploads can be acknowledged; else why not. Does not block.
  virtual absl::Status Readiness() const = 0;
  virtual ServiceStats Stats() const = 0;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_FLEET_VIEW_H_
