#ifndef RIGCAL_CLIENT_INTERNAL_ENDPOINT_H_
#define RIGCAL_CLIENT_INTERNAL_ENDPOINT_H_

#include <string>

#include "absl/status/statusor.h"
#include "rigcal/client/connection.h"

namespace rigcal::client::internal {

// ConnectionOptions, checked and with their files read.
struct Endpoint {
  std::string address;
  bool loopback = false;
  std::string token;
  bool tls = false;
  std::string server_name;
  std::string ca_pem;
  std::string cert_pem;
  std::string key_pem;
};

// INVALID_ARGUMENT for malformed options, NOT_FOUND for a file that cannot be
// used.
absl::StatusOr<Endpoint> LoadEndpoint(const ConnectionOptions& options);

// Rewords what gRPC says of a failed call so that it names the server, the
// cause and the remedy. The server's own messages stay as they are.
absl::Status Explain(const absl::Status& status, const Endpoint& endpoint);

}  // namespace rigcal::client::internal

#endif  // RIGCAL_CLIENT_INTERNAL_ENDPOINT_H_
