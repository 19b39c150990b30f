// Bearer tokens, from a file, the store or both.
#ifndef RIGCAL_SERVER_ACCESS_TOKENS_H_
#define RIGCAL_SERVER_ACCESS_TOKENS_H_

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/server/access/grant.h"
#include "rigcal/server/rigs/fleet_options.h"

namespace rigcal::server {

class StoredTokens;
class TokenFile;
struct TokenHash;
struct TokenLine;

// PERMISSION_DENIED unless the grant covers the rig, which is a valid id.
absl::Status CheckRig(const Grant& grant, const std::string& rig_id);

// Thread-safe. No call waits for the store, or for the file to be read.
class Tokens {
 public:
  // Without tokens, everyone may do everything.
  static absl::StatusOr<std::unique_ptr<Tokens>> Open(
      const FleetOptions& options);
  ~Tokens();

  // UNAUTHENTICATED or PERMISSION_DENIED unless the token has the role.
  // UNAVAILABLE for a token that may be too new to be known here.
  absl::StatusOr<Grant> Authorize(std::string_view token, Role role);

  // Starts taking in what has changed. Called a few times a second.
  void Reload();
  // Grows when a token may have lost its grant, or got another.
  uint64_t generation() const;

 private:
  class Follower;

  Tokens();
  absl::StatusOr<TokenLine> Find(const TokenHash& hash);

  // Either may be null.
  std::unique_ptr<TokenFile> file_;
  std::unique_ptr<StoredTokens> stored_;
  std::vector<std::unique_ptr<Follower>> followers_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_ACCESS_TOKENS_H_
