// The gRPC port: TLS, transport limits, health checking and reflection.
#ifndef RIGCAL_SERVER_RPC_ENDPOINT_H_
#define RIGCAL_SERVER_RPC_ENDPOINT_H_

#include <memory>

#include "absl/status/statusor.h"
#include "rigcal/server/rpc/endpoint_options.h"

namespace grpc {
class Server;
class Service;
}  // namespace grpc

namespace rigcal::server {

class BufferGuard;
class Fleet;
class HealthService;
struct FleetOptions;

class Endpoint {
 public:
  static absl::StatusOr<std::unique_ptr<Endpoint>> Start(
      const EndpointOptions& options, const FleetOptions& fleet_options,
      Fleet& fleet);
  // Cancels the calls that do not end within a moment, and waits for all.
  ~Endpoint();

  int port() const { return port_; }
  // Follows the fleet's readiness. Called a few times a second.
  void Refresh();
  // What the health service answers for "" and for the calibration service. For
  // "liveness" it always answers SERVING.
  void SetReady(bool ready);

 private:
  Endpoint(const FleetOptions& options, Fleet& fleet);

  Fleet& fleet_;
  std::unique_ptr<BufferGuard> guard_;
  std::unique_ptr<HealthService> health_;
  std::unique_ptr<grpc::Service> service_;
  std::unique_ptr<grpc::Server> server_;
  int port_ = 0;
};

// Asks the server on this machine that has these options whether it is ready.
absl::Status CheckHealth(const EndpointOptions& options);

// Sends what gRPC and protobuf print to Log().
void CaptureLibraryLogs();

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RPC_ENDPOINT_H_
