// Every method is served as a raw stream both ways, which is the same on the
// wire. gRPC would else take in a unary call's request, of any size, before
// anyone had seen its token. Its own parsing would report a malformed message
// as the end of the stream, or as UNIMPLEMENTED.
#ifndef RIGCAL_SERVER_RPC_CALL_H_
#define RIGCAL_SERVER_RPC_CALL_H_

#include <grpcpp/impl/service_type.h>
#include <grpcpp/server_context.h>
#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/server_callback.h>

#include <atomic>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "rigcal/server/rigs/stream.h"
#include "rigcal/server/rpc/buffer_guard.h"

namespace rigcal::server {

// Its owner ends it exactly once, with Finish() or Answer(), and may use it
// until then, even if the guard has ended the call. Thread-safe.
class Call final
    : public grpc::ServerBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer>,
      public Stream {
 public:
  using Listener = absl::StatusOr<std::shared_ptr<StreamListener>>;

  static Call& Start(grpc::CallbackServerContext& context, BufferGuard& guard,
                     BufferGuard::Reads reads);

  // These two are for the method's handler, until it returns.
  const grpc::CallbackServerContext& context() const { return context_; }
  const std::string& peer() const { return peer_; }
  bool is_cancelled() const { return cancelled_; }

  // Passes the call on to `take`, on one of gRPC's threads. A call without a
  // request is finished instead.
  void ReadRequest(std::function<void(const std::string&)> take);
  // Sends the one response, and finishes with OK.
  void Answer(const std::string& response);
  // Holds back the stream's events until `start` has made their listener. After
  // an error the call is still to be finished.
  absl::Status Attach(const std::function<Listener()>& start);

  void Read() override;
  void Write(std::string message) override;
  void Cancel() override;
  void Finish(const absl::Status& status) override;

 private:
  explicit Call(grpc::CallbackServerContext& context)
      : context_(context), peer_(context.peer()) {}

  void OnReadDone(bool ok) override;
  void OnWriteDone(bool ok) override;
  void OnCancel() override;
  void OnDone() override;

  void Abort(const absl::Status& status);
  void Deliver(std::optional<std::string> message);
  std::shared_ptr<StreamListener> listener();
  void Release();

  grpc::CallbackServerContext& context_;
  const std::string peer_;
  // Until both gRPC and the owner have released it.
  std::shared_ptr<Call> self_;
  std::atomic<int> holders_ = 2;
  std::optional<BufferGuard::Reader> reader_;
  std::function<void(const std::string&)> take_request_;
  grpc::ByteBuffer request_;
  grpc::ByteBuffer response_;

  std::mutex listener_mutex_;
  std::shared_ptr<StreamListener> listener_;
  std::atomic<bool> is_attached_ = false;
  std::atomic<bool> cancelled_ = false;

  std::mutex mutex_;
  bool writing_ = false;
  // gRPC takes no more operations, and may have freed the context.
  bool finished_ = false;
};

// Methods that are served as Calls.
class CallService : public grpc::Service {
 public:
  explicit CallService(BufferGuard& guard) : guard_(guard) {}

 protected:
  // `handle` owns the call, and does not block.
  void Serve(std::string path, BufferGuard::Reads reads,
             std::function<void(Call&)> handle);

 private:
  BufferGuard& guard_;
  // gRPC keeps pointers to them.
  std::deque<std::string> paths_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_RPC_CALL_H_
