// The tokens that a store holds, for servers and for the commands beside them.
#ifndef RIGCAL_SERVER_STORE_TOKEN_TABLE_H_
#define RIGCAL_SERVER_STORE_TOKEN_TABLE_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/server/access/token_line.h"

namespace rigcal::server {

class Database;

struct StoredToken {
  std::string hash;
  // As in a TokenLine.
  std::string rest;
  bool revoked = false;
  // Each change of a row takes a new one, larger than any before. They follow
  // the clock, so a store that went back does not give one out again.
  int64_t revision = 0;
};

// Thread-safe. Its calls may block.
class TokenTable {
 public:
  // Makes the store, or brings it up to date, if need be.
  static absl::StatusOr<std::unique_ptr<TokenTable>> Open(
      const std::string& location);
  ~TokenTable();

  // Returns how many were new. The others stay as they are, also if revoked.
  // After an error some may have been added.
  absl::StatusOr<int64_t> Add(std::span<const TokenLine> lines);

  struct Selection {
    // One of these two.
    std::string name;
    std::string hash;
    // Spares the one that was added last.
    bool keep_newest = false;
  };
  // Returns how many it revoked.
  absl::StatusOr<int64_t> Revoke(const Selection& selection);

  // Gives `take` every row that changed after `last`, or all, in order of
  // revision. ABORTED if the table no longer has `last` as it was: it may then
  // have gone back, and lost any change.
  absl::Status ReadAfter(std::optional<StoredToken> last,
                         const std::function<void(const StoredToken&)>& take);

 private:
  explicit TokenTable(std::unique_ptr<Database> database);

  const std::unique_ptr<Database> database_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_STORE_TOKEN_TABLE_H_
