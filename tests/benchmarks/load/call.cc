#include "rigcal/tests/benchmarks/load/call.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <nghttp2/nghttp2.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstring>
#include <system_error>
#include <utility>

namespace rigcal::load {
namespace {

// Before each message: a byte for compression, and its length, big-endian.
constexpr size_t kPrefixBytes = 5;
constexpr size_t kReadBytes = 64 << 10;

[[noreturn]] void FailWithErrno(const std::string& what) {
  Fail(what + ": " + std::generic_category().message(errno));
}

int Connect(int port) {
  sockaddr_in address = {};
  address.sin_family = AF_INET;
  address.sin_port = htons(port);
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  const int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  const int on = 1;
  if (fd < 0 || setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0 ||
      (connect(fd, reinterpret_cast<sockaddr*>(&address), sizeof address) !=
           0 &&
       errno != EINPROGRESS)) {
    FailWithErrno("cannot connect");
  }
  return fd;
}

std::string_view Text(const uint8_t* bytes, size_t size) {
  return {reinterpret_cast<const char*>(bytes), size};
}

nghttp2_nv Header(std::string_view name, std::string_view value) {
  const auto bytes = [](std::string_view text) {
    return reinterpret_cast<uint8_t*>(const_cast<char*>(text.data()));
  };
  return {bytes(name), bytes(value), name.size(), value.size(),
          NGHTTP2_NV_FLAG_NONE};
}

}  // namespace

struct Call::Hooks {
  static ssize_t ReadRequest(nghttp2_session* /*session*/, int32_t /*stream*/,
                             uint8_t* frame, size_t room, uint32_t* flags,
                             nghttp2_data_source* /*source*/, void* self) {
    Call& call = *static_cast<Call*>(self);
    if (call.unframed_.empty()) return NGHTTP2_ERR_DEFERRED;
    const size_t size =
        call.unframed_.copy(reinterpret_cast<char*>(frame), room);
    call.unframed_.remove_prefix(size);
    if (call.unframed_.empty() && call.is_last_) {
      *flags |= NGHTTP2_DATA_FLAG_EOF;
    } else if (call.unframed_.empty()) {
      call.handlers_.on_written();
    }
    return static_cast<ssize_t>(size);
  }

  static int OnData(nghttp2_session* /*session*/, uint8_t /*flags*/,
                    int32_t /*stream*/, const uint8_t* data, size_t size,
                    void* self) {
    static_cast<Call*>(self)->TakeResponses(Text(data, size));
    return 0;
  }

  static int OnHeader(nghttp2_session* /*session*/,
                      const nghttp2_frame* /*frame*/, const uint8_t* name,
                      size_t name_size, const uint8_t* value, size_t value_size,
                      uint8_t /*flags*/, void* self) {
    Call& call = *static_cast<Call*>(self);
    if (Text(name, name_size) == "grpc-status") {
      call.status_ = Text(value, value_size);
    } else if (Text(name, name_size) == "grpc-message") {
      call.status_message_ = Text(value, value_size);
    }
    return 0;
  }

  static int OnClose(nghttp2_session* /*session*/, int32_t /*stream*/,
                     uint32_t error, void* self) {
    Call& call = *static_cast<Call*>(self);
    if (call.status_.empty()) {
      Fail(call.method_ + " was reset: " + nghttp2_http2_strerror(error));
    }
    if (call.status_ != "0") {
      Fail(call.method_ + " ended with status " + call.status_ + ": " +
           call.status_message_);
    }
    call.handlers_.on_end();
    return 0;
  }

  // It answers pings and settings, and reopens its windows, by itself.
  static nghttp2_session* NewSession(Call* call) {
    nghttp2_session_callbacks* hooks = nullptr;
    nghttp2_session* session = nullptr;
    if (nghttp2_session_callbacks_new(&hooks) != 0) Fail("out of memory");
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(hooks, OnData);
    nghttp2_session_callbacks_set_on_header_callback(hooks, OnHeader);
    nghttp2_session_callbacks_set_on_stream_close_callback(hooks, OnClose);
    if (nghttp2_session_client_new(&session, hooks, call) != 0) {
      Fail("out of memory");
    }
    nghttp2_session_callbacks_del(hooks);
    return session;
  }
};

Call::Call(Loop& loop, int port, const std::string& method, Handlers handlers)
    : loop_(loop),
      method_(method),
      handlers_(std::move(handlers)),
      socket_(Connect(port)),
      session_(Hooks::NewSession(this)) {
  const std::string path = "/rigcal.v1.CalibrationService/" + method;
  const std::array headers = {
      Header(":method", "POST"), Header(":scheme", "http"),
      Header(":path", path),     Header(":authority", "127.0.0.1"),
      Header("te", "trailers"),  Header("content-type", "application/grpc")};
  const nghttp2_data_provider requests = {{}, Hooks::ReadRequest};
  nghttp2_submit_settings(session_, NGHTTP2_FLAG_NONE, nullptr, 0);
  stream_ = nghttp2_submit_request(session_, nullptr, headers.data(),
                                   headers.size(), &requests, nullptr);
  if (stream_ < 0) Fail(nghttp2_strerror(stream_));
  loop_.Follow(socket_, /*writing=*/false, &on_ready_);
}

Call::~Call() {
  nghttp2_session_del(session_);
  close(socket_);
}

void Call::Write(std::string_view request, bool is_last) {
  const uint32_t length = htonl(request.size());
  request_.assign(1, '\0')
      .append(reinterpret_cast<const char*>(&length), sizeof length)
      .append(request);
  unframed_ = request_;
  is_last_ = is_last;
  // It fails only if the stream was not waiting for data.
  nghttp2_session_resume_data(session_, stream_);
  Transmit();
}

void Call::Receive() {
  std::array<uint8_t, kReadBytes> bytes;
  const ssize_t size = recv(socket_, bytes.data(), bytes.size(), 0);
  if (size < 0 && errno == EAGAIN) return;
  if (size < 0) FailWithErrno(method_);
  if (size == 0) Fail(method_ + ": the server closed the connection");
  const ssize_t result = nghttp2_session_mem_recv(session_, bytes.data(), size);
  if (result < 0) Fail(nghttp2_strerror(static_cast<int>(result)));
}

void Call::TakeResponses(std::string_view bytes) {
  std::string_view rest = received_.append(bytes);
  while (rest.size() >= kPrefixBytes) {
    uint32_t length = 0;
    std::memcpy(&length, &rest[1], sizeof length);
    length = ntohl(length);
    if (rest.size() < kPrefixBytes + length) break;
    handlers_.on_response(rest.substr(kPrefixBytes, length));
    rest.remove_prefix(kPrefixBytes + length);
  }
  received_.erase(0, received_.size() - rest.size());
}

void Call::Transmit() {
  const uint8_t* frame = nullptr;
  while (const ssize_t size = nghttp2_session_mem_send(session_, &frame)) {
    if (size < 0) Fail(nghttp2_strerror(static_cast<int>(size)));
    unsent_.append(Text(frame, size));
  }
  if (unsent_.empty()) return;
  const ssize_t sent =
      send(socket_, unsent_.data(), unsent_.size(), MSG_NOSIGNAL);
  if (sent < 0 && errno != EAGAIN) FailWithErrno(method_);
  if (sent > 0) unsent_.erase(0, sent);
  if (std::exchange(is_blocked_, !unsent_.empty()) != !unsent_.empty()) {
    loop_.Follow(socket_, is_blocked_, &on_ready_);
  }
}

}  // namespace rigcal::load
