#ifndef RIGCAL_SERVER_HTTP_METRICS_H_
#define RIGCAL_SERVER_HTTP_METRICS_H_

#include <string>

#include "rigcal/server/access/grant.h"
#include "rigcal/server/http/fleet_index.h"

namespace rigcal::server {

// The metrics that docs/monitoring.md lists, in Prometheus's text format.
//
// At most `max_rigs` of the grant's rigs get series of their own, the drifted
// and faulty ones first. The service's metrics tell of every rig's traffic, so
// only a grant for all rigs gets them.
std::string MetricsText(const FleetView& fleet, FleetIndex& index,
                        const Grant& grant, int max_rigs);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_HTTP_METRICS_H_
