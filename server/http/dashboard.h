// The JSON that the live dashboard polls for. It is private to the scripts in
// server/page/assets.
#ifndef RIGCAL_SERVER_HTTP_DASHBOARD_H_
#define RIGCAL_SERVER_HTTP_DASHBOARD_H_

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "rigcal/server/access/grant.h"
#include "rigcal/server/http/fleet_index.h"

namespace rigcal::server {

// How many of the grant's rigs are in each condition, and the most troubled of
// those whose id holds `search` and which are in `condition`, if one is named.
absl::StatusOr<std::string> FleetJson(FleetIndex& index, const Grant& grant,
                                      const std::string& search,
                                      const std::string& condition);

// What is true of a rig now, and its newest events.
absl::StatusOr<std::string> RigJson(FleetView& fleet, const Grant& grant,
                                    const std::string& rig_id);

// Enough of a rig's estimates after the given one to chart them.
absl::StatusOr<std::string> HistoryJson(FleetView& fleet, const Grant& grant,
                                        const std::string& rig_id,
                                        uint64_t after_sequence);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_HTTP_DASHBOARD_H_
