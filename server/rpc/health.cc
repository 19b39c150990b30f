#include "rigcal/server/rpc/health.h"

#include <google/protobuf/wrappers.pb.h>

#include "rigcal/server/rigs/requests.h"

namespace rigcal::server {
namespace {

constexpr std::string_view kNotServingResponse = "\x08\x02";
constexpr std::string_view kUnknownServiceResponse = "\x08\x03";

}  // namespace

// Sends its service's status, and again each time that it differs.
class HealthService::Watcher final : public StreamListener {
 public:
  Watcher(HealthService& health, Call& call, std::string service)
      : health_(health), call_(call), service_(std::move(service)) {}

  void OnRead(std::optional<std::string>) override {}
  void OnWritten(bool ok) override {
    const std::lock_guard lock(health_.mutex_);
    writing_ = false;
    cancelled_ |= !ok;
    Advance();
  }
  void OnCancel() override {
    const std::lock_guard lock(health_.mutex_);
    cancelled_ = true;
    Advance();
  }

  // With the service's mutex.
  void Advance() {
    if (writing_) return;
    const std::string_view response = health_.Response(service_);
    if (cancelled_) {
      if (health_.watchers_.erase(this) > 0) {
        call_.Finish(absl::CancelledError());
      }
    } else if (std::exchange(sent_, response) != response) {
      writing_ = true;
      call_.Write(std::string(response));
    }
  }

 private:
  HealthService& health_;
  Call& call_;
  const std::string service_;
  std::string_view sent_;
  bool writing_ = false;
  bool cancelled_ = false;
};

HealthService::HealthService(BufferGuard& guard) : CallService(guard) {
  const auto serve = [this](const char* path, auto method) {
    Serve(path, BufferGuard::Reads::kRequest, [this, method](Call& call) {
      call.ReadRequest([this, method, &call](const std::string& bytes) {
        // On the wire, this is a HealthCheckRequest.
        google::protobuf::BytesValue service;
        const absl::Status parsed = ParseRequest(bytes, &service);
        if (!parsed.ok()) return call.Finish(parsed);
        (this->*method)(call, service.value());
      });
    });
  };
  serve("/grpc.health.v1.Health/Check", &HealthService::Check);
  serve("/grpc.health.v1.Health/Watch", &HealthService::Watch);
}

void HealthService::SetReady(bool ready) {
  if (ready_.exchange(ready) == ready) return;
  const std::lock_guard lock(mutex_);
  for (Watcher* watcher : std::unordered_set(watchers_)) watcher->Advance();
}

void HealthService::Check(Call& call, const std::string& service) {
  const std::string_view response = Response(service);
  if (response == kUnknownServiceResponse) {
    return call.Finish(absl::NotFoundError("service name unknown"));
  }
  call.Answer(std::string(response));
}

void HealthService::Watch(Call& call, const std::string& service) {
  auto watcher = std::make_shared<Watcher>(*this, call, service);
  call.Attach([&] {
        const std::lock_guard lock(mutex_);
        watchers_.insert(watcher.get());
        return watcher;
      })
      .IgnoreError();
  const std::lock_guard lock(mutex_);
  watcher->Advance();
}

std::string_view HealthService::Response(const std::string& service) const {
  if (service == "liveness") return kServingResponse;
  if (!service.empty() && service != "rigcal.v1.CalibrationService") {
    return kUnknownServiceResponse;
  }
  return ready_ ? kServingResponse : kNotServingResponse;
}

}  // namespace rigcal::server
