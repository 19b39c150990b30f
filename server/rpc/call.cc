#include "rigcal/server/rpc/call.h"

#include <grpcpp/impl/codegen/server_callback_handlers.h>
#include <grpcpp/impl/rpc_service_method.h>

#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

using grpc::ByteBuffer;
using Reactor = grpc::ServerBidiReactor<ByteBuffer, ByteBuffer>;

// A status travels in a header of at most 8 kB, with each odd byte as three.
constexpr size_t kMaxStatusBytes = 2000;

grpc::Status ToGrpc(const absl::Status& status) {
  return {static_cast<grpc::StatusCode>(status.code()),
          absl::StrCat(status.message().substr(0, kMaxStatusBytes))};
}

std::string ToBytes(const ByteBuffer& buffer) {
  std::vector<grpc::Slice> slices;
  std::string bytes;
  if (!buffer.Dump(&slices).ok()) return bytes;
  bytes.reserve(buffer.Length());
  for (const grpc::Slice& slice : slices) {
    bytes.append(reinterpret_cast<const char*>(slice.begin()), slice.size());
  }
  return bytes;
}

ByteBuffer ToBuffer(const std::string& bytes) {
  const grpc::Slice slice(bytes);
  return {&slice, 1};
}

}  // namespace

Call& Call::Start(grpc::CallbackServerContext& context, BufferGuard& guard,
                  BufferGuard::Reads reads) {
  const std::shared_ptr<Call> call(new Call(context));
  call->self_ = call;
  call->reader_.emplace(
      guard, call->peer_, reads,
      [weak = std::weak_ptr(call)](const absl::Status& status) {
        if (const std::shared_ptr<Call> alive = weak.lock())
          alive->Abort(status);
      });
  return *call;
}

void Call::ReadRequest(std::function<void(const std::string&)> take) {
  take_request_ = std::move(take);
  Read();
}

void Call::Answer(const std::string& response) {
  if (const std::lock_guard lock(mutex_); !std::exchange(finished_, true)) {
    response_ = ToBuffer(response);
    StartWriteAndFinish(&response_, {}, grpc::Status::OK);
  }
  Release();
}

absl::Status Call::Attach(const std::function<Listener()>& start) {
  const std::lock_guard lock(listener_mutex_);
  Listener started = start();
  RIGCAL_RETURN_IF_ERROR(started.status());
  listener_ = *std::move(started);
  is_attached_ = true;
  if (cancelled_) listener_->OnCancel();
  return absl::OkStatus();
}

void Call::Read() {
  if (const std::lock_guard lock(mutex_); !finished_ && reader_) {
    reader_->BeginRead();
    return StartRead(&request_);
  }
  Deliver(std::nullopt);
}

void Call::Write(std::string message) {
  if (const std::lock_guard lock(mutex_); !finished_) {
    writing_ = true;
    response_ = ToBuffer(message);
    return StartWrite(&response_);
  }
  listener()->OnWritten(false);
}

void Call::Cancel() {
  const std::lock_guard lock(mutex_);
  if (!finished_) context_.TryCancel();
}

void Call::Finish(const absl::Status& status) {
  Abort(status);
  Release();
}

// The outstanding read then fails, which tells the owner.
void Call::Abort(const absl::Status& status) {
  const std::lock_guard lock(mutex_);
  if (finished_) return;
  // No status can pass a response that the peer does not take.
  if (writing_) return context_.TryCancel();
  finished_ = true;
  Reactor::Finish(ToGrpc(status));
}

void Call::OnReadDone(bool ok) {
  std::optional<std::string> message;
  if (ok) message = ToBytes(request_);
  request_.Clear();
  if (reader_) reader_->EndRead(message ? std::ssize(*message) : 0);
  Deliver(std::move(message));
}

void Call::Deliver(std::optional<std::string> message) {
  if (!take_request_) return listener()->OnRead(std::move(message));
  const auto take = std::exchange(take_request_, nullptr);
  if (message) return take(*message);
  Finish(absl::InvalidArgumentError("the call has no request"));
}

void Call::OnWriteDone(bool ok) {
  {
    const std::lock_guard lock(mutex_);
    writing_ = false;
  }
  listener()->OnWritten(ok);
}

void Call::OnCancel() {
  const std::lock_guard lock(listener_mutex_);
  cancelled_ = true;
  if (listener_ != nullptr) listener_->OnCancel();
}

void Call::OnDone() {
  reader_.reset();
  Release();
}

std::shared_ptr<StreamListener> Call::listener() {
  if (!is_attached_) {
    const std::lock_guard wait_for_attach(listener_mutex_);
  }
  return listener_;
}

void Call::Release() {
  if (--holders_ == 0) std::exchange(self_, nullptr).reset();
}

// As gRPC's generated code adds a raw callback method.
void CallService::Serve(std::string path, BufferGuard::Reads reads,
                        std::function<void(Call&)> handle) {
  namespace internal = grpc::internal;
  const int index = static_cast<int>(paths_.size());
  AddMethod(new internal::RpcServiceMethod(
      paths_.emplace_back(std::move(path)).c_str(),
      internal::RpcMethod::BIDI_STREAMING, nullptr));
  const auto start = [this, reads, handle = std::move(handle)](
                         grpc::CallbackServerContext* context) -> Reactor* {
    Call& call = Call::Start(*context, guard_, reads);
    handle(call);
    return &call;
  };
  MarkMethodRawCallback(
      index, new internal::CallbackBidiHandler<ByteBuffer, ByteBuffer>(start));
}

}  // namespace rigcal::server
