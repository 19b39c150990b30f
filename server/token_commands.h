// The commands that make, import, list and revoke tokens. They print tokens and
// lists to standard output, and the rest to standard error.
#ifndef RIGCAL_SERVER_TOKEN_COMMANDS_H_
#define RIGCAL_SERVER_TOKEN_COMMANDS_H_

#include "absl/status/status.h"
#include "rigcal/server/options.h"

namespace rigcal::server {

absl::Status MakeTokens(const Options& options);
absl::Status ImportTokens(const Options& options);
absl::Status ListTokens(const Options& options);
absl::Status RevokeTokens(const Options& options);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_TOKEN_COMMANDS_H_
