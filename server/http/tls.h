#ifndef RIGCAL_SERVER_HTTP_TLS_H_
#define RIGCAL_SERVER_HTTP_TLS_H_

#include <gnutls/gnutls.h>

#include <memory>
#include <mutex>
#include <string>

#include "absl/status/statusor.h"

namespace rigcal::server {

// Either the paths of the three files, or what they hold.
struct PemFiles {
  std::string cert;
  std::string key;
  std::string client_ca;  // Empty without mutual TLS.
  bool operator==(const PemFiles&) const = default;
};

using TlsCredentials = gnutls_certificate_credentials_st;

// The HTTP port's certificates. Thread-safe.
class Tls {
 public:
  static absl::StatusOr<std::unique_ptr<Tls>> Load(const PemFiles& paths);

  // Sets a session up, before its handshake, with what the files hold now, or
  // held when they were last usable. The session needs the result until it
  // ends.
  std::shared_ptr<const TlsCredentials> Equip(gnutls_session_t session);

  // Whether the peer showed a valid certificate, or needs none.
  bool Admits(gnutls_session_t session) const;

  const PemFiles& first_files() const { return first_files_; }

 private:
  Tls(PemFiles paths, PemFiles files,
      std::shared_ptr<TlsCredentials> credentials);

  const PemFiles paths_;
  const PemFiles first_files_;
  std::mutex mutex_;
  PemFiles last_files_;
  std::shared_ptr<TlsCredentials> credentials_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_HTTP_TLS_H_
