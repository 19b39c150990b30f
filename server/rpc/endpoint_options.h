#ifndef RIGCAL_SERVER_RPC_ENDPOINT_OPTIONS_H_
#define RIGCAL_SERVER_RPC_ENDPOINT_OPTIONS_H_

#include <string>

namespace rigcal::server {

// `rigcal-server --help` describes each.
struct EndpointOptions {
  std::string address = "127.0.0.1:50051";
  // Paths of PEM files, or empty.
  std::string tls_cert;
  std::string tls_key;
  std::string tls_client_ca;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RPC_ENDPOINT_OPTIONS_H_
