// Puts a change of a rig's config into words, for its CONFIG_CHANGED event.
#ifndef RIGCAL_SERVER_RIGS_CONFIG_CHANGES_H_
#define RIGCAL_SERVER_RIGS_CONFIG_CHANGES_H_

#include <string>
#include <string_view>
#include <vector>

#include "rigcal/server/access/grant.h"
#include "rigcal/server/store/records.h"
#include "rigcal/v1/messages.pb.h"

namespace rigcal::server {

// Each reads like "tolerances.position_m from 0.002 to 0.5".
using Changes = std::vector<std::string>;

// Of the tolerances and the drift thresholds alone.
Changes ChangesOfLimits(const v1::RigConfig& before,
                        const v1::RigConfig& after);
// Of all fields, those first. IMUs are matched by name.
Changes ChangesOfConfig(const v1::RigConfig& before,
                        const v1::RigConfig& after);
// What the request's `settings` make of the rig's.
Changes ChangesOfSettings(const StoredConfig& rig,
                          const v1::ChangePartsRequest& request);

// `means` is "an upload", or an RPC's name. A long list is cut short.
std::string DescribeChanges(std::string_view means, const Grant& grant,
                            const Changes& changes);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RIGS_CONFIG_CHANGES_H_
