// What becomes of a rig's config when an upload or an operator names its IMUs.
#ifndef RIGCAL_SERVER_RIGS_PARTS_H_
#define RIGCAL_SERVER_RIGS_PARTS_H_

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/server/access/grant.h"
#include "rigcal/server/store/records.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::server {

// A valid OpenRig.
struct Opening {
  std::string upload_id;
  std::optional<RigConfig> config;
  bool reset_if_changed = false;
  uint64_t acknowledged_batch = 0;
  // Who opens. On a server without tokens, everyone is an admin.
  Grant grant;
};

// Whether the rig has taken this very opening before. It then takes it again as
// it is, whatever an operator has changed since.
bool IsResumed(const StoredConfig& rig, const Opening& opening);

// The config with which the rig takes an upload and keeps what it has learnt.
// FAILED_PRECONDITION, saying what differs, if there is none, or if the upload
// asks for a reset in that case.
absl::StatusOr<RigConfig> MatchUpload(const StoredConfig& rig,
                                      const RigConfig& wanted,
                                      bool reset_if_changed);
// The config with which it starts afresh instead. Both keep pinned limits.
absl::StatusOr<RigConfig> ConfigAfterReset(const StoredConfig& rig,
                                           const RigConfig& wanted);

// INVALID_ARGUMENT, naming the field, for a value out of range.
absl::StatusOr<RigConfig> ApplyPin(const StoredConfig& rig,
                                   const v1::PinThresholdsRequest& request);
// The config after a request that ValidateChange() has passed.
absl::StatusOr<RigConfig> ApplyChange(const StoredConfig& rig,
                                      const v1::ChangePartsRequest& change);
// Brings the notes' removed IMUs up to date with a change from the rig's config
// to this one.
void NoteRemovals(const v1::RigConfig& changed, StoredConfig& rig);

// For each IMU of `upload`, its place in `rig`, or kRemoved.
inline constexpr int kRemoved = -1;
std::vector<int> PlacesIn(const v1::RigConfig& rig,
                          const v1::RigConfig& upload);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_PARTS_H_
