// The whole service, short of its transports.
#ifndef RIGCAL_SERVER_RIGS_FLEET_H_
#define RIGCAL_SERVER_RIGS_FLEET_H_

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "rigcal/server/access/tokens.h"
#include "rigcal/server/fleet_view.h"
#include "rigcal/server/rigs/session.h"

namespace rigcal::server {

// Thread-safe. Every stream must be finished before it is destroyed.
class Fleet final : public FleetView {
 public:
  static absl::StatusOr<std::unique_ptr<Fleet>> Open(FleetOptions options);
  ~Fleet() override;

  // These take a caller who has the role, and do not block. After an error the
  // stream is untouched; else the session finishes it, maybe before they
  // return.
  absl::StatusOr<std::shared_ptr<StreamListener>> StartUpload(Caller caller,
                                                              Stream& stream);
  absl::StatusOr<std::shared_ptr<StreamListener>> StartWatch(
      Caller caller, const v1::WatchRequest& request, Stream& stream);

  // These block. They work on any replica, whichever holds the rig's upload.
  absl::StatusOr<v1::Estimate> Accept(const Grant& grant,
                                      const std::string& rig_id);
  absl::StatusOr<v1::Estimate> Reset(const Grant& grant,
                                     const std::string& rig_id);
  absl::StatusOr<v1::Estimate> ChangeParts(
      const Grant& grant, const v1::ChangePartsRequest& request);
  absl::StatusOr<v1::Rig> PinThresholds(
      const Grant& grant, const v1::PinThresholdsRequest& request);
  absl::Status Delete(const Grant& grant, const std::string& rig_id);

  absl::StatusOr<Grant> Authorize(std::string_view token, Role role) override;
  absl::StatusOr<v1::Rig> GetRig(const Grant& grant,
                                 const std::string& rig_id) override;
  absl::StatusOr<v1::ListRigsResponse> ListRigs(
      const Grant& grant, const v1::ListRigsRequest& request) override;
  absl::StatusOr<v1::ListHistoryResponse> ListHistory(
      const Grant& grant, const v1::ListHistoryRequest& request) override;
  absl::StatusOr<v1::ListTripsResponse> ListTrips(
      const Grant& grant, const v1::ListTripsRequest& request) override;
  absl::StatusOr<v1::ListEventsResponse> ListEvents(
      const Grant& grant, const v1::ListEventsRequest& request) override;
  absl::StatusOr<std::vector<v1::Estimate>> SampleHistory(
      const Grant& grant, const std::string& rig_id, uint64_t after_sequence,
      int count) override;
  FleetChanges TakeChanges() override;
  absl::Status Readiness() const override;
  ServiceStats Stats() const override;

  // Refuses new streams and ends the others with UNAVAILABLE, each upload after
  // storing all it has received. Waits a few seconds for that.
  void Drain();

  // Where a transport runs the calls that block, and counts how they end.
  ThreadPool& pool_for(Role role) {
    return role == Role::kRead ? backend_->readers : backend_->loaders;
  }
  Meter& meter() { return backend_->meter; }

 private:
  Fleet(const FleetOptions& options, std::unique_ptr<Tokens> tokens);
  // INVALID_ARGUMENT or PERMISSION_DENIED.
  static absl::Status CheckRequestedRig(const Grant& grant,
                                        const std::string& rig_id);
  absl::StatusOr<v1::Estimate> Command(
      const char* done_message, const Grant& grant, const std::string& rig_id,
      const std::function<absl::Status(RigState&)>& command);
  void Dispatch(const Change& change);
  void TellWatchers(const Change& change);
  void KeepTime(const std::stop_token& stop);
  void EndRevokedSessions();
  void KeepHouse(const std::stop_token& stop);

  const std::unique_ptr<Tokens> tokens_;
  Roster uploads_;
  Roster watches_;
  std::unique_ptr<Store> store_;
  std::unique_ptr<Backend> backend_;
  std::mutex changes_mutex_;
  FleetChanges changes_;
  std::atomic<bool> draining_ = false;
  // Last, so that they stop first.
  std::vector<std::jthread> threads_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_FLEET_H_
