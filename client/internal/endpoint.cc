#include "rigcal/client/internal/endpoint.h"

#include <arpa/inet.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <memory>
#include <system_error>
#include <tuple>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"

namespace rigcal::client::internal {
namespace {

// Several times a bundle of every public authority.
constexpr size_t kMaxFileBytes = 2 << 20;
// Far above a real token, and below gRPC's limit on a call's headers.
constexpr size_t kMaxTokenBytes = 4096;

absl::StatusOr<std::string> HostOf(const std::string& address) {
  const size_t colon = address.rfind(':');
  int port = 0;
  if (colon != std::string::npos && colon > 0 &&
      absl::ascii_isdigit(address[colon + 1]) &&
      absl::SimpleAtoi(address.substr(colon + 1), &port) && port > 0 &&
      port <= 65535) {
    const std::string host = address.substr(0, colon);
    if (host.front() == '[' && host.back() == ']') {
      return host.substr(1, host.size() - 2);
    }
    if (std::ranges::all_of(host, [](char c) {
          return absl::ascii_isalnum(c) || c == '.' || c == '-' || c == '_';
        })) {
      return host;
    }
  }
  return absl::InvalidArgumentError(
      absl::StrCat("the server's address is \"", address,
                   "\", expected HOST:PORT such as 127.0.0.1:50051"));
}

bool IsLoopback(const std::string& host) {
  in_addr v4 = {};
  if (inet_pton(AF_INET, host.c_str(), &v4) == 1) {
    return ntohl(v4.s_addr) >> 24 == IN_LOOPBACKNET;
  }
  return host == "::1" || absl::EqualsIgnoreCase(host, "localhost");
}

absl::StatusOr<std::string> ReadFile(const std::string& path) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(
      std::fopen(path.c_str(), "rbe"), std::fclose);
  std::string text;
  char block[4096];
  while (file != nullptr && text.size() <= kMaxFileBytes) {
    const size_t count = std::fread(block, 1, sizeof(block), file.get());
    if (count == 0) break;
    text.append(block, count);
  }
  if (file == nullptr || std::ferror(file.get()) != 0) {
    return absl::NotFoundError(absl::StrCat(
        "cannot read ", path, ": ", std::generic_category().message(errno)));
  }
  return text;
}

absl::StatusOr<std::string> LoadToken(const ConnectionOptions& options) {
  absl::StatusOr<std::string> token =
      options.token_file.empty() ? options.token : ReadFile(options.token_file);
  if (!token.ok()) return token;
  absl::StripAsciiWhitespace(&*token);
  if (token->empty() && !options.token_file.empty()) {
    return absl::NotFoundError(options.token_file + " holds no token");
  }
  if (token->size() > kMaxTokenBytes ||
      !std::ranges::all_of(*token, absl::ascii_isgraph)) {
    return absl::InvalidArgumentError(
        "the token must be one word of printable ASCII, as the server made it");
  }
  return token;
}

absl::Status LoadCertificates(const ConnectionOptions& options,
                              Endpoint& endpoint) {
  if (options.client_cert_file.empty() != options.client_key_file.empty()) {
    return absl::InvalidArgumentError(
        "mutual TLS needs both the client's certificate and its key");
  }
  for (const auto& [path, label, pem] :
       {std::tuple(options.tls_ca_file, "CERTIFICATE", &endpoint.ca_pem),
        std::tuple(options.client_cert_file, "CERTIFICATE", &endpoint.cert_pem),
        std::tuple(options.client_key_file, "PRIVATE KEY",
                   &endpoint.key_pem)}) {
    if (path.empty()) continue;
    absl::StatusOr<std::string> text = ReadFile(path);
    if (!text.ok()) return text.status();
    if (!absl::StrContains(*text, absl::StrCat(label, "-----"))) {
      return absl::NotFoundError(absl::StrCat(
          path, " holds no ", absl::AsciiStrToLower(label), " in PEM form"));
    }
    *pem = *std::move(text);
  }
  return absl::OkStatus();
}

// Empty unless the message is gRPC's for a connection that was never made.
std::string WhyUnreachable(absl::string_view message, bool tls) {
  if (absl::StrContains(message, "DNS resolution failed")) {
    return "no such host is known. Check the address";
  }
  if (!absl::StrContains(message, "failed to connect")) return "";
  if (absl::StrContains(message, "Connection refused")) {
    return "connection refused. Check the address, and that rigcal-server is "
           "running";
  }
  if (absl::StrContains(message, "Peer name")) {
    return "its certificate is for another name. Use that name as the address "
           "or as the TLS server name";
  }
  if (absl::StrContains(absl::AsciiStrToLower(message), "handshake")) {
    return "the TLS handshake failed. Check that the server uses TLS, that "
           "its authority is trusted, and whether it wants a client "
           "certificate";
  }
  if (absl::StrContains(message, "http1.x")) {
    return "that is a web server's port. Use the one given to --listen";
  }
  if (absl::StrContains(message, "Socket closed") ||
      absl::StrContains(message, "reset by peer") ||
      absl::StrContains(message, "Broken pipe")) {
    return tls ? "it closed the connection. It may want a client certificate "
                 "from its own authority"
               : "it closed the connection. It may want TLS";
  }
  return {message.data(), message.size()};
}

}  // namespace

absl::StatusOr<Endpoint> LoadEndpoint(const ConnectionOptions& options) {
  const absl::StatusOr<std::string> host = HostOf(options.address);
  if (!host.ok()) return host.status();
  if (options.timeout.count() <= 0) {
    return absl::InvalidArgumentError("the timeout must be positive");
  }
  absl::StatusOr<std::string> token = LoadToken(options);
  if (!token.ok()) return token.status();

  Endpoint endpoint;
  endpoint.address = options.address;
  endpoint.loopback = IsLoopback(*host);
  endpoint.token = *std::move(token);
  endpoint.server_name = options.tls_server_name;
  if (absl::Status read = LoadCertificates(options, endpoint); !read.ok()) {
    return read;
  }
  endpoint.tls = options.tls || !endpoint.ca_pem.empty() ||
                 !endpoint.cert_pem.empty() || !endpoint.server_name.empty();
  if (!endpoint.token.empty() && !endpoint.tls && !endpoint.loopback &&
      !options.insecure) {
    return absl::InvalidArgumentError(absl::StrCat(
        "the token would travel to ", options.address,
        " unencrypted. Turn on tls, or insecure if the network is trusted"));
  }
  return endpoint;
}

absl::Status Explain(const absl::Status& status, const Endpoint& endpoint) {
  const absl::string_view message = status.message();
  if (absl::IsUnimplemented(status)) {
    return absl::UnimplementedError(
        absl::StrCat(endpoint.address,
                     " is not a rigcal-server, or one too old for this call. "
                     "Check the address"));
  }
  // gRPC leaves out each address for which it cannot set TLS up. The files may
  // be in the middle of a renewal, so it is worth trying again.
  if (endpoint.tls && absl::StrContains(message, "empty address list")) {
    return absl::UnavailableError(
        "the TLS files cannot be used. Check that they are whole, and that "
        "the client's key belongs to its certificate and has no passphrase");
  }
  if (!absl::IsUnavailable(status)) return status;
  const std::string why = WhyUnreachable(message, endpoint.tls);
  return absl::UnavailableError(
      why.empty() ? absl::StrCat(endpoint.address, ": ", message)
                  : absl::StrCat("cannot reach ", endpoint.address, ": ", why));
}

}  // namespace rigcal::client::internal
