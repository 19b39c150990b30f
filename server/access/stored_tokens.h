// A server's copy of the tokens in its store.
#ifndef RIGCAL_SERVER_ACCESS_STORED_TOKENS_H_
#define RIGCAL_SERVER_ACCESS_STORED_TOKENS_H_

#include <atomic>
#include <chrono>
#include <memory>
#include <mutex>
#include <optional>

#include "absl/status/statusor.h"
#include "rigcal/server/access/token_line.h"
#include "rigcal/server/store/token_table.h"

namespace rigcal::server {

// A new token is shown only this long after it was stored. So a server that has
// read the store since this long ago can call every other token unknown.
inline constexpr std::chrono::milliseconds kTokenSpreadTime{750};

class StoredTokens {
 public:
  explicit StoredTokens(std::unique_ptr<TokenTable> table)
      : table_(std::move(table)) {}

  // Reads what has changed, for one thread at a time. An error leaves the
  // tokens as they were.
  absl::Status Follow();

  // UNAUTHENTICATED if it was revoked. NOT_FOUND, or UNAVAILABLE if the store
  // has not been read of late. Thread-safe, and never waits for the store.
  absl::StatusOr<TokenLine> Find(const TokenHash& hash);

  // Grows when a token may have lost its grant.
  uint64_t generation() const { return generation_; }

 private:
  using Clock = std::chrono::steady_clock;

  const std::unique_ptr<TokenTable> table_;
  std::optional<StoredToken> last_;
  std::atomic<uint64_t> generation_ = 0;

  std::mutex mutex_;
  // Empty for one that was revoked.
  TokenMap tokens_;
  // When the last read that succeeded began.
  Clock::time_point read_at_;
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_ACCESS_STORED_TOKENS_H_
