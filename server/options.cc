#include "rigcal/server/options.h"

#include <arpa/inet.h>

#include <CLI/CLI.hpp>
#include <iostream>
#include <map>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_replace.h"
#include "rigcal/server/access/token_line.h"
#include "rigcal/server/process/memory.h"
#include "rigcal/server/status_macros.h"

namespace rigcal::server {
namespace {

using std::chrono::milliseconds;

// Largest first.
constexpr std::pair<std::string_view, milliseconds> kUnits[] = {
    {"d", std::chrono::days(1)},
    {"h", std::chrono::hours(1)},
    {"m", std::chrono::minutes(1)},
    {"s", std::chrono::seconds(1)},
    {"ms", milliseconds(1)}};
// A clock's nanoseconds do not reach much further.
constexpr milliseconds kLongestDuration = std::chrono::days(36500);
// A server takes half of this before its first call.
constexpr int64_t kLeastMemoryBytes = 64 << 20;

constexpr char kFooter[] = R"(
Each flag can be set by the environment variable beside it; the flag wins.
An address other than loopback needs --tls-cert and --tls-key with --tokens,
--tokens-in-store or --tls-client-ca, or else --insecure. Logs are JSON lines on
standard error. SIGTERM stores what was received, ends all streams and exits
with 0.)";

milliseconds ParseDuration(const std::string& flag, const std::string& text) {
  const size_t digits =
      std::min(text.find_first_not_of("0123456789"), text.size());
  int64_t count = 0;
  for (const auto& [name, unit] : kUnits) {
    if (text.substr(digits) == name &&
        absl::SimpleAtoi(text.substr(0, digits), &count) && count > 0 &&
        count <= kLongestDuration / unit) {
      return count * unit;
    }
  }
  throw CLI::ValidationError(
      flag, "expected a time such as 90s, 30m, 12h or 7d, up to 36500d");
}

std::string FormatDuration(milliseconds duration) {
  for (const auto& [name, unit] : kUnits) {
    if (duration % unit == milliseconds(0)) {
      return std::to_string(duration / unit) + std::string(name);
    }
  }
  return "";
}

// Adds flags to one group of the help, each with its environment variable.
class Flags {
 public:
  Flags(CLI::App& app, std::string group)
      : app_(app), group_(std::move(group)) {}

  void Text(const std::string& flag, const char* type, std::string& value,
            const char* help) {
    Finish(app_.add_option(flag, value, help)->capture_default_str(), type);
  }
  template <typename Integer>
  void Count(const std::string& flag, Integer& value, int lowest, int highest,
             const char* help) {
    Finish(app_.add_option(flag, value, help)
               ->capture_default_str()
               ->check(CLI::Range(lowest, highest).description("")),
           "N");
  }
  void Duration(const std::string& flag, milliseconds& value,
                const char* help) {
    const auto set = [flag, &value](const std::string& text) {
      value = ParseDuration(flag, text);
    };
    Finish(app_.add_option_function<std::string>(flag, set, help)
               ->default_str(FormatDuration(value)),
           "TIME");
  }
  void Finish(CLI::Option* option, const char* type) {
    option->type_name(type)->group(group_)->envname(
        "RIGCAL_" + absl::AsciiStrToUpper(absl::StrReplaceAll(
                        option->get_lnames().front(), {{"-", "_"}})));
  }

 private:
  CLI::App& app_;
  const std::string group_;
};

void AddServiceFlags(CLI::App& app, Options& options) {
  Flags flags(app, "Service");
  flags.Text("--listen", "HOST:PORT", options.endpoint.address,
             "Where gRPC is served. Port 0 picks a free one");
  flags.Text("--store", "WHERE", options.fleet.store,
             "An SQLite file, a postgresql:// URL that replicas may share, or "
             "\"memory\"");
  flags.Text("--http", "HOST:PORT", options.http_address,
             "Serves the dashboard, metrics, liveness and readiness");
  flags.Duration("--silent-after", options.fleet.silent_after,
                 "A rig without samples for this long is RIG_SILENT");
  static const std::map<std::string, LogLevel> kLevels = {
      {"debug", LogLevel::kDebug},
      {"info", LogLevel::kInfo},
      {"warning", LogLevel::kWarning},
      {"error", LogLevel::kError}};
  const auto set_level = [&options](const std::string& name) {
    const auto level = kLevels.find(name);
    if (level == kLevels.end()) {
      throw CLI::ValidationError("--log-level",
                                 "expected debug, info, warning or error");
    }
    options.log_level = level->second;
  };
  flags.Finish(app.add_option_function<std::string>(
                      "--log-level", set_level, "debug, info, warning or error")
                   ->default_str("info"),
               "LEVEL");
}

void AddAccessFlags(CLI::App& app, Options& options) {
  Flags flags(app, "Access");
  flags.Text("--tls-cert", "FILE", options.endpoint.tls_cert,
             "The server's certificate chain, as PEM. gRPC takes a renewed one "
             "within 10 s");
  flags.Text("--tls-key", "FILE", options.endpoint.tls_key,
             "Its private key, as PEM");
  flags.Text("--tls-client-ca", "FILE", options.endpoint.tls_client_ca,
             "Mutual TLS: callers need a certificate from this authority. "
             "Without tokens, each may do everything");
  flags.Text("--tokens", "FILE", options.fleet.tokens_file,
             "Callers need a token from this file, which is reloaded when it "
             "changes. Delete a line to revoke its token");
  flags.Finish(app.add_flag("--tokens-in-store", options.fleet.tokens_in_store,
                            "Callers need a token from the store, or from "
                            "--tokens if that is given too"),
               "");
  flags.Finish(app.add_flag("--insecure", options.insecure,
                            "Serves other addresses than loopback without TLS "
                            "or credentials"),
               "");
}

void AddLimitFlags(CLI::App& app, Options& options) {
  constexpr int kPlenty = 1'000'000'000;
  FleetOptions& fleet = options.fleet;
  Flags flags(app, "Limits");
  flags.Count("--max-rigs", fleet.max_rigs, 1, kPlenty, "Rigs in the store");
  flags.Count("--max-uploads", fleet.max_uploads, 1, kPlenty,
              "Upload streams on this server");
  flags.Count("--max-watchers", fleet.max_watchers, 1, kPlenty,
              "Watch streams on this server");
  const auto set_memory = [&options](const std::string& text) {
    options.max_memory_bytes = ParseByteSize(text);
    if (options.max_memory_bytes.value_or(0) < kLeastMemoryBytes) {
      throw CLI::ValidationError(
          "--max-memory",
          "expected a size such as 512M, 2G or 2147483648, of at least 64M");
    }
  };
  flags.Finish(app.add_option_function<std::string>(
                   "--max-memory", set_memory,
                   "Streams that would not fit in this are told to retry. By "
                   "default the least of the cgroup's limit, the machine's "
                   "memory, and what ulimit -v and -d leave"),
               "SIZE");
  flags.Count("--metrics-max-rigs", options.metrics_max_rigs, 0, kPlenty,
              "Rigs that get metrics of their own");
  flags.Count("--workers", fleet.workers, 0, 1024,
              "Threads that solve. 0 is one for each core");
  flags.Duration("--unload-after", fleet.unload_after,
                 "A connected rig without batches for this long leaves memory. "
                 "One that disconnects leaves at once");
}

void AddHistoryFlags(CLI::App& app, Retention& retention) {
  Flags flags(app,
              "History (events, their estimates and accepted "
              "calibrations are kept for ever)");
  flags.Duration("--keep-seconds", retention.seconds,
                 "How long every estimate is kept");
  flags.Duration("--keep-minutes", retention.minutes,
                 "How long one estimate a minute is kept");
  flags.Duration("--keep-hours", retention.hours,
                 "How long one estimate an hour is kept");
}

CLI::App* AddCommand(CLI::App& app, Options& options, Options::Command command,
                     const char* name, const char* help) {
  return app.add_subcommand(name, help)
      ->fallthrough()
      ->callback([&options, command] { options.command = command; });
}

void AddTokenCommand(CLI::App& app, Options& options) {
  TokenArguments& arguments = options.tokens;
  CLI::App* token = AddCommand(
      app, options, Options::Command::kToken, "token",
      "Makes a token, prints it, and adds its hash to --tokens. With "
      "--tokens-in-store, or with --store alone, it adds it to the store");
  token->footer(
      "Example: rigcal-server token --tokens tokens.txt --role upload --rig "
      "truck-7");
  token
      ->add_option_function<std::string>(
          "--role",
          [&arguments](const std::string& name) {
            arguments.grant.role = ParseRole(name).value_or(Role::kRead);
          },
          "upload sends samples; read watches, lists and sees the dashboard "
          "and metrics; admin does both, and accepts, pins, changes parts, "
          "resets and deletes")
      ->required()
      ->check(CLI::IsMember({"upload", "read", "admin"}));
  CLI::Option* rig =
      token
          ->add_option("--rig", arguments.grant.rigs,
                       "A rig's id, 'PREFIX*', or '*' for all. May be repeated")
          ->allow_extra_args(false);
  CLI::Option* name = token->add_option("--name", arguments.grant.name,
                                        "Whose it is, for lists and the log");
  token
      ->add_option("--each-rig", arguments.file,
                   "Makes a token for each id in this file, named after the "
                   "rig, and prints the id, a tab and the token on each line")
      ->type_name("FILE")
      ->excludes(rig, name);
}

void AddCommands(CLI::App& app, Options& options) {
  using Command = Options::Command;
  TokenArguments& arguments = options.tokens;
  app.require_subcommand(0, 1);
  AddTokenCommand(app, options);
  AddCommand(app, options, Command::kImportTokens, "import-tokens",
             "Adds the tokens of a tokens file to --store")
      ->add_option("FILE", arguments.file)
      ->required();
  AddCommand(
      app, options, Command::kListTokens, "list-tokens",
      "Prints the valid tokens in --store as a tokens file, oldest first");
  CLI::App* revoke =
      AddCommand(app, options, Command::kRevokeToken, "revoke-token",
                 "Revokes tokens in --store, which ends their streams");
  CLI::App* which = revoke->add_option_group("Which")->require_option(1);
  CLI::Option* name =
      which->add_option("--name", arguments.grant.name, "All of this name");
  which->add_option("--hash", arguments.hash, "One, as list-tokens prints it");
  revoke
      ->add_flag("--keep-newest", arguments.keep_newest,
                 "Spares the one of that name that was added last")
      ->needs(name);
  AddCommand(app, options, Command::kHealthCheck, "health-check",
             "Exits with 0 if the server that has the same flags or "
             "environment is ready, else with 1");
}

bool IsLoopback(const std::string& host) {
  in_addr address = {};
  return host == "localhost" || host == "[::1]" ||
         (inet_pton(AF_INET, host.c_str(), &address) == 1 &&
          ntohl(address.s_addr) >> 24 == IN_LOOPBACKNET);
}

absl::Status CheckAddress(const std::string& flag, const std::string& address,
                          bool may_face_network) {
  const size_t colon = address.rfind(':');
  uint32_t port = 0;
  if (colon == std::string::npos || colon == 0 ||
      !absl::SimpleAtoi(address.substr(colon + 1), &port) ||
      port > UINT16_MAX) {
    return absl::InvalidArgumentError(
        flag + " is \"" + address +
        "\", expected HOST:PORT such as 127.0.0.1:50051");
  }
  if (may_face_network || IsLoopback(address.substr(0, colon))) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      flag + " " + address +
      " is open to the network, so it needs --tls-cert and --tls-key with "
      "--tokens, --tokens-in-store or --tls-client-ca. On a network that you "
      "trust, give "
      "--insecure instead");
}

}  // namespace

absl::Status Options::ValidateForServing() const {
  const bool has_tls = !endpoint.tls_cert.empty();
  const bool has_client_ca = !endpoint.tls_client_ca.empty();
  if (has_tls == endpoint.tls_key.empty()) {
    return absl::InvalidArgumentError("--tls-cert and --tls-key go together");
  }
  if (has_client_ca && !has_tls) {
    return absl::InvalidArgumentError(
        "--tls-client-ca needs --tls-cert and --tls-key");
  }
  if (fleet.tokens_in_store && fleet.store == "memory") {
    return absl::InvalidArgumentError(
        "--tokens-in-store needs a --store that is a file or a database");
  }
  const bool has_tokens = fleet.tokens_in_store || !fleet.tokens_file.empty();
  const bool may_face_network =
      insecure || (has_tls && (has_client_ca || has_tokens));
  RIGCAL_RETURN_IF_ERROR(
      CheckAddress("--listen", endpoint.address, may_face_network));
  if (http_address.empty()) return absl::OkStatus();
  return CheckAddress("--http", http_address, may_face_network);
}

std::variant<Options, int> ParseOptions(int argc, const char* const* argv) {
  Options options;
  CLI::App app(
      "Keeps the IMUs of each rig in a fleet calibrated to each other.",
      "rigcal-server");
  app.set_version_flag("--version", "rigcal-server " RIGCAL_VERSION);
  app.option_defaults()->take_last();
  app.footer(kFooter);
  AddServiceFlags(app, options);
  AddAccessFlags(app, options);
  AddLimitFlags(app, options);
  AddHistoryFlags(app, options.fleet.retention);
  app.option_defaults()->multi_option_policy(CLI::MultiOptionPolicy::Throw);
  AddCommands(app, options);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kExitUsage;
  }
  absl::Status valid;
  if (options.command == Options::Command::kServe) {
    valid = options.ValidateForServing();
  } else if (options.command == Options::Command::kToken &&
             options.fleet.tokens_file.empty()) {
    options.fleet.tokens_in_store |= app.count("--store") > 0;
    if (!options.fleet.tokens_in_store) {
      valid = absl::InvalidArgumentError(
          "token needs --tokens FILE, or --store WHERE");
    }
  }
  if (valid.ok()) return options;
  std::cerr << valid.message() << "\n";
  return kExitUsage;
}

}  // namespace rigcal::server
