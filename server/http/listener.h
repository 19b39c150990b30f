#ifndef RIGCAL_SERVER_HTTP_LISTENER_H_
#define RIGCAL_SERVER_HTTP_LISTENER_H_

#include <string>

#include "absl/status/statusor.h"

namespace rigcal::server {

struct Listener {
  int socket = -1;  // The caller's to close.
  int port = 0;
};

// Opens a non-blocking TCP socket on HOST:PORT or [IPV6]:PORT. Of a name's
// addresses it takes the first that is IPv4, if there is one.
absl::StatusOr<Listener> Listen(const std::string& address);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_HTTP_LISTENER_H_
