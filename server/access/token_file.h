// The file of --tokens: a TokenLine on each line. Empty lines and those that
// begin with '#' are ignored.
#ifndef RIGCAL_SERVER_ACCESS_TOKEN_FILE_H_
#define RIGCAL_SERVER_ACCESS_TOKEN_FILE_H_

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/server/access/token_line.h"

namespace rigcal::server {

// Creates the file if need be.
absl::Status AppendToTokenFile(const std::string& path,
                               std::span<const TokenLine> lines);
// Fails at the first line that is not a valid token's.
absl::StatusOr<std::vector<TokenLine>> ReadTokenFile(const std::string& path);
// For a server that starts: waits a moment while the file has just been written
// and is empty or ends within a line.
void AwaitRewrite(const std::string& path);

// Follows a file that may be rewritten in place, and so be empty or cut short
// for a moment. A whole line counts at once. A token that is missing is revoked
// once the file has stood still, or, if it keeps changing, a little later. A
// file that cannot be read leaves the tokens as they were.
class TokenFile {
 public:
  using Clock = std::chrono::steady_clock;

  explicit TokenFile(std::string path) : path_(std::move(path)) {}

  // Takes in what has changed or become due. For one thread at a time. It
  // reports a failure once.
  absl::Status Follow(Clock::time_point now);

  // NOT_FOUND, or UNAVAILABLE if that is too early to say. Thread-safe. It
  // never waits for Follow(), and reads little of the file.
  absl::StatusOr<TokenLine> Find(const TokenHash& hash);

  // Grows when a token loses its grant, or gets another.
  uint64_t generation() const { return generation_; }

 private:
  // Inode, size and time of change.
  using Identity = std::array<int64_t, 4>;
  using Times =
      std::unordered_map<TokenHash, Clock::time_point, TokenHash::Hasher>;

  Identity Identify() const;
  absl::Status Load(const Identity& identity, Clock::time_point now);
  // Adds those of `known` that `fresh` lacks, while their time lasts. Returns
  // whether any has lost its grant.
  bool CarryOver(const TokenMap& known, Clock::time_point now, TokenMap& fresh,
                 Times& missing_since);
  absl::StatusOr<TokenLine> FindInTail(const TokenHash& hash);

  const std::string path_;
  std::atomic<uint64_t> generation_ = 0;

  // Follow() alone changes the first three, and reads them without the lock.
  std::mutex mutex_;
  TokenMap tokens_;
  std::optional<Identity> identity_;
  // Of a last line without its newline, which may be half written.
  std::optional<TokenHash> unfinished_;
  // Those that Find() has met before Follow().
  TokenMap early_;

  // For Follow() alone.
  Times missing_since_;
  Clock::time_point still_at_;
  Clock::time_point due_ = Clock::time_point::max();
};

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_ACCESS_TOKEN_FILE_H_
