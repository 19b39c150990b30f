#include "rigcal/server/access/tokens.h"

#include <atomic>
#include <functional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "rigcal/server/access/stored_tokens.h"
#include "rigcal/server/access/token_file.h"
#include "rigcal/server/log.h"
#include "rigcal/server/rigs/thread_pool.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {

// Follows one source on a thread of its own, so that it holds up nothing else.
class Tokens::Follower {
 public:
  explicit Follower(std::function<absl::Status()> follow)
      : follow_(std::move(follow)) {}

  void Wake() {
    if (is_busy_.exchange(true)) return;
    thread_.Post([this] {
      const absl::Status status = follow_();
      if (std::exchange(last_status_, status) != status && !status.ok()) {
        Log(LogLevel::kError, "tokens not reloaded",
            {{"error", absl::StrCat(status.message())}});
      }
      is_busy_ = false;
    });
  }

 private:
  const std::function<absl::Status()> follow_;
  std::atomic<bool> is_busy_ = false;
  absl::Status last_status_;
  ThreadPool thread_{"tokens", 1};
};

absl::Status CheckRig(const Grant& grant, const std::string& rig_id) {
  if (grant.Covers(rig_id)) return absl::OkStatus();
  return absl::PermissionDeniedError("this token is not for rig \"" + rig_id +
                                     "\"");
}

Tokens::Tokens() = default;
Tokens::~Tokens() = default;

absl::StatusOr<std::unique_ptr<Tokens>> Tokens::Open(
    const FleetOptions& options) {
  std::unique_ptr<Tokens> tokens(new Tokens());
  if (!options.tokens_file.empty()) {
    AwaitRewrite(options.tokens_file);
    tokens->file_ = std::make_unique<TokenFile>(options.tokens_file);
    const auto follow = [file = tokens->file_.get()] {
      return file->Follow(TokenFile::Clock::now());
    };
    if (const absl::Status status = follow(); !status.ok()) {
      return absl::FailedPreconditionError(
          absl::StrCat("--tokens ", status.message(),
                       ". `rigcal-server token` makes the file"));
    }
    tokens->followers_.push_back(std::make_unique<Follower>(follow));
  }
  if (options.tokens_in_store) {
    auto table = TokenTable::Open(options.store);
    absl::Status status = table.status();
    if (status.ok()) {
      tokens->stored_ = std::make_unique<StoredTokens>(*std::move(table));
      status = tokens->stored_->Follow();
    }
    if (!status.ok()) {
      return absl::Status(status.code(),
                          absl::StrCat("--store: ", status.message()));
    }
    tokens->followers_.push_back(std::make_unique<Follower>(
        std::bind_front(&StoredTokens::Follow, tokens->stored_.get())));
  }
  return tokens;
}

void Tokens::Reload() {
  for (const auto& follower : followers_) follower->Wake();
}

uint64_t Tokens::generation() const {
  return (file_ ? file_->generation() : 0) +
         (stored_ ? stored_->generation() : 0);
}

// The store has the last word, so that a token which was imported can be
// revoked while the file still lists it.
absl::StatusOr<TokenLine> Tokens::Find(const TokenHash& hash) {
  if (stored_ == nullptr) return file_->Find(hash);
  absl::StatusOr<TokenLine> stored = stored_->Find(hash);
  if (file_ == nullptr || stored.ok() ||
      absl::IsUnauthenticated(stored.status())) {
    return stored;
  }
  absl::StatusOr<TokenLine> filed = file_->Find(hash);
  return absl::IsNotFound(filed.status()) ? stored : filed;
}

absl::StatusOr<Grant> Tokens::Authorize(std::string_view token, Role role) {
  if (followers_.empty()) return Grant{Role::kAdmin, {"*"}, ""};
  if (token.empty()) {
    return absl::UnauthenticatedError(
        "this server needs a token, as \"authorization: Bearer TOKEN\"");
  }
  const absl::StatusOr<TokenLine> line = Find(TokenHash::Of(token));
  if (absl::IsNotFound(line.status())) {
    return absl::UnauthenticatedError("the token is unknown, or was revoked");
  }
  RIGCAL_RETURN_IF_ERROR(line.status());
  Grant grant = line->ToGrant();
  if (grant.role != role && grant.role != Role::kAdmin) {
    return absl::PermissionDeniedError(
        absl::StrCat("this needs a token with the role ", RoleName(role),
                     ", not ", RoleName(grant.role)));
  }
  return grant;
}

}  // namespace rigcal::server
