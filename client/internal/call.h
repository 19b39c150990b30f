// The client library's only contact with gRPC.
#ifndef RIGCAL_CLIENT_INTERNAL_CALL_H_
#define RIGCAL_CLIENT_INTERNAL_CALL_H_

#include <chrono>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "rigcal/client/connection.h"

namespace google::protobuf {
class MessageLite;
}

namespace rigcal::client::internal {

using Clock = std::chrono::steady_clock;

// Now plus `wait`, which may be as long as its type allows.
Clock::time_point After(std::chrono::milliseconds wait);

// One connection, made on first use and shared with no other Connection: a new
// one never inherits a frozen peer or gRPC's own backoff.
struct Connection;
absl::StatusOr<std::shared_ptr<const Connection>> Connect(
    const ConnectionOptions& options);

// One call of any kind, driven by its owner's thread through Poll(). It ends
// with UNAVAILABLE if the server says nothing for the connection's timeout.
class Call {
 public:
  using Message = google::protobuf::MessageLite;
  enum class Requests { kOne, kMany };

  // `method` is one of CalibrationService's.
  Call(std::shared_ptr<const Connection> connection, const std::string& method,
       const Message& first_request, Requests requests);
  // Cancels the call if it has not ended.
  ~Call();

  // Waits until the deadline at most for anything to happen. True if that was a
  // response, which is then in `response`.
  bool Poll(Clock::time_point deadline, Message& response);
  // Set once the call has ended and all its responses have been polled.
  const std::optional<absl::Status>& result() const;

  // Whether one of the next two may be called.
  bool CanWrite() const;
  void Write(const Message& request);
  void CloseWrites();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace rigcal::client::internal

#endif  // RIGCAL_CLIENT_INTERNAL_CALL_H_
