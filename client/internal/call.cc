#include "rigcal/client/internal/call.h"

#include <google/protobuf/message_lite.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/security/credentials.h>

#include <algorithm>
#include <utility>

#include "absl/strings/str_format.h"
#include "rigcal/client/internal/endpoint.h"

namespace rigcal::client::internal {

struct Connection {
  Endpoint endpoint;
  std::chrono::milliseconds timeout;
  std::shared_ptr<grpc::Channel> channel;
};

namespace {

// For ever in practice, and far from overflowing a time point.
constexpr std::chrono::milliseconds kLongestWait =
    std::chrono::hours(24 * 365 * 100);

grpc::ByteBuffer Serialize(const Call::Message& message) {
  const grpc::Slice slice(message.SerializeAsString());
  return grpc::ByteBuffer(&slice, 1);
}

bool Parse(const grpc::ByteBuffer& buffer, Call::Message& message) {
  grpc::Slice slice;
  return buffer.DumpToSingleSlice(&slice).ok() &&
         message.ParseFromArray(slice.begin(), static_cast<int>(slice.size()));
}

// A vehicle's wall clock may step, so deadlines stay on the monotonic one.
gpr_timespec ToGrpc(Clock::time_point deadline) {
  const std::chrono::nanoseconds wait = deadline - Clock::now();
  return gpr_time_add(
      gpr_now(GPR_CLOCK_MONOTONIC),
      gpr_time_from_nanos(std::max<int64_t>(wait.count(), 0), GPR_TIMESPAN));
}

}  // namespace

Clock::time_point After(std::chrono::milliseconds wait) {
  return Clock::now() + std::clamp(wait, {}, kLongestWait);
}

absl::StatusOr<std::shared_ptr<const Connection>> Connect(
    const ConnectionOptions& options) {
  absl::StatusOr<Endpoint> endpoint = LoadEndpoint(options);
  if (!endpoint.ok()) return endpoint.status();

  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
  arguments.SetInt(GRPC_ARG_SERVICE_CONFIG_DISABLE_RESOLUTION, 1);
  if (endpoint->loopback) arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  if (!endpoint->server_name.empty()) {
    arguments.SetSslTargetNameOverride(endpoint->server_name);
  }
  const auto credentials =
      endpoint->tls ? grpc::SslCredentials({endpoint->ca_pem, endpoint->key_pem,
                                            endpoint->cert_pem})
                    : grpc::InsecureChannelCredentials();
  auto channel = grpc::CreateCustomChannel("dns:///" + endpoint->address,
                                           credentials, arguments);
  return std::make_shared<const Connection>(
      Connection{*std::move(endpoint), options.timeout, std::move(channel)});
}

struct Call::State {
  // An operation's tag is its flag here, true while it is in flight.
  struct InFlight {
    bool start = false;
    bool write = false;
    bool read = false;
    bool finish = false;
  };

  static void* Begin(bool& flag) {
    flag = true;
    return &flag;
  }

  void Read() {
    silent_at = After(connection->timeout);
    stream->Read(&incoming, Begin(in_flight.read));
  }

  void OnStarted() {
    if (requests == Requests::kOne) {
      stream->WriteLast(first_request, {}, Begin(in_flight.write));
    } else {
      writable = true;
      stream->Write(first_request, Begin(in_flight.write));
    }
    stream->Read(&incoming, Begin(in_flight.read));
  }

  void Finish() {
    writable = false;
    stream->Finish(&status, Begin(in_flight.finish));
  }

  void End(const absl::Status& why) {
    writable = false;
    result = Explain(why, connection->endpoint);
  }

  std::shared_ptr<const Connection> connection;
  Requests requests = Requests::kOne;
  grpc::CompletionQueue queue;
  grpc::ClientContext context;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> stream;
  grpc::ByteBuffer first_request;
  grpc::ByteBuffer incoming;
  grpc::Status status;
  InFlight in_flight;
  bool writable = false;
  Clock::time_point silent_at;
  std::optional<absl::Status> result;
};

Call::Call(std::shared_ptr<const Connection> connection,
           const std::string& method, const Message& first_request,
           Requests requests)
    : state_(std::make_unique<State>()) {
  State& s = *state_;
  s.connection = std::move(connection);
  s.requests = requests;
  s.first_request = Serialize(first_request);
  s.silent_at = After(s.connection->timeout);
  if (const std::string& token = s.connection->endpoint.token; !token.empty()) {
    s.context.AddMetadata("authorization", "Bearer " + token);
  }
  s.stream =
      grpc::GenericStub(s.connection->channel)
          .PrepareCall(&s.context, "/rigcal.v1.CalibrationService/" + method,
                       &s.queue);
  s.stream->StartCall(State::Begin(s.in_flight.start));
}

Call::~Call() {
  state_->context.TryCancel();
  state_->queue.Shutdown();
  void* tag = nullptr;
  bool ok = false;
  while (state_->queue.Next(&tag, &ok)) {
  }
}

bool Call::Poll(Clock::time_point deadline, Message& response) {
  State& s = *state_;
  if (s.result.has_value()) return false;
  void* tag = nullptr;
  bool ok = false;
  if (s.queue.AsyncNext(&tag, &ok, ToGrpc(std::min(deadline, s.silent_at))) !=
      grpc::CompletionQueue::GOT_EVENT) {
    if (Clock::now() >= s.silent_at) {
      s.End(absl::UnavailableError(absl::StrFormat(
          "no answer for %g s", s.connection->timeout.count() / 1000.0)));
    }
    return false;
  }
  *static_cast<bool*>(tag) = false;
  if (tag == &s.in_flight.write) {
    // Why a write failed shows when the read ends.
    s.writable &= ok;
  } else if (tag == &s.in_flight.finish) {
    s.End(absl::Status(static_cast<absl::StatusCode>(s.status.error_code()),
                       s.status.error_message()));
  } else if (!ok) {
    s.Finish();
  } else if (tag == &s.in_flight.start) {
    s.OnStarted();
  } else if (Parse(s.incoming, response)) {
    s.Read();
    return true;
  } else {
    s.End(absl::UnavailableError("a response is malformed"));
  }
  return false;
}

const std::optional<absl::Status>& Call::result() const {
  return state_->result;
}

bool Call::CanWrite() const {
  return state_->writable && !state_->in_flight.write;
}

void Call::Write(const Message& request) {
  state_->stream->Write(Serialize(request),
                        State::Begin(state_->in_flight.write));
}

void Call::CloseWrites() {
  state_->writable = false;
  state_->stream->WritesDone(State::Begin(state_->in_flight.write));
}

}  // namespace rigcal::client::internal
