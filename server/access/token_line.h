// What is kept of a token: its hash and its grant. In a file, that is one line:
//
//   sha256:HEX <tab> ROLE <tab> NAME <tab> RIG [<tab> RIG]...
#ifndef RIGCAL_SERVER_ACCESS_TOKEN_LINE_H_
#define RIGCAL_SERVER_ACCESS_TOKEN_LINE_H_

#include <array>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>

#include "absl/status/statusor.h"
#include "rigcal/server/access/grant.h"

namespace rigcal::server {

inline constexpr char kTokenLineForm[] =
    "sha256:HEX, role, name and rigs, parted by tabs";

std::optional<Role> ParseRole(std::string_view name);
const char* RoleName(Role role);

struct TokenHash {
  static TokenHash Of(std::string_view token);
  static std::optional<TokenHash> Parse(std::string_view text);
  // As in a line, and in Grant::id.
  std::string Text() const;
  bool operator==(const TokenHash&) const = default;

  struct Hasher {
    size_t operator()(const TokenHash& hash) const noexcept {
      return std::hash<std::string_view>()(
          {hash.bytes.data(), hash.bytes.size()});
    }
  };
  std::array<char, 32> bytes = {};
};

// The values are the rest of each line, a third of the size of a Grant.
using TokenMap = std::unordered_map<TokenHash, std::string, TokenHash::Hasher>;

struct TokenLine {
  static std::optional<TokenLine> Parse(std::string_view line);
  Grant ToGrant() const;
  std::string Text() const { return hash.Text() + "\t" + rest; }

  TokenHash hash;
  std::string rest;
};

// INVALID_ARGUMENT unless it has rigs, and they and its name are valid ids.
absl::Status ValidateGrant(const Grant& grant);

struct NewToken {
  std::string secret;
  TokenLine line;
};
absl::StatusOr<NewToken> MakeToken(const Grant& grant);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_ACCESS_TOKEN_LINE_H_
