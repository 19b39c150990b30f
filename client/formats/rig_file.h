// The rig file: Kalibr's multi-IMU YAML, as docs/rig-file.md describes it.
#ifndef RIGCAL_CLIENT_FORMATS_RIG_FILE_H_
#define RIGCAL_CLIENT_FORMATS_RIG_FILE_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/client/formats/recording.h"
#include "rigcal/core/rig_config.h"

namespace rigcal::formats {

// The configuration of `imus`, of which only names and topics are used and the
// first is the base. `paths` holds each --rig FILE: none, one for the rig, or
// Kalibr's flat files, one for each IMU. Later files override earlier ones.
// `vehicle` holds unless a file states one. That a lone IMU has a vehicle is
// left for the caller to check.
absl::StatusOr<RigConfig> LoadRigConfig(const std::vector<std::string>& paths,
                                        const std::vector<ImuSource>& imus,
                                        const WarningSink& warn = {},
                                        Vehicle vehicle = Vehicle::kNone);

// That of a recording, with the vehicle of `options`. Also refuses what
// Recording::CheckUsable() and CheckOdometry() do.
absl::StatusOr<RigConfig> LoadUsableConfig(
    const std::vector<std::string>& paths, const Recording& recording,
    const InputOptions& options);

// INVALID_ARGUMENT for --odometry without a vehicle.
absl::Status CheckOdometry(const InputOptions& options, Vehicle vehicle);

// The text of a rig file that loads as `config`.
std::string RigFileText(const RigConfig& config);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_RIG_FILE_H_
