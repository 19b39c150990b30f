// The handlers of rigcal.v1.CalibrationService.
#ifndef RIGCAL_SERVER_RPC_SERVICE_H_
#define RIGCAL_SERVER_RPC_SERVICE_H_

#include <memory>

namespace grpc {
class Service;
}

namespace rigcal::server {

class BufferGuard;
class Fleet;

// With `needs_certificate`, only callers who showed one are served.
std::unique_ptr<grpc::Service> MakeService(Fleet& fleet, BufferGuard& guard,
                                           bool needs_certificate);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RPC_SERVICE_H_
