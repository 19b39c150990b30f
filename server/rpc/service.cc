#include "rigcal/server/rpc/service.h"

#include <grpc/grpc_security_constants.h>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "rigcal/server/log.h"
#include "rigcal/server/rigs/fleet.h"
#include "rigcal/server/rigs/requests.h"
#include "rigcal/server/rpc/call.h"
#include "rigcal/server/rpc/call_queue.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

using Reads = BufferGuard::Reads;

std::string BearerToken(const grpc::CallbackServerContext& context) {
  constexpr absl::string_view kScheme = "Bearer ";
  const auto header = context.client_metadata().find("authorization");
  if (header == context.client_metadata().end()) return "";
  const absl::string_view value(header->second.data(), header->second.size());
  if (!absl::StartsWithIgnoreCase(value, kScheme)) return "";
  return absl::StrCat(value.substr(kScheme.size()));
}

// For the fleet's methods that take only the rig's id from a request.
template <typename Method>
auto WithRigId(Method method) {
  return [method](Fleet& fleet, const Grant& grant, const auto& request) {
    return (fleet.*method)(grant, request.rig_id());
  };
}

absl::StatusOr<v1::DeleteRigResponse> DeleteRig(
    Fleet& fleet, const Grant& grant, const v1::DeleteRigRequest& request) {
  RIGCAL_RETURN_IF_ERROR(fleet.Delete(grant, request.rig_id()));
  return v1::DeleteRigResponse();
}

class Service final : public CallService {
 public:
  Service(Fleet& fleet, BufferGuard& guard, bool needs_certificate)
      : CallService(guard),
        fleet_(fleet),
        needs_certificate_(needs_certificate) {
    Guarded("Upload", Role::kUpload, Reads::kStream,
            [this](Call& call, const Caller& caller) {
              Attach(call, [&] { return fleet_.StartUpload(caller, call); });
            });
    WithRequest<v1::WatchRequest>(
        "Watch", Role::kRead,
        [this](Call& call, const Caller& caller, const auto& request) {
          Attach(call,
                 [&] { return fleet_.StartWatch(caller, request, call); });
        });

    Unary<v1::GetRigRequest>("GetRig", Role::kRead, WithRigId(&Fleet::GetRig));
    Unary<v1::ListRigsRequest>("ListRigs", Role::kRead, &Fleet::ListRigs);
    Unary<v1::ListHistoryRequest>("ListHistory", Role::kRead,
                                  &Fleet::ListHistory);
    Unary<v1::ListTripsRequest>("ListTrips", Role::kRead, &Fleet::ListTrips);
    Unary<v1::ListEventsRequest>("ListEvents", Role::kRead, &Fleet::ListEvents);

    Unary<v1::AcceptCalibrationRequest>("AcceptCalibration", Role::kAdmin,
                                        WithRigId(&Fleet::Accept));
    Unary<v1::ChangePartsRequest>("ChangeParts", Role::kAdmin,
                                  &Fleet::ChangeParts);
    Unary<v1::PinThresholdsRequest>("PinThresholds", Role::kAdmin,
                                    &Fleet::PinThresholds);
    Unary<v1::ResetRigRequest>("ResetRig", Role::kAdmin,
                               WithRigId(&Fleet::Reset));
    Unary<v1::DeleteRigRequest>("DeleteRig", Role::kAdmin, &DeleteRig);
  }

 private:
  // Nothing is read from a caller who lacks the role.
  void Guarded(const char* name, Role role, Reads reads,
               const std::function<void(Call&, const Caller&)>& handle) {
    Serve(absl::StrCat("/rigcal.v1.CalibrationService/", name), reads,
          [this, role, handle](Call& call) {
            const absl::StatusOr<Caller> caller = Identify(call, role);
            if (!caller.ok()) return call.Finish(caller.status());
            handle(call, *caller);
          });
  }

  template <typename Request, typename Handle>
  void WithRequest(const char* name, Role role, Handle handle) {
    Guarded(
        name, role, Reads::kRequest,
        [this, role, handle](Call& call, const Caller& caller) {
          call.ReadRequest([this, role, handle, &call,
                            caller](const std::string& bytes) {
            // The token may have been revoked while the request was on its way.
            const auto grant = fleet_.Authorize(caller.token, role);
            if (!grant.ok()) return call.Finish(grant.status());
            Request request;
            const absl::Status parsed = ParseRequest(bytes, &request);
            if (!parsed.ok()) return Refuse(call, parsed);
            handle(call, Caller{caller.token, *grant, caller.peer}, request);
          });
        });
  }

  // Runs `method(fleet, grant, request)`, which may block, off gRPC's threads.
  template <typename Request, typename Method>
  void Unary(const char* name, Role role, Method method) {
    WithRequest<Request>(
        name, role,
        [this, role, method](Call& call, const Caller& caller,
                             const Request& request) {
          Enqueue(call, caller, role,
                  [this, method, &call, grant = caller.grant, request] {
                    const auto response =
                        std::invoke(method, fleet_, grant, request);
                    if (!response.ok()) return Refuse(call, response.status());
                    call.Answer(response->SerializeAsString());
                  });
        });
  }

  void Enqueue(Call& call, const Caller& caller, Role role,
               std::function<void()> answer) {
    // Without tokens, callers are told apart by their connections.
    const absl::Status queued = queue_->Post(
        caller.grant.id.empty() ? caller.peer : caller.grant.id,
        fleet_.pool_for(role), [&call, answer = std::move(answer)] {
          if (call.is_cancelled()) return call.Finish(absl::CancelledError());
          answer();
        });
    if (!queued.ok()) Refuse(call, queued);
  }

  void Attach(Call& call, const std::function<Call::Listener()>& start) {
    const absl::Status started = call.Attach(start);
    if (!started.ok()) Refuse(call, started);
  }

  void Refuse(Call& call, const absl::Status& status) {
    fleet_.meter().CountRefusal(status);
    call.Finish(status);
  }

  absl::StatusOr<Caller> Identify(const Call& call, Role role) {
    const grpc::CallbackServerContext& context = call.context();
    Caller caller = {BearerToken(context), {}, call.peer()};
    absl::StatusOr<Grant> grant;
    if (needs_certificate_ &&
        context.auth_context()
            ->FindPropertyValues(GRPC_X509_PEM_CERT_PROPERTY_NAME)
            .empty()) {
      grant =
          absl::UnauthenticatedError("this server needs a client certificate");
      fleet_.meter().CountRefusal(grant.status());
    } else {
      grant = fleet_.Authorize(caller.token, role);
    }
    if (!grant.ok()) {
      Log(LogLevel::kInfo, "call refused",
          {{"peer", caller.peer}, {"status", grant.status().ToString()}});
      return grant.status();
    }
    caller.grant = *std::move(grant);
    return caller;
  }

  Fleet& fleet_;
  const bool needs_certificate_;
  const std::shared_ptr<CallQueue> queue_ = std::make_shared<CallQueue>();
};

}  // namespace

std::unique_ptr<grpc::Service> MakeService(Fleet& fleet, BufferGuard& guard,
                                           bool needs_certificate) {
  return std::make_unique<Service>(fleet, guard, needs_certificate);
}

}  // namespace rigcal::server
