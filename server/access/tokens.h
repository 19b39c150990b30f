// Bearer tokens. The file holds only their hashes, one token a line:
//
//   sha256:HEX <tab> ROLE <tab> NAME <tab> RIG [<tab> RIG]...
//
// Empty lines and those that begin with '#' are ignored.
#ifndef RIGCAL_SERVER_ACCESS_TOKENS_H_
#define RIGCAL_SERVER_ACCESS_TOKENS_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>

#include "absl/status/statusor.h"
#include "rigcal/server/access/grant.h"
#include "rigcal/server/rigs/fleet_options.h"

namespace rigcal::server {

std::optional<Role> ParseRole(std::string_view name);

// PERMISSION_DENIED unless the grant covers the rig, which is a valid id.
absl::Status CheckRig(const Grant& grant, const std::string& rig_id);

// Appends a new token's hash to the file, creating it, and returns the token.
absl::StatusOr<std::string> AddToken(const std::string& path,
                                     const Grant& grant);

// Thread-safe.
class Tokens {
 public:
  // Without tokens, everyone may do everything.
  static absl::StatusOr<std::unique_ptr<Tokens>> Open(
      const FleetOptions& options);

  // UNAUTHENTICATED or PERMISSION_DENIED unless the token has the role.
  absl::StatusOr<Grant> Authorize(std::string_view token, Role role);

  // Takes in the file if it has changed. A line that cannot be understood
  // grants nothing; a file that cannot be read leaves the tokens as they were.
  void Reload();
  // Grows each time the file is taken in.
  uint64_t generation() const { return generation_; }

 private:
  explicit Tokens(std::string path) : path_(std::move(path)) {}
  absl::Status ReadIfChanged();
  std::optional<Grant> Find(const std::string& hash);

  const std::string path_;
  std::atomic<uint64_t> generation_ = 0;
  std::mutex mutex_;
  // Inode, size and time of change.
  std::optional<std::array<int64_t, 4>> file_identity_;
  std::unordered_map<std::string, Grant> grants_by_hash_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_ACCESS_TOKENS_H_
