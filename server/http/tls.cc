#include "rigcal/server/http/tls.h"

#include <gnutls/x509.h>

#include <fstream>
#include <sstream>
#include <utility>

#include "absl/strings/str_cat.h"
#include "rigcal/server/log.h"

namespace rigcal::server {
namespace {

// Empty if it cannot be read, which then fails to parse.
std::string ReadFile(const std::string& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

PemFiles ReadFiles(const PemFiles& paths) {
  return {ReadFile(paths.cert), ReadFile(paths.key), ReadFile(paths.client_ca)};
}

gnutls_datum_t Datum(std::string& text) {
  return {reinterpret_cast<unsigned char*>(text.data()),
          static_cast<unsigned>(text.size())};
}

absl::StatusOr<std::shared_ptr<TlsCredentials>> Parse(PemFiles files,
                                                      const PemFiles& paths) {
  TlsCredentials* allocated = nullptr;
  if (gnutls_certificate_allocate_credentials(&allocated) < 0) {
    return absl::ResourceExhaustedError("no memory for TLS credentials");
  }
  std::shared_ptr<TlsCredentials> credentials(
      allocated, gnutls_certificate_free_credentials);
  const gnutls_datum_t cert = Datum(files.cert);
  const gnutls_datum_t key = Datum(files.key);
  const int result = gnutls_certificate_set_x509_key_mem(allocated, &cert, &key,
                                                         GNUTLS_X509_FMT_PEM);
  if (result < 0) {
    return absl::InvalidArgumentError(absl::StrCat(
        "--tls-cert ", paths.cert, " and --tls-key ", paths.key,
        " must be a PEM certificate and its key: ", gnutls_strerror(result)));
  }
  const gnutls_datum_t client_ca = Datum(files.client_ca);
  if (!paths.client_ca.empty() &&
      gnutls_certificate_set_x509_trust_mem(allocated, &client_ca,
                                            GNUTLS_X509_FMT_PEM) <= 0) {
    return absl::InvalidArgumentError(absl::StrCat(
        "--tls-client-ca ", paths.client_ca, " holds no PEM certificate"));
  }
  return credentials;
}

}  // namespace

absl::StatusOr<std::unique_ptr<Tls>> Tls::Load(const PemFiles& paths) {
  PemFiles files = ReadFiles(paths);
  auto credentials = Parse(files, paths);
  if (!credentials.ok()) return credentials.status();
  return std::unique_ptr<Tls>(
      new Tls(paths, std::move(files), *std::move(credentials)));
}

Tls::Tls(PemFiles paths, PemFiles files,
         std::shared_ptr<TlsCredentials> credentials)
    : paths_(std::move(paths)),
      first_files_(files),
      last_files_(std::move(files)),
      credentials_(std::move(credentials)) {}

std::shared_ptr<const TlsCredentials> Tls::Equip(gnutls_session_t session) {
  const std::lock_guard lock(mutex_);
  if (PemFiles files = ReadFiles(paths_); files != last_files_) {
    last_files_ = std::move(files);
    if (auto parsed = Parse(last_files_, paths_); parsed.ok()) {
      credentials_ = *std::move(parsed);
    } else {
      const std::string error(parsed.status().message());
      Log(LogLevel::kWarning, "HTTP keeps its former certificates",
          {{"error", error}});
    }
  }
  gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, credentials_.get());
  // Asked for but not required, because probes have none.
  if (!paths_.client_ca.empty()) {
    gnutls_certificate_server_set_request(session, GNUTLS_CERT_REQUEST);
  }
  return credentials_;
}

bool Tls::Admits(gnutls_session_t session) const {
  if (paths_.client_ca.empty()) return true;
  std::string purpose = GNUTLS_KP_TLS_WWW_CLIENT;
  gnutls_typed_vdata_st for_a_client = {GNUTLS_DT_KEY_PURPOSE_OID,
                                        Datum(purpose).data, 0};
  unsigned faults = 0;
  return gnutls_certificate_verify_peers(session, &for_a_client, 1, &faults) ==
             GNUTLS_E_SUCCESS &&
         faults == 0;
}

}  // namespace rigcal::server
