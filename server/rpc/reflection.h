// gRPC's own reflection service, within the guard's sight.
#ifndef RIGCAL_SERVER_RPC_REFLECTION_H_
#define RIGCAL_SERVER_RPC_REFLECTION_H_

#include <memory>

#include "rigcal/server/rpc/buffer_guard.h"

namespace grpc::experimental {
class ServerInterceptorFactoryInterface;
}

namespace rigcal::server {

// It intercepts no other service.
std::unique_ptr<grpc::experimental::ServerInterceptorFactoryInterface>
MakeReflectionInterceptors(BufferGuard& guard);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RPC_REFLECTION_H_
