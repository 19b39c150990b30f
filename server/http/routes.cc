#include "rigcal/server/http/routes.h"

#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/fleet_view.h"
#include "rigcal/server/http/dashboard.h"
#include "rigcal/server/http/metrics.h"
#include "rigcal/server/page/document.h"

namespace rigcal::server {
namespace {

constexpr const char* kHtml = "text/html; charset=utf-8";
constexpr const char* kJson = "application/json";
constexpr const char* kMetrics = "text/plain; version=0.0.4; charset=utf-8";

int HttpStatus(const absl::Status& status) {
  switch (status.code()) {
    case absl::StatusCode::kOk:
      return 200;
    case absl::StatusCode::kInvalidArgument:
      return 400;
    case absl::StatusCode::kUnauthenticated:
      return 401;
    case absl::StatusCode::kPermissionDenied:
      return 403;
    case absl::StatusCode::kNotFound:
      return 404;
    case absl::StatusCode::kDataLoss:
    case absl::StatusCode::kFailedPrecondition:
      return 409;
    default:
      return 503;
  }
}

HttpResponse Refusal(const absl::Status& status) {
  return {HttpStatus(status), absl::StrCat(status.message(), "\n")};
}

absl::Status NoSuchRoute() {
  return absl::NotFoundError(
      "No such page. There are /, /metrics, /healthz and /readyz.");
}

std::string BearerToken(const std::string& authorization) {
  const std::string scheme = "Bearer ";
  if (!absl::StartsWithIgnoreCase(authorization, scheme)) return "";
  return std::string(
      absl::StripAsciiWhitespace(authorization.substr(scheme.size())));
}

std::string Parameter(const HttpRequest& request, const std::string& name,
                      const std::string& otherwise = "") {
  const auto found = request.query.find(name);
  return found == request.query.end() ? otherwise : found->second;
}

}  // namespace

RouteKind KindOf(const HttpRequest& request) {
  if (request.lacks_certificate) return RouteKind::kImmediate;
  if (request.path == "/metrics") return RouteKind::kScrape;
  if (request.path == "/" || request.path == "/dashboard/fleet") {
    return RouteKind::kFleetPage;
  }
  return request.path.starts_with("/dashboard/") ? RouteKind::kRigPage
                                                 : RouteKind::kImmediate;
}

Routes::Routes(FleetView& fleet, int max_metric_rigs)
    : fleet_(fleet),
      index_(fleet),
      max_metric_rigs_(max_metric_rigs),
      dashboard_(page::DashboardDocument()) {}

HttpResponse Routes::Answer(const HttpRequest& request) {
  if (request.path == "/healthz") return {200, "alive\n"};
  if (request.path == "/readyz") {
    // The cause may name hosts and paths, so it is left to the log.
    return fleet_.Readiness().ok()
               ? HttpResponse{200, "ready\n"}
               : HttpResponse{503, "not ready: see the server's log\n"};
  }
  if (request.lacks_certificate) {
    return Refusal(absl::PermissionDeniedError(
        "This server needs a client certificate that its CA has signed."));
  }
  if (KindOf(request) == RouteKind::kImmediate) return Refusal(NoSuchRoute());

  const absl::StatusOr<Grant> grant =
      fleet_.Authorize(BearerToken(request.authorization), Role::kRead);
  if (request.path == "/") {
    return {HttpStatus(grant.status()), dashboard_, kHtml};
  }
  if (!grant.ok()) return Refusal(grant.status());
  if (request.path == "/metrics") {
    return {200, MetricsText(fleet_, index_, *grant, max_metric_rigs_),
            kMetrics};
  }
  absl::StatusOr<std::string> json = DashboardData(request, *grant);
  if (!json.ok()) return Refusal(json.status());
  return {200, *std::move(json), kJson};
}

absl::StatusOr<std::string> Routes::DashboardData(const HttpRequest& request,
                                                  const Grant& grant) {
  if (request.path == "/dashboard/fleet") {
    return FleetJson(index_, grant, Parameter(request, "search"),
                     Parameter(request, "condition"));
  }
  const bool is_rig = request.path == "/dashboard/rig";
  if (!is_rig && request.path != "/dashboard/history") return NoSuchRoute();

  const std::string rig_id = Parameter(request, "id");
  if (absl::Status valid = ValidateId(rig_id, "id"); !valid.ok()) return valid;
  int64_t after = 0;
  if (!absl::SimpleAtoi(Parameter(request, "after", "0"), &after) ||
      after < 0) {
    return absl::InvalidArgumentError("after must be a sequence number");
  }
  return is_rig ? RigJson(fleet_, grant, rig_id)
                : HistoryJson(fleet_, grant, rig_id, after);
}

}  // namespace rigcal::server
