#include "rigcal/server/http/listener.h"

#include <netdb.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <memory>
#include <system_error>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"

namespace rigcal::server {
namespace {

constexpr int kMaxPort = 65535;

using Addresses = std::unique_ptr<addrinfo, void (*)(addrinfo*)>;

absl::StatusOr<Addresses> Resolve(const std::string& address) {
  const size_t colon = address.rfind(':');
  int port = -1;
  if (colon == 0 || colon == std::string::npos ||
      !absl::SimpleAtoi(address.substr(colon + 1), &port) || port < 0 ||
      port > kMaxPort) {
    return absl::InvalidArgumentError(
        absl::StrCat("--http is \"", address,
                     "\", expected HOST:PORT such as 127.0.0.1:8080"));
  }
  std::string host = address.substr(0, colon);
  if (host.starts_with('[') && host.ends_with(']')) {
    host = host.substr(1, host.size() - 2);
  }
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(host.c_str(), std::to_string(port).c_str(),
                                    &hints, &found)) {
    return absl::InvalidArgumentError(absl::StrCat(
        "--http: cannot resolve \"", host, "\": ", gai_strerror(error)));
  }
  return Addresses(found, freeaddrinfo);
}

const addrinfo& PreferIpv4(const addrinfo& first) {
  for (const addrinfo* it = &first; it != nullptr; it = it->ai_next) {
    if (it->ai_family == AF_INET) return *it;
  }
  return first;
}

int BoundPort(int socket) {
  // The port lies at the same place in both families' addresses.
  sockaddr_in6 bound{};
  socklen_t size = sizeof bound;
  getsockname(socket, reinterpret_cast<sockaddr*>(&bound), &size);
  return ntohs(bound.sin6_port);
}

}  // namespace

absl::StatusOr<Listener> Listen(const std::string& address) {
  const absl::StatusOr<Addresses> found = Resolve(address);
  if (!found.ok()) return found.status();
  const addrinfo& chosen = PreferIpv4(**found);

  const int fd =
      socket(chosen.ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
  const int on = 1;
  if (fd >= 0 &&
      setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
      bind(fd, chosen.ai_addr, chosen.ai_addrlen) == 0 &&
      listen(fd, SOMAXCONN) == 0) {
    return Listener{fd, BoundPort(fd)};
  }
  const std::string cause = std::generic_category().message(errno);
  if (fd >= 0) close(fd);
  return absl::UnavailableError(absl::StrCat("--http: cannot listen on ",
                                             address, ": ", cause,
                                             ". Choose another address."));
}

}  // namespace rigcal::server
