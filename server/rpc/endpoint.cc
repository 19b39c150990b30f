#include "rigcal/server/rpc/endpoint.h"

#include <google/protobuf/stubs/logging.h>
#include <grpcpp/ext/proto_server_reflection_plugin.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/grpcpp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include <fstream>
#include <future>
#include <sstream>
#include <utility>

#include "absl/synchronization/mutex.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/log.h"
#include "rigcal/server/rigs/fleet.h"
#include "rigcal/server/rpc/health.h"
#include "rigcal/server/rpc/reflection.h"
#include "rigcal/server/rpc/service.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

namespace tls = grpc::experimental;

// Finds a vehicle that vanished without closing its connection.
constexpr int kKeepaliveMs = 30'000;
constexpr int kKeepaliveTimeoutMs = 20'000;
// Clients may ping every 5 s.
constexpr int kMinPingIntervalMs = 4'000;
// What a stream may send ahead of the reader. It is fixed, so that an
// overloaded server does not grow, and carries 50 times real time over a link
// of 100 ms.
constexpr int kStreamWindowBytes = 128 << 10;
constexpr unsigned kCertificateReloadS = 10;
constexpr std::chrono::seconds kShutdownGrace{2};
constexpr std::chrono::seconds kHealthCheckTimeout{5};

// gRPC would start with bad files, and then fail every handshake.
absl::Status CheckTlsFiles(const EndpointOptions& options) {
  const std::unique_ptr<SSL_CTX, decltype(&SSL_CTX_free)> context(
      SSL_CTX_new(TLS_server_method()), &SSL_CTX_free);
  // Else OpenSSL asks the terminal for an encrypted key's password.
  SSL_CTX_set_default_passwd_cb(context.get(),
                                [](char*, int, int, void*) { return 0; });
  const auto error = [](const std::string& message) {
    ERR_clear_error();
    return absl::InvalidArgumentError(message);
  };
  if (SSL_CTX_use_certificate_chain_file(context.get(),
                                         options.tls_cert.c_str()) != 1) {
    return error("--tls-cert " + options.tls_cert +
                 " is not a readable PEM certificate");
  }
  if (SSL_CTX_use_PrivateKey_file(context.get(), options.tls_key.c_str(),
                                  SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_check_private_key(context.get()) != 1) {
    return error("--tls-key " + options.tls_key +
                 " is not the readable, unencrypted PEM key of --tls-cert");
  }
  if (!options.tls_client_ca.empty() &&
      SSL_CTX_load_verify_file(context.get(), options.tls_client_ca.c_str()) !=
          1) {
    return error("--tls-client-ca " + options.tls_client_ca +
                 " is not a readable PEM certificate");
  }
  return absl::OkStatus();
}

std::shared_ptr<grpc::ServerCredentials> Credentials(
    const EndpointOptions& options) {
  if (options.tls_cert.empty()) return grpc::InsecureServerCredentials();
  tls::TlsServerCredentialsOptions credentials(
      std::make_shared<tls::FileWatcherCertificateProvider>(
          options.tls_key, options.tls_cert, options.tls_client_ca,
          kCertificateReloadS));
  credentials.watch_identity_key_cert_pairs();
  if (!options.tls_client_ca.empty()) {
    credentials.watch_root_certs();
    // A bad certificate fails the handshake. The service refuses a caller who
    // has none, which leaves the health check open to probes.
    credentials.set_cert_request_type(
        GRPC_SSL_REQUEST_CLIENT_CERTIFICATE_AND_VERIFY);
  }
  return tls::TlsServerCredentials(credentials);
}

void Configure(grpc::ServerBuilder& builder) {
  builder.SetMaxReceiveMessageSize(kMaxMessageBytes);
  // gRPC would inflate a message whole before it checks the size.
  builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_GZIP, false);
  builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_DEFLATE, false);
  // Else a second server would silently share the port.
  builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, kKeepaliveMs);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIMEOUT_MS,
                             kKeepaliveTimeoutMs);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1);
  builder.AddChannelArgument(
      GRPC_ARG_HTTP2_MIN_RECV_PING_INTERVAL_WITHOUT_DATA_MS,
      kMinPingIntervalMs);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES,
                             kStreamWindowBytes);
  builder.AddChannelArgument(GRPC_ARG_ENABLE_CHANNELZ, 0);
}

// The probe sends nothing secret, and the certificate is not for loopback.
std::shared_ptr<grpc::ChannelCredentials> ProbeCredentials(
    const EndpointOptions& options) {
  if (options.tls_cert.empty()) return grpc::InsecureChannelCredentials();
  std::ostringstream certificate;
  certificate << std::ifstream(options.tls_cert).rdbuf();
  tls::TlsChannelCredentialsOptions credentials;
  credentials.set_certificate_provider(
      std::make_shared<tls::StaticDataCertificateProvider>(certificate.str()));
  credentials.watch_root_certs();
  credentials.set_verify_server_certs(false);
  credentials.set_check_call_host(false);
  credentials.set_certificate_verifier(
      std::make_shared<tls::NoOpCertificateVerifier>());
  return tls::TlsCredentials(credentials);
}

std::string ProbeAddress(const std::string& address) {
  // gRPC listens on both IP versions for either of these.
  if (address.starts_with("0.0.0.0:") || address.starts_with("[::]:")) {
    return "127.0.0.1" + address.substr(address.rfind(':'));
  }
  return address;
}

}  // namespace

Endpoint::Endpoint(const FleetOptions& options, Fleet& fleet)
    : fleet_(fleet),
      guard_(std::make_unique<BufferGuard>(options.max_memory_bytes,
                                           TransportMemoryBytes(options))),
      health_(std::make_unique<HealthService>(*guard_)) {}

absl::StatusOr<std::unique_ptr<Endpoint>> Endpoint::Start(
    const EndpointOptions& options, const FleetOptions& fleet_options,
    Fleet& fleet) {
  if (!options.tls_cert.empty()) RIGCAL_RETURN_IF_ERROR(CheckTlsFiles(options));
  // Debian's Abseil would track the order of every lock that gRPC takes.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  grpc::reflection::InitProtoReflectionServerBuilderPlugin();
  std::unique_ptr<Endpoint> endpoint(new Endpoint(fleet_options, fleet));
  endpoint->service_ =
      MakeService(fleet, *endpoint->guard_, !options.tls_client_ca.empty());
  grpc::ServerBuilder builder;
  Configure(builder);
  std::vector<
      std::unique_ptr<grpc::experimental::ServerInterceptorFactoryInterface>>
      interceptors;
  interceptors.push_back(MakeReflectionInterceptors(*endpoint->guard_));
  builder.experimental().SetInterceptorCreators(std::move(interceptors));
  builder.AddListeningPort(options.address, Credentials(options),
                           &endpoint->port_);
  builder.RegisterService(endpoint->service_.get());
  builder.RegisterService(endpoint->health_.get());
  endpoint->Refresh();
  endpoint->server_ = builder.BuildAndStart();
  if (endpoint->server_ == nullptr) {
    return absl::FailedPreconditionError(
        "cannot listen on " + options.address +
        ": the port is in use, or the address is not this machine's. Choose "
        "another with --listen");
  }
  endpoint->guard_->Watch(endpoint->port_);
  return endpoint;
}

Endpoint::~Endpoint() {
  if (server_ == nullptr) return;
  server_->Shutdown(std::chrono::system_clock::now() + kShutdownGrace);
}

void Endpoint::Refresh() { SetReady(fleet_.Readiness().ok()); }

void Endpoint::SetReady(bool ready) { health_->SetReady(ready); }

absl::Status CheckHealth(const EndpointOptions& options) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  const std::string address = ProbeAddress(options.address);
  grpc::GenericStub stub(
      grpc::CreateCustomChannel(address, ProbeCredentials(options), arguments));
  grpc::ClientContext context;
  context.set_deadline(std::chrono::system_clock::now() + kHealthCheckTimeout);
  const grpc::Slice empty;
  const grpc::ByteBuffer request(&empty, 1);
  grpc::ByteBuffer response;
  std::promise<grpc::Status> outcome;
  stub.UnaryCall(
      &context, "/grpc.health.v1.Health/Check", {}, &request, &response,
      [&outcome](const grpc::Status& status) { outcome.set_value(status); });
  if (const grpc::Status status = outcome.get_future().get(); !status.ok()) {
    return absl::UnavailableError(address + ": " + status.error_message());
  }
  grpc::Slice answer;
  if (!response.DumpToSingleSlice(&answer).ok() ||
      std::string(answer.begin(), answer.end()) != kServingResponse) {
    return absl::UnavailableError(address + " is not ready: see its log");
  }
  return absl::OkStatus();
}

void CaptureLibraryLogs() {
  gpr_set_log_function([](gpr_log_func_args* line) {
    Log(line->severity == GPR_LOG_SEVERITY_ERROR ? LogLevel::kWarning
                                                 : LogLevel::kDebug,
        "grpc", {{"detail", line->message}});
  });
  // Its errors are about a caller's message, and the caller is told.
  google::protobuf::SetLogHandler([](google::protobuf::LogLevel level,
                                     const char*, int,
                                     const std::string& text) {
    Log(level == google::protobuf::LOGLEVEL_FATAL ? LogLevel::kError
                                                  : LogLevel::kDebug,
        "protobuf", {{"detail", text}});
  });
}

}  // namespace rigcal::server
