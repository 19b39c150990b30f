// Every method is raw. gRPC's own parsing would run on its threads, and would
// report a malformed message as the end of the stream, or as UNIMPLEMENTED.
#include "rigcal/server/rpc/service.h"

#include <grpc/grpc_security_constants.h>

#include <atomic>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "rigcal/server/log.h"
#include "rigcal/server/rigs/fleet.h"
#include "rigcal/server/rigs/requests.h"
#include "rigcal/server/status_macros.h"
#include "rigcal/v1/service.grpc.pb.h"

namespace rigcal::server {
namespace {

using grpc::ByteBuffer;
using Context = grpc::CallbackServerContext;
using UploadReactor = grpc::ServerBidiReactor<ByteBuffer, ByteBuffer>;
using WatchReactor = grpc::ServerWriteReactor<ByteBuffer>;

// Unary calls that wait for a thread or for the store.
constexpr int kMaxWaitingCalls = 1000;
// A status travels in a header of at most 8 kB, with each odd byte as three.
constexpr size_t kMaxStatusBytes = 2000;

grpc::Status ToGrpc(const absl::Status& status) {
  return {static_cast<grpc::StatusCode>(status.code()),
          absl::StrCat(status.message().substr(0, kMaxStatusBytes))};
}

std::string ToBytes(const ByteBuffer& buffer) {
  std::vector<grpc::Slice> slices;
  std::string bytes;
  if (!buffer.Dump(&slices).ok()) return bytes;
  bytes.reserve(buffer.Length());
  for (const grpc::Slice& slice : slices) {
    bytes.append(reinterpret_cast<const char*>(slice.begin()), slice.size());
  }
  return bytes;
}

ByteBuffer ToBuffer(const std::string& bytes) {
  const grpc::Slice slice(bytes);
  return {&slice, 1};
}

std::string BearerToken(const Context& context) {
  constexpr absl::string_view kScheme = "Bearer ";
  const auto header = context.client_metadata().find("authorization");
  if (header == context.client_metadata().end()) return "";
  const absl::string_view value(header->second.data(), header->second.size());
  if (!absl::StartsWithIgnoreCase(value, kScheme)) return "";
  return absl::StrCat(value.substr(kScheme.size()));
}

// Joins a gRPC stream to a session, and deletes itself when the call is over.
// gRPC holds back operations and reactions until the handler has returned.
template <typename Reactor>
class StreamCall : public Reactor, public Stream {
 public:
  explicit StreamCall(Context* context) : context_(context) {}
  void Attach(std::shared_ptr<StreamListener> listener) {
    listener_ = std::move(listener);
  }

  void Read() override {}
  void Write(std::string message) final {
    response_ = ToBuffer(message);
    Reactor::StartWrite(&response_);
  }
  void Cancel() final { context_->TryCancel(); }
  void Finish(const absl::Status& status) final {
    Reactor::Finish(ToGrpc(status));
  }

  void OnWriteDone(bool ok) final { listener_->OnWritten(ok); }
  void OnCancel() final {
    if (listener_ != nullptr) listener_->OnCancel();
  }
  void OnDone() final { delete this; }

 protected:
  StreamListener& listener() { return *listener_; }

 private:
  Context* const context_;
  std::shared_ptr<StreamListener> listener_;
  ByteBuffer response_;
};

using WatchCall = StreamCall<WatchReactor>;

class UploadCall final : public StreamCall<UploadReactor> {
 public:
  using StreamCall::StreamCall;
  void Read() override { StartRead(&request_); }
  void OnReadDone(bool ok) override {
    std::optional<std::string> message;
    if (ok) message = ToBytes(request_);
    request_.Clear();
    listener().OnRead(std::move(message));
  }

 private:
  ByteBuffer request_;
};

using Api = v1::CalibrationService;
// clang-format off
using RawService =
    Api::WithRawCallbackMethod_Upload<
    Api::WithRawCallbackMethod_Watch<
    Api::WithRawCallbackMethod_GetRig<
    Api::WithRawCallbackMethod_ListRigs<
    Api::WithRawCallbackMethod_ListHistory<
    Api::WithRawCallbackMethod_ListTrips<
    Api::WithRawCallbackMethod_ListEvents<
    Api::WithRawCallbackMethod_AcceptCalibration<
    Api::WithRawCallbackMethod_ChangeParts<
    Api::WithRawCallbackMethod_PinThresholds<
    Api::WithRawCallbackMethod_ResetRig<
    Api::WithRawCallbackMethod_DeleteRig<Api::Service>>>>>>>>>>>>;
// clang-format on

class Service final : public RawService {
 public:
  Service(Fleet& fleet, bool needs_certificate)
      : fleet_(fleet), needs_certificate_(needs_certificate) {}

  UploadReactor* Upload(Context* context) override {
    return Streaming<UploadCall>(
        context, Role::kUpload, [this](Caller caller, Stream& stream) {
          return fleet_.StartUpload(std::move(caller), stream);
        });
  }

  WatchReactor* Watch(Context* context, const ByteBuffer* in) override {
    return Streaming<WatchCall>(
        context, Role::kRead, [&](Caller caller, Stream& stream) -> Started {
          v1::WatchRequest request;
          RIGCAL_RETURN_IF_ERROR(ParseRequest(ToBytes(*in), &request));
          return fleet_.StartWatch(std::move(caller), request, stream);
        });
  }

  grpc::ServerUnaryReactor* GetRig(Context* context, const ByteBuffer* in,
                                   ByteBuffer* out) override {
    return Unary<v1::GetRigRequest>(
        context, in, out, Role::kRead, [this](auto& grant, auto& request) {
          return fleet_.GetRig(grant, request.rig_id());
        });
  }

  grpc::ServerUnaryReactor* ListRigs(Context* context, const ByteBuffer* in,
                                     ByteBuffer* out) override {
    return Unary<v1::ListRigsRequest>(
        context, in, out, Role::kRead,
        std::bind_front(&Fleet::ListRigs, &fleet_));
  }

  grpc::ServerUnaryReactor* ListHistory(Context* context, const ByteBuffer* in,
                                        ByteBuffer* out) override {
    return Unary<v1::ListHistoryRequest>(
        context, in, out, Role::kRead,
        std::bind_front(&Fleet::ListHistory, &fleet_));
  }

  grpc::ServerUnaryReactor* ListTrips(Context* context, const ByteBuffer* in,
                                      ByteBuffer* out) override {
    return Unary<v1::ListTripsRequest>(
        context, in, out, Role::kRead,
        std::bind_front(&Fleet::ListTrips, &fleet_));
  }

  grpc::ServerUnaryReactor* ListEvents(Context* context, const ByteBuffer* in,
                                       ByteBuffer* out) override {
    return Unary<v1::ListEventsRequest>(
        context, in, out, Role::kRead,
        std::bind_front(&Fleet::ListEvents, &fleet_));
  }

  grpc::ServerUnaryReactor* AcceptCalibration(Context* context,
                                              const ByteBuffer* in,
                                              ByteBuffer* out) override {
    return Unary<v1::AcceptCalibrationRequest>(
        context, in, out, Role::kAdmin, [this](auto& grant, auto& request) {
          return fleet_.Accept(grant, request.rig_id());
        });
  }

  grpc::ServerUnaryReactor* ChangeParts(Context* context, const ByteBuffer* in,
                                        ByteBuffer* out) override {
    return Unary<v1::ChangePartsRequest>(
        context, in, out, Role::kAdmin,
        std::bind_front(&Fleet::ChangeParts, &fleet_));
  }

  grpc::ServerUnaryReactor* PinThresholds(Context* context,
                                          const ByteBuffer* in,
                                          ByteBuffer* out) override {
    return Unary<v1::PinThresholdsRequest>(
        context, in, out, Role::kAdmin,
        std::bind_front(&Fleet::PinThresholds, &fleet_));
  }

  grpc::ServerUnaryReactor* ResetRig(Context* context, const ByteBuffer* in,
                                     ByteBuffer* out) override {
    return Unary<v1::ResetRigRequest>(
        context, in, out, Role::kAdmin, [this](auto& grant, auto& request) {
          return fleet_.Reset(grant, request.rig_id());
        });
  }

  grpc::ServerUnaryReactor* DeleteRig(Context* context, const ByteBuffer* in,
                                      ByteBuffer* out) override {
    using Result = absl::StatusOr<v1::DeleteRigResponse>;
    return Unary<v1::DeleteRigRequest>(
        context, in, out, Role::kAdmin,
        [this](auto& grant, auto& request) -> Result {
          RIGCAL_RETURN_IF_ERROR(fleet_.Delete(grant, request.rig_id()));
          return v1::DeleteRigResponse();
        });
  }

 private:
  using Started = absl::StatusOr<std::shared_ptr<StreamListener>>;

  absl::StatusOr<Caller> Identify(const Context& context, Role role) {
    Caller caller = {BearerToken(context), {}, context.peer()};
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

  template <typename Call, typename Start>
  Call* Streaming(Context* context, Role role, const Start& start) {
    auto* call = new Call(context);
    absl::StatusOr<Caller> caller = Identify(*context, role);
    if (!caller.ok()) {
      call->Finish(caller.status());
    } else if (Started session = start(*std::move(caller), *call);
               session.ok()) {
      call->Attach(*std::move(session));
    } else {
      fleet_.meter().CountRefusal(session.status());
      call->Finish(session.status());
    }
    return call;
  }

  // Runs `handle(grant, request)`, which may block, off gRPC's threads.
  template <typename Request, typename Handle>
  grpc::ServerUnaryReactor* Unary(Context* context, const ByteBuffer* in,
                                  ByteBuffer* out, Role role, Handle handle) {
    return Enqueue(context, role, [=](const Grant& grant) {
      Request request;
      RIGCAL_RETURN_IF_ERROR(ParseRequest(ToBytes(*in), &request));
      const auto response = handle(grant, request);
      if (response.ok()) *out = ToBuffer(response->SerializeAsString());
      return response.status();
    });
  }

  grpc::ServerUnaryReactor* Enqueue(
      Context* context, Role role,
      std::function<absl::Status(const Grant&)> answer) {
    grpc::ServerUnaryReactor* reactor = context->DefaultReactor();
    absl::StatusOr<Caller> caller = Identify(*context, role);
    if (!caller.ok()) {
      reactor->Finish(ToGrpc(caller.status()));
      return reactor;
    }
    const auto finish = [this, reactor](const absl::Status& status) {
      --waiting_calls_;
      fleet_.meter().CountRefusal(status);
      reactor->Finish(ToGrpc(status));
    };
    if (++waiting_calls_ > kMaxWaitingCalls) {
      finish(absl::ResourceExhaustedError(
          "this server has too many calls waiting: try later"));
      return reactor;
    }
    fleet_.pool_for(role).Post([context, finish, answer = std::move(answer),
                                grant = std::move(caller->grant)] {
      finish(context->IsCancelled() ? absl::CancelledError() : answer(grant));
    });
    return reactor;
  }

  Fleet& fleet_;
  const bool needs_certificate_;
  std::atomic<int> waiting_calls_ = 0;
};

}  // namespace

std::unique_ptr<grpc::Service> MakeService(Fleet& fleet,
                                           bool needs_certificate) {
  return std::make_unique<Service>(fleet, needs_certificate);
}

}  // namespace rigcal::server
