#include "rigcal/server/http/http_server.h"

#include <microhttpd.h>
#include <netinet/in.h>

#include <optional>
#include <utility>
#include <vector>

#include "rigcal/server/http/connections.h"
#include "rigcal/server/http/lanes.h"
#include "rigcal/server/http/listener.h"
#include "rigcal/server/http/routes.h"
#include "rigcal/server/http/tls.h"

namespace rigcal::server {
namespace {

constexpr int kMaxConnections = 1024;
static_assert(Lanes::kMaxRequests < kMaxConnections,
              "requests that wait must leave room for probes");
// For those that were ended to make room, until the library has closed them.
constexpr int kSpareConnections = 64;
// About ten scrapes of a thousand rigs.
constexpr size_t kMaxUnsentBytes = 64 << 20;
// Bounds a request's line and headers, with room for other sites' cookies.
constexpr int kConnectionMemoryBytes = 64 << 10;
constexpr int kIdleTimeoutS = 20;
constexpr const char* kTlsPriorities = "NORMAL:-VERS-TLS1.0:-VERS-TLS1.1";

gnutls_session_t SessionOf(MHD_Connection* connection) {
  return static_cast<gnutls_session_t>(
      MHD_get_connection_info(connection, MHD_CONNECTION_INFO_GNUTLS_SESSION)
          ->tls_session);
}

int SocketOf(MHD_Connection* connection) {
  return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)
      ->connect_fd;
}

// The bytes of its IP address.
std::string PeerOf(MHD_Connection* connection) {
  const sockaddr* address =
      MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)
          ->client_addr;
  const auto bytes = [](const auto& host) {
    return std::string(reinterpret_cast<const char*>(&host), sizeof host);
  };
  return address->sa_family == AF_INET6
             ? bytes(reinterpret_cast<const sockaddr_in6*>(address)->sin6_addr)
             : bytes(reinterpret_cast<const sockaddr_in*>(address)->sin_addr);
}

// What lasts as long as a connection.
struct Client {
  int socket = -1;
  // Those that were current when it began.
  std::shared_ptr<const TlsCredentials> credentials;
  // Set by a lane while the connection is suspended.
  std::optional<HttpResponse> answer;
};

Client& ClientOf(MHD_Connection* connection) {
  return *static_cast<Client*>(
      MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)
          ->socket_context);
}

MHD_Result AddToQuery(void* request, MHD_ValueKind /*kind*/, const char* key,
                      size_t key_size, const char* value, size_t value_size) {
  static_cast<HttpRequest*>(request)->query.emplace(
      std::string(key, key_size),
      value == nullptr ? "" : std::string(value, value_size));
  return MHD_YES;
}

MHD_Result Send(HttpResponse answer, MHD_Connection* connection) {
  auto* const body = new std::string(std::move(answer.body));
  const auto release = [](void* text) {
    delete static_cast<std::string*>(text);
  };
  MHD_Response* response =
      MHD_create_response_from_buffer_with_free_callback_cls(
          body->size(), body->data(), release, body);
  if (response == nullptr) {
    release(body);
    return MHD_NO;
  }
  const auto add_header = [response](const char* name, const char* value) {
    MHD_add_response_header(response, name, value);
  };
  add_header("Content-Type", answer.content_type);
  add_header("Cache-Control", "no-store");
  add_header("X-Content-Type-Options", "nosniff");
  add_header("X-Frame-Options", "SAMEORIGIN");
  if (answer.status == MHD_HTTP_UNAUTHORIZED) {
    add_header("WWW-Authenticate", "Bearer realm=\"rigcal\"");
  }
  if (answer.status == MHD_HTTP_METHOD_NOT_ALLOWED) {
    add_header("Allow", "GET, HEAD");
  }
  const MHD_Result result =
      MHD_queue_response(connection, answer.status, response);
  MHD_destroy_response(response);
  return result;
}

}  // namespace

// One thread serves every connection and answers the probes. It never waits: a
// request that might is suspended, and answered in a lane.
struct HttpServer::Daemon {
  Daemon(FleetView& fleet, int max_metric_rigs)
      : routes(fleet, max_metric_rigs) {}
  // The library cannot stop while a connection is suspended.
  ~Daemon() { lanes.Close(); }

  static void OnConnection(void* self, MHD_Connection* connection,
                           void** context,
                           MHD_ConnectionNotificationCode code) {
    Daemon& daemon = *static_cast<Daemon*>(self);
    if (code != MHD_CONNECTION_NOTIFY_STARTED) {
      const std::unique_ptr<Client> client(static_cast<Client*>(*context));
      if (client) daemon.connections.Closed(client->socket);
      return;
    }
    auto client = std::make_unique<Client>();
    client->socket = SocketOf(connection);
    if (daemon.tls)
      client->credentials = daemon.tls->Equip(SessionOf(connection));
    daemon.connections.Opened(client->socket, PeerOf(connection));
    *context = client.release();
  }

  static void OnSent(void* self, MHD_Connection* connection, void** /*context*/,
                     MHD_RequestTerminationCode /*code*/) {
    static_cast<Daemon*>(self)->connections.Sent(SocketOf(connection));
  }

  // libmicrohttpd calls this once with the headers, then with each part of a
  // body, once at the end, and again when the connection is resumed. Only an
  // answer at the end keeps the connection.
  static MHD_Result OnRequest(void* self, MHD_Connection* connection,
                              const char* path, const char* method,
                              const char* /*version*/, const char* /*body*/,
                              size_t* body_size, void** context) {
    const bool only_reads =
        std::string_view(method) == "GET" || std::string_view(method) == "HEAD";
    if (!only_reads) {
      return Send({MHD_HTTP_METHOD_NOT_ALLOWED, "Only GET and HEAD work.\n"},
                  connection);
    }
    if (std::exchange(*context, self) == nullptr) return MHD_YES;
    if (*body_size > 0) return MHD_NO;
    return static_cast<Daemon*>(self)->Answer(connection, path);
  }

  MHD_Result Answer(MHD_Connection* connection, const char* path) {
    Client& client = ClientOf(connection);
    std::optional<HttpResponse> answer = std::move(client.answer);
    client.answer.reset();
    if (!answer) {
      connections.Asked(client.socket);
      answer = lanes.Answer(
          RequestOf(connection, path),
          [connection] { MHD_suspend_connection(connection); },
          [connection, &client](HttpResponse late) {
            client.answer = std::move(late);
            MHD_resume_connection(connection);
          });
    }
    if (!answer) return MHD_YES;
    connections.Answered(client.socket, answer->body.size());
    return Send(*std::move(answer), connection);
  }

  HttpRequest RequestOf(MHD_Connection* connection, const char* path) const {
    HttpRequest request;
    request.path = path;
    MHD_get_connection_values_n(connection, MHD_GET_ARGUMENT_KIND, AddToQuery,
                                &request);
    if (const char* value = MHD_lookup_connection_value(
            connection, MHD_HEADER_KIND, "Authorization")) {
      request.authorization = value;
    }
    request.lacks_certificate = tls && !tls->Admits(SessionOf(connection));
    return request;
  }

  bool Run(int socket) {
    // With epoll, version 0.9.75 spins while a TLS handshake is unfinished.
    unsigned flags = MHD_USE_POLL_INTERNAL_THREAD | MHD_ALLOW_SUSPEND_RESUME;
    std::vector<MHD_OptionItem> options = {
        {MHD_OPTION_LISTEN_SOCKET, socket, nullptr},
        {MHD_OPTION_CONNECTION_LIMIT, kMaxConnections + kSpareConnections,
         nullptr},
        {MHD_OPTION_NOTIFY_CONNECTION,
         reinterpret_cast<intptr_t>(&OnConnection), this},
        {MHD_OPTION_NOTIFY_COMPLETED, reinterpret_cast<intptr_t>(&OnSent),
         this},
        {MHD_OPTION_CONNECTION_MEMORY_LIMIT, kConnectionMemoryBytes, nullptr},
        {MHD_OPTION_CONNECTION_TIMEOUT, kIdleTimeoutS, nullptr}};
    if (tls) {
      // The library wants a key pair to start with, though no connection is
      // left with it.
      const auto text = [](const char* s) { return const_cast<char*>(s); };
      const PemFiles& pem = tls->first_files();
      flags |= MHD_USE_TLS;
      options.insert(options.end(),
                     {{MHD_OPTION_HTTPS_MEM_CERT, 0, text(pem.cert.c_str())},
                      {MHD_OPTION_HTTPS_MEM_KEY, 0, text(pem.key.c_str())},
                      {MHD_OPTION_HTTPS_PRIORITIES, 0, text(kTlsPriorities)}});
    }
    options.push_back({MHD_OPTION_END, 0, nullptr});
    running.reset(MHD_start_daemon(flags, 0, nullptr, nullptr, OnRequest, this,
                                   MHD_OPTION_ARRAY, options.data(),
                                   MHD_OPTION_END));
    return running != nullptr;
  }

  Routes routes;
  Lanes lanes{routes};
  Connections connections{kMaxConnections, kMaxUnsentBytes};
  std::unique_ptr<Tls> tls;
  int port = 0;
  // Last, so that its thread ends before what it uses.
  std::unique_ptr<MHD_Daemon, void (*)(MHD_Daemon*)> running{nullptr,
                                                             MHD_stop_daemon};
};

absl::StatusOr<std::unique_ptr<HttpServer>> HttpServer::Start(
    const HttpOptions& options, FleetView& fleet) {
  auto daemon = std::make_unique<Daemon>(fleet, options.max_metric_rigs);
  if (!options.tls_cert.empty()) {
    auto tls =
        Tls::Load({options.tls_cert, options.tls_key, options.tls_client_ca});
    if (!tls.ok()) return tls.status();
    daemon->tls = *std::move(tls);
  }
  const absl::StatusOr<Listener> listener = Listen(options.address);
  if (!listener.ok()) return listener.status();
  daemon->port = listener->port;
  if (!daemon->Run(listener->socket)) {
    return absl::InternalError("--http: libmicrohttpd could not start");
  }
  return std::unique_ptr<HttpServer>(new HttpServer(std::move(daemon)));
}

HttpServer::HttpServer(std::unique_ptr<Daemon> daemon)
    : daemon_(std::move(daemon)) {}

HttpServer::~HttpServer() = default;

int HttpServer::port() const { return daemon_->port; }

}  // namespace rigcal::server
