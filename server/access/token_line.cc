#include "rigcal/server/access/token_line.h"

#include <openssl/rand.h>
#include <openssl/sha.h>

#include <algorithm>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "rigcal/proto/upload.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

// Too many to guess, so a fast hash without salt is enough.
constexpr int kRandomBytes = 32;
constexpr const char* kRoleNames[] = {"upload", "read", "admin"};
constexpr std::string_view kHashPrefix = "sha256:";

}  // namespace

const char* RoleName(Role role) { return kRoleNames[static_cast<int>(role)]; }

std::optional<Role> ParseRole(std::string_view name) {
  for (const Role role : {Role::kUpload, Role::kRead, Role::kAdmin}) {
    if (name == RoleName(role)) return role;
  }
  return std::nullopt;
}

TokenHash TokenHash::Of(std::string_view token) {
  TokenHash hash;
  static_assert(sizeof hash.bytes == SHA256_DIGEST_LENGTH);
  SHA256(reinterpret_cast<const unsigned char*>(token.data()), token.size(),
         reinterpret_cast<unsigned char*>(hash.bytes.data()));
  return hash;
}

std::optional<TokenHash> TokenHash::Parse(std::string_view text) {
  if (!text.starts_with(kHashPrefix)) return std::nullopt;
  text.remove_prefix(kHashPrefix.size());
  TokenHash hash;
  if (text.size() != 2 * hash.bytes.size() ||
      !std::ranges::all_of(text, absl::ascii_isxdigit)) {
    return std::nullopt;
  }
  std::ranges::copy(absl::HexStringToBytes({text.data(), text.size()}),
                    hash.bytes.begin());
  return hash;
}

std::string TokenHash::Text() const {
  return std::string(kHashPrefix) +
         absl::BytesToHexString({bytes.data(), bytes.size()});
}

std::optional<TokenLine> TokenLine::Parse(std::string_view line) {
  if (line.ends_with('\r')) line.remove_suffix(1);
  if (std::ranges::count(line, '\t') < 3) return std::nullopt;
  const std::string_view rest = line.substr(line.find('\t') + 1);
  const auto hash = TokenHash::Parse(line.substr(0, line.find('\t')));
  if (!hash || !ParseRole(rest.substr(0, rest.find('\t')))) return std::nullopt;
  return TokenLine{*hash, std::string(rest)};
}

Grant TokenLine::ToGrant() const {
  const std::vector<std::string> fields = absl::StrSplit(rest, '\t');
  return {.role = ParseRole(fields[0]).value_or(Role::kRead),
          .rigs = {fields.begin() + 2, fields.end()},
          .name = fields[1],
          .id = hash.Text()};
}

absl::Status ValidateGrant(const Grant& grant) {
  if (grant.rigs.empty()) {
    return absl::InvalidArgumentError("a token needs at least one --rig");
  }
  for (const std::string& rig : grant.rigs) {
    RIGCAL_RETURN_IF_ERROR(ValidateId(rig, "--rig"));
  }
  return ValidateId(grant.name, "--name");
}

absl::StatusOr<NewToken> MakeToken(const Grant& grant) {
  RIGCAL_RETURN_IF_ERROR(ValidateGrant(grant));
  std::string random(kRandomBytes, '\0');
  if (RAND_bytes(reinterpret_cast<unsigned char*>(random.data()),
                 kRandomBytes) != 1) {
    return absl::InternalError("the system has no random numbers");
  }
  const std::string secret = "rigcal_" + absl::BytesToHexString(random);
  return NewToken{secret,
                  {TokenHash::Of(secret),
                   absl::StrCat(RoleName(grant.role), "\t", grant.name, "\t",
                                absl::StrJoin(grant.rigs, "\t"))}};
}

}  // namespace rigcal::server
