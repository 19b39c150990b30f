#include "rigcal/server/rpc/reflection.h"

#include <grpcpp/server_context.h>
#include <grpcpp/support/server_interceptor.h>

#include <optional>
#include <string_view>

namespace rigcal::server {
namespace {

namespace api = grpc::experimental;

// Its messages are few and small, so the whole call counts as one read.
class GuardedCall final : public api::Interceptor {
 public:
  GuardedCall(BufferGuard& guard, grpc::ServerContextBase& context)
      : guard_(guard), target_(std::make_shared<Target>()) {
    target_->context = &context;
  }
  ~GuardedCall() override {
    const std::lock_guard lock(target_->mutex);
    target_->context = nullptr;
  }

  void Intercept(api::InterceptorBatchMethods* methods) override {
    // The peer is not known earlier.
    if (methods->QueryInterceptionHookPoint(
            api::InterceptionHookPoints::POST_RECV_INITIAL_METADATA)) {
      const auto cancel = [target = target_](const absl::Status&) {
        const std::lock_guard lock(target->mutex);
        if (target->context != nullptr) target->context->TryCancel();
      };
      reader_
          .emplace(guard_, target_->context->peer(),
                   BufferGuard::Reads::kStream, cancel)
          .BeginRead();
    }
    methods->Proceed();
  }

 private:
  struct Target {
    std::mutex mutex;
    grpc::ServerContextBase* context = nullptr;
  };

  BufferGuard& guard_;
  const std::shared_ptr<Target> target_;
  std::optional<BufferGuard::Reader> reader_;
};

class Interceptors final : public api::ServerInterceptorFactoryInterface {
 public:
  explicit Interceptors(BufferGuard& guard) : guard_(guard) {}

  api::Interceptor* CreateServerInterceptor(api::ServerRpcInfo* call) override {
    const bool is_reflection =
        call->method() != nullptr &&
        std::string_view(call->method()).starts_with("/grpc.reflection.");
    return is_reflection ? new GuardedCall(guard_, *call->server_context())
                         : nullptr;
  }

 private:
  BufferGuard& guard_;
};

}  // namespace

std::unique_ptr<api::ServerInterceptorFactoryInterface>
MakeReflectionInterceptors(BufferGuard& guard) {
  return std::make_unique<Interceptors>(guard);
}

}  // namespace rigcal::server
