// How to reach a rigcal-server.
#ifndef RIGCAL_CLIENT_CONNECTION_H_
#define RIGCAL_CLIENT_CONNECTION_H_

#include <chrono>
#include <functional>
#include <string>

#include "absl/status/status.h"

namespace rigcal::client {

// Files are read again for each new connection, so a renewed token or
// certificate needs no restart.
struct ConnectionOptions {
  // HOST:PORT.
  std::string address = "127.0.0.1:50051";

  // An access token, or a file that holds one and takes precedence. Only a file
  // can be rotated: an uploader or watcher that was once admitted then takes
  // UNAUTHENTICATED for a break, and tries again with what the file holds.
  std::string token;
  std::string token_file;

  // TLS is used if this or any of the next four is set.
  bool tls = false;
  // PEM. By default, the system's authorities are trusted.
  std::string tls_ca_file;
  // The name in the server's certificate, if it is not the address's host.
  std::string tls_server_name;
  // PEM, for mutual TLS.
  std::string client_cert_file;
  std::string client_key_file;
  // Allows a token to leave this machine without TLS.
  bool insecure = false;

  // A server that says nothing for this long counts as lost. On a stream, a
  // healthy one speaks at least every 5 s.
  std::chrono::milliseconds timeout = std::chrono::seconds(20);

  // Told why an uploader or watcher lost its stream, again whenever another
  // cause keeps it away, and then OK once it has a new one. May be empty.
  std::function<void(const absl::Status&)> on_link_change;
};

}  // namespace rigcal::client

#endif  // RIGCAL_CLIENT_CONNECTION_H_
