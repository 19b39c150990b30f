// What the commands that talk to a server share.
#ifndef RIGCAL_CLIENT_CLI_SERVER_ACCESS_H_
#define RIGCAL_CLIENT_CLI_SERVER_ACCESS_H_

#include <chrono>
#include <functional>
#include <string>

#include "absl/status/statusor.h"
#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/console.h"
#include "rigcal/client/cli/estimate_table.h"
#include "rigcal/client/cli/flags.h"
#include "rigcal/client/client.h"

namespace rigcal::cli {

// The flags' connection, with each loss and return of the link noted.
client::ConnectionOptions ConnectionOf(const Flags& flags, Console& console);
TableOptions TableOptionsOf(const Flags& flags, const Console& console);

// Also checks --id and --trip, so that whatever fails later is no wrong usage.
absl::StatusOr<client::Client> ClientOf(const Flags& flags);

// A call's status as a command's, with a remedy where the flags offer one.
absl::Status FromServer(const absl::Status& status, const Flags& flags);

// Waits for as long as --wait says, and notes what for. `connect` is an
// uploader's or a watcher's WaitUntilConnected().
absl::Status AwaitServer(
    const std::function<absl::Status(std::chrono::milliseconds)>& connect,
    const Flags& flags, Console& console);

// The rig's config: with --rig, what an upload of all its IMUs and of --add's
// would send, and otherwise the stored one.
absl::StatusOr<RigConfig> FetchConfig(const client::Client& client,
                                      const Flags& flags, Console& console);

// The rig's current estimate or, with --accepted, its accepted one.
absl::StatusOr<Estimate> FetchEstimate(const Flags& flags);

// As a table, or with --json as a line.
Outcome PrintEstimate(const Estimate& estimate, const Flags& flags,
                      Console& console);
// CANCELLED if someone is at the terminal and says no. --yes does not ask.
absl::Status Confirm(const std::string& question, const Flags& flags,
                     Console& console);

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_SERVER_ACCESS_H_
