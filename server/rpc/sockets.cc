#include "rigcal/server/rpc/sockets.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <linux/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cstdlib>
#include <optional>
#include <string_view>

#include "absl/strings/str_replace.h"

namespace rigcal::server {
namespace {

struct Address {
  // Four bytes for IPv4, also where a socket gives it as IPv6, or sixteen.
  std::string host;
  int port = 0;

  std::string Key() const { return host + std::to_string(port); }
};

template <typename Host>
std::string Bytes(const Host& host) {
  return {reinterpret_cast<const char*>(&host), sizeof host};
}

std::string HostBytes(const in6_addr& host) {
  return Bytes(host).substr(
      IN6_IS_ADDR_V4MAPPED(&host) ? sizeof(in6_addr) - sizeof(in_addr) : 0);
}

// `get` is getsockname or getpeername.
std::optional<Address> AddressOf(int descriptor, decltype(getsockname)* get) {
  union {
    sockaddr any;
    sockaddr_in v4;
    sockaddr_in6 v6;
  } name = {};
  socklen_t size = sizeof name;
  if (get(descriptor, &name.any, &size) != 0) return std::nullopt;
  if (name.any.sa_family == AF_INET) {
    return Address{Bytes(name.v4.sin_addr), ntohs(name.v4.sin_port)};
  }
  if (name.any.sa_family != AF_INET6) return std::nullopt;
  return Address{HostBytes(name.v6.sin6_addr), ntohs(name.v6.sin6_port)};
}

// The size of the process's table of descriptors. Trying each costs less than
// listing /proc/self/fd.
int DescriptorSlots() {
  // Kept open, so that it works when no descriptor is left.
  static const int kFile = open("/proc/self/status", O_RDONLY | O_CLOEXEC);
  constexpr std::string_view kField = "\nFDSize:";
  char text[1024] = {};
  if (pread(kFile, text, sizeof text - 1, 0) <= 0) return 0;
  const size_t at = std::string_view(text).find(kField);
  return at == std::string_view::npos ? 0
                                      : std::atoi(text + at + kField.size());
}

}  // namespace

// It is "ipv4:127.0.0.1:80", or "ipv6:%5Bfe80::1%25eth0%5D:80".
std::string PeerKey(const std::string& grpc_peer) {
  const size_t first = grpc_peer.find(':');
  const size_t last = grpc_peer.rfind(':');
  if (first == last) return grpc_peer;
  std::string host =
      absl::StrReplaceAll(grpc_peer.substr(first + 1, last - first - 1),
                          {{"%5B", ""}, {"%5D", ""}, {"[", ""}, {"]", ""}});
  host = host.substr(0, host.find('%'));
  const int port = std::atoi(grpc_peer.c_str() + last + 1);
  if (in_addr v4 = {}; inet_pton(AF_INET, host.c_str(), &v4) == 1) {
    return Address{Bytes(v4), port}.Key();
  }
  if (in6_addr v6 = {}; inet_pton(AF_INET6, host.c_str(), &v6) == 1) {
    return Address{HostBytes(v6), port}.Key();
  }
  return grpc_peer;
}

std::unordered_map<std::string, int64_t> ReceivedBytesByPeer(int port) {
  std::unordered_map<std::string, int64_t> received;
  for (int descriptor = DescriptorSlots() - 1; descriptor >= 0; --descriptor) {
    const std::optional<Address> own = AddressOf(descriptor, getsockname);
    if (!own || own->port != port) continue;
    // In this order: should the descriptor be reused meanwhile, the new
    // connection's few bytes go to the old peer, and not the other way.
    const std::optional<Address> peer = AddressOf(descriptor, getpeername);
    tcp_info info = {};
    socklen_t size = sizeof info;
    if (peer &&
        getsockopt(descriptor, IPPROTO_TCP, TCP_INFO, &info, &size) == 0) {
      received[peer->Key()] += static_cast<int64_t>(info.tcpi_bytes_received);
    }
  }
  return received;
}

}  // namespace rigcal::server
