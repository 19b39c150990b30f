#ifndef RIGCAL_SERVER_HTTP_HTTP_SERVER_H_
#define RIGCAL_SERVER_HTTP_HTTP_SERVER_H_

#include <memory>
#include <string>

#include "absl/status/statusor.h"

namespace rigcal::server {

class FleetView;

struct HttpOptions {
  // HOST:PORT. Port 0 takes a free one.
  std::string address;
  // Paths of PEM files, read again when they change. Empty for plain HTTP.
  std::string tls_cert;
  std::string tls_key;
  // With this, every route but the probes needs a client certificate.
  std::string tls_client_ca;
  // How many rigs may have series of their own in one scrape.
  int max_metric_rigs = 1000;
};

// Serves the routes of routes.h, on threads of its own, until it is destroyed.
class HttpServer {
 public:
  // `fleet` must outlive the server.
  static absl::StatusOr<std::unique_ptr<HttpServer>> Start(
      const HttpOptions& options, FleetView& fleet);
  ~HttpServer();

  int port() const;

 private:
  struct Daemon;
  explicit HttpServer(std::unique_ptr<Daemon> daemon);
  std::unique_ptr<Daemon> daemon_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_HTTP_HTTP_SERVER_H_
