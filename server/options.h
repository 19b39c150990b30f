// What rigcal-server is told by its flags and its environment.
#ifndef RIGCAL_SERVER_OPTIONS_H_
#define RIGCAL_SERVER_OPTIONS_H_

#include <cstdint>
#include <optional>
#include <string>
#include <variant>

#include "absl/status/status.h"
#include "rigcal/server/access/grant.h"
#include "rigcal/server/log.h"
#include "rigcal/server/rigs/fleet_options.h"
#include "rigcal/server/rpc/endpoint_options.h"

namespace rigcal::server {

inline constexpr int kExitFailed = 1;
inline constexpr int kExitUsage = 2;

// For the commands on tokens. `rigcal-server COMMAND --help` describes each.
struct TokenArguments {
  Grant grant = {.name = "unnamed"};
  // Of rigs' ids for kToken, and of tokens for kImportTokens.
  std::string file;
  std::string hash;
  bool keep_newest = false;
};

struct Options {
  enum class Command {
    kServe,
    kToken,
    kImportTokens,
    kListTokens,
    kRevokeToken,
    kHealthCheck
  };
  Command command = Command::kServe;

  FleetOptions fleet;
  EndpointOptions endpoint;
  std::string http_address;
  int metrics_max_rigs = 1000;
  // Else the process finds out what it may take.
  std::optional<int64_t> max_memory_bytes;
  bool insecure = false;
  LogLevel log_level = LogLevel::kInfo;
  TokenArguments tokens;

  // Refuses, among other things, to open the service to a network unguarded.
  absl::Status ValidateForServing() const;
};

// Or the exit status, once it has printed the help or what is wrong.
std::variant<Options, int> ParseOptions(int argc, const char* const* argv);

}  // namespace rigcal::server

#endif  // RIGCAL_SERVER_OPTIONS_H_
