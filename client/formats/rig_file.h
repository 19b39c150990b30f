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
absl::StatusOr<RigConfig> LoadRigConfig(const std::vector<std::string>& paths,
                                        const std::vector<ImuSource>& imus,
                                        const WarningSink& warn = {});

// The text of a rig file that loads as `config`.
std::string RigFileText(const RigConfig& config);

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_RIG_FILE_H_
