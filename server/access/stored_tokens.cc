#include "rigcal/server/access/stored_tokens.h"

#include "rigcal/server/log.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {

absl::Status StoredTokens::Follow() {
  const Clock::time_point began = Clock::now();
  TokenMap changes;
  std::optional<StoredToken> last = last_;
  bool has_revoked = false;
  const auto take = [&](const StoredToken& row) {
    last = row;
    has_revoked |= row.revoked;
    if (auto line = TokenLine::Parse(row.hash + "\t" + row.rest)) {
      changes[line->hash] = row.revoked ? "" : std::move(line->rest);
    }
  };
  absl::Status read = table_->ReadAfter(last_, take);
  const bool replaces_all = !last_ || absl::IsAborted(read);
  if (absl::IsAborted(read)) {
    changes.clear();
    last.reset();
    has_revoked = true;
    read = table_->ReadAfter(std::nullopt, take);
  }
  RIGCAL_RETURN_IF_ERROR(read);
  last_ = std::move(last);
  if (!changes.empty()) {
    Log(replaces_all ? LogLevel::kInfo : LogLevel::kDebug,
        "stored tokens loaded", {{"count", std::to_string(changes.size())}});
  }

  if (!replaces_all) {
    for (auto& [hash, rest] : changes) {
      const std::lock_guard lock(mutex_);
      tokens_[hash] = std::move(rest);
    }
  }
  const std::lock_guard lock(mutex_);
  if (replaces_all) tokens_.swap(changes);
  read_at_ = began;
  if (has_revoked) ++generation_;
  return absl::OkStatus();
}

absl::StatusOr<TokenLine> StoredTokens::Find(const TokenHash& hash) {
  const std::lock_guard lock(mutex_);
  if (const auto found = tokens_.find(hash); found != tokens_.end()) {
    if (!found->second.empty()) return TokenLine{hash, found->second};
    return absl::UnauthenticatedError("the token was revoked");
  }
  if (Clock::now() - read_at_ < kTokenSpreadTime)
    return absl::NotFoundError("");
  return absl::UnavailableError(
      "this server does not know the token, and its store is away or slow: try "
      "again");
}

}  // namespace rigcal::server
