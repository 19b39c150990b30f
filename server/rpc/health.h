// grpc.health.v1. gRPC's own would read requests out of the guard's sight.
#ifndef RIGCAL_SERVER_RPC_HEALTH_H_
#define RIGCAL_SERVER_RPC_HEALTH_H_

#include <memory>
#include <mutex>
#include <string_view>
#include <unordered_set>

#include "rigcal/server/rpc/call.h"

namespace rigcal::server {

// Debian ships no stubs for this service. Its response has one field, `status`.
inline constexpr std::string_view kServingResponse = "\x08\x01";

// Thread-safe.
class HealthService final : public CallService {
 public:
  explicit HealthService(BufferGuard& guard);

  // What it answers for "" and for the calibration service. For "liveness" it
  // always answers SERVING.
  void SetReady(bool ready);

 private:
  class Watcher;

  void Check(Call& call, const std::string& service);
  void Watch(Call& call, const std::string& service);
  std::string_view Response(const std::string& service) const;

  std::atomic<bool> ready_ = false;
  // Also for each watcher's state. A write that fails at once enters it again.
  std::recursive_mutex mutex_;
  std::unordered_set<Watcher*> watchers_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RPC_HEALTH_H_
