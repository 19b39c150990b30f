#ifndef RIGCAL_SERVER_HTTP_ROUTES_H_
#define RIGCAL_SERVER_HTTP_ROUTES_H_

#include <map>
#include <string>

#include "absl/status/statusor.h"
#include "rigcal/server/access/grant.h"
#include "rigcal/server/http/fleet_index.h"

namespace rigcal::server {

struct HttpRequest {
  std::string path;
  std::map<std::string, std::string> query;
  std::string authorization;
  // Mutual TLS is on, and the peer showed no valid certificate.
  bool lacks_certificate = false;
};

struct HttpResponse {
  int status = 200;
  std::string body;
  const char* content_type = "text/plain; charset=utf-8";
};

// What an answer may have to wait for.
enum class RouteKind {
  kImmediate,  // Nothing: the probes, and some refusals.
  kScrape,     // The tokens, and a moment for the FleetIndex.
  kFleetPage,  // The same.
  kRigPage,    // The store.
};
RouteKind KindOf(const HttpRequest& request);

// Answers GET requests. Thread-safe.
//
//   /healthz, /readyz   for anyone
//   /                   the dashboard, which holds no data; refusals carry it
//                       too, so that a browser can ask for the token
//   /dashboard/...      the dashboard's data
//   /metrics            for Prometheus
//
// All but the probes need the role read, and show only the token's rigs.
class Routes {
 public:
  Routes(FleetView& fleet, int max_metric_rigs);

  HttpResponse Answer(const HttpRequest& request);

 private:
  absl::StatusOr<std::string> DashboardData(const HttpRequest& request,
                                            const Grant& grant);

  FleetView& fleet_;
  FleetIndex index_;
  const int max_metric_rigs_;
  const std::string dashboard_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_HTTP_ROUTES_H_
