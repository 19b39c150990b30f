// What a saved rig is to become, given a run's inputs and flags.
#ifndef RIGCAL_CLIENT_CLI_NEXT_CONFIG_H_
#define RIGCAL_CLIENT_CLI_NEXT_CONFIG_H_

#include <span>

#include "absl/status/statusor.h"
#include "rigcal/client/cli/flags.h"
#include "rigcal/client/formats/recording.h"
#include "rigcal/core/rig_config.h"

namespace rigcal::cli {

// FAILED_PRECONDITION if a vehicle is `stated` and is not the saved rig's.
absl::Status CheckVehicle(const RigConfig& saved, Vehicle stated,
                          const Flags& flags);

// The saved IMUs in their order, less those removed, and then the new ones
// among `inputs`. A rig file gives the limits, and the settings of each IMU of
// which it says something. All else stays as it was saved.
absl::StatusOr<RigConfig> NextConfig(const RigConfig& saved,
                                     std::span<const formats::ImuSource> inputs,
                                     const Flags& flags,
                                     const formats::WarningSink& warn);

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_NEXT_CONFIG_H_
