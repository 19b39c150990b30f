// Questions and commands to a rigcal-server.
#ifndef RIGCAL_CLIENT_CLIENT_H_
#define RIGCAL_CLIENT_CLIENT_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/client/connection.h"
#include "rigcal/client/records.h"

namespace rigcal::client {

struct HistoryQuery {
  std::string rig_id;
  // On the base's clock. The start is included and the end is not.
  std::optional<int64_t> start_time_ns;
  std::optional<int64_t> end_time_ns;
  // Lists the calibrations that were accepted instead of all estimates.
  bool accepted_only = false;
  // Only this trip's. 0 for all.
  uint64_t trip_number = 0;
};

struct TripQuery {
  std::string rig_id;
  bool newest_first = false;
};

struct EventQuery {
  // Empty for every rig that the token may read.
  std::string rig_id;
  bool newest_first = false;
};

// Made all or not at all. IMUs are given by name.
struct PartsChange {
  std::vector<std::string> add = {};
  // No upload brings these back. Their samples are counted and not used.
  std::vector<std::string> remove = {};
  // These have a new unit in the same seat.
  std::vector<std::string> replace = {};
  // Empty keeps the base, which then cannot be removed.
  std::string base = {};
  // Whole new settings for any that are added or replaced. Nominal values are
  // relative to the base before the change.
  std::vector<ImuConfig> settings = {};
};

struct ThresholdsPin {
  // Either keeps the rig's present values if it is absent.
  std::optional<DriftThresholds> drift_thresholds = {};
  std::optional<Tolerances> tolerances = {};
  // Lets uploads set both again.
  bool unpin = false;
};

// Each call is tried once, and fails with the server's status (docs/api.md) or
// with UNAVAILABLE. Thread-safe.
class Client {
 public:
  // Called for each item of a list, which is fetched a page at a time. Returns
  // whether to go on.
  template <typename Item>
  using Visitor = std::function<bool(const Item&)>;

  // Checks the options, and does not touch the network.
  static absl::StatusOr<Client> Create(ConnectionOptions connection);

  Client(Client&&) noexcept;
  Client& operator=(Client&&) noexcept;
  ~Client();

  absl::StatusOr<Rig> GetRig(const std::string& rig_id) const;
  absl::Status ListRigs(const Visitor<Rig>& visit) const;
  absl::Status ListHistory(const HistoryQuery& query,
                           const Visitor<Estimate>& visit) const;
  // Visits the last estimate of each trip, whose `trip` describes it.
  absl::Status ListTrips(const TripQuery& query,
                         const Visitor<Estimate>& visit) const;
  absl::Status ListEvents(const EventQuery& query,
                          const Visitor<RigEvent>& visit) const;

  // Makes the present estimate the accepted calibration, which ends DRIFTED.
  absl::StatusOr<Estimate> AcceptCalibration(const std::string& rig_id) const;
  // All else that was learnt and accepted stays, and an upload carries on.
  absl::StatusOr<Estimate> ChangeParts(const std::string& rig_id,
                                       const PartsChange& change) const;
  // From now on, the thresholds and tolerances of uploads are passed over.
  absl::StatusOr<Rig> PinThresholds(const std::string& rig_id,
                                    const ThresholdsPin& pin = {}) const;
  // Forgets all that was learnt. History and events stay.
  absl::StatusOr<Estimate> ResetRig(const std::string& rig_id) const;
  // Removes the rig with its history and events.
  absl::Status DeleteRig(const std::string& rig_id) const;

 private:
  class State;
  explicit Client(std::unique_ptr<State> state);
  std::unique_ptr<State> state_;
};

}  // namespace rigcal::client

#endif  // RIGCAL_CLIENT_CLIENT_H_
