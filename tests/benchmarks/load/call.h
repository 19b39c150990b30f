// One gRPC call on a TCP connection of its own, spoken through libnghttp2.
// gRPC's own client would take a fifth of the machine from the server that is
// being measured.
#ifndef RIGCAL_TESTS_BENCHMARKS_LOAD_CALL_H_
#define RIGCAL_TESTS_BENCHMARKS_LOAD_CALL_H_

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

#include "rigcal/tests/benchmarks/load/loop.h"

struct nghttp2_session;

namespace rigcal::load {

// Any end but the status OK fails the process.
class Call {
 public:
  struct Handlers {
    std::function<void(std::string_view response)> on_response = [](auto) {};
    // The server's flow control has let the whole request pass. It must not
    // call Write().
    Callback on_written = [] {};
    Callback on_end = [] {};
  };

  // Calls `method` of CalibrationService at a port of loopback.
  Call(Loop& loop, int port, const std::string& method, Handlers handlers);
  ~Call();
  Call(const Call&) = delete;
  Call& operator=(const Call&) = delete;

  // One at a time. The last one closes this side of the stream.
  void Write(std::string_view request, bool is_last = false);

 private:
  // libnghttp2's callbacks.
  struct Hooks;

  void Receive();
  void TakeResponses(std::string_view bytes);
  void Transmit();

  Loop& loop_;
  const std::string method_;
  const Handlers handlers_;
  const int socket_;
  nghttp2_session* session_ = nullptr;
  int32_t stream_ = 0;

  // With gRPC's prefix; and the part of it that flow control still holds back.
  std::string request_;
  std::string_view unframed_;
  bool is_last_ = false;
  // Frames that the socket has not taken yet.
  std::string unsent_;
  bool is_blocked_ = false;
  // The beginning of a response.
  std::string received_;
  std::string status_;
  std::string status_message_;

  Callback on_ready_ = [this] {
    Receive();
    Transmit();
  };
};

}  // namespace rigcal::load

#endif  // RIGCAL_TESTS_BENCHMARKS_LOAD_CALL_H_
