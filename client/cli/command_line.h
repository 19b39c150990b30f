#ifndef RIGCAL_CLIENT_CLI_COMMAND_LINE_H_
#define RIGCAL_CLIENT_CLI_COMMAND_LINE_H_

#include <string>

#include "absl/status/statusor.h"
#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/flags.h"

namespace rigcal::cli {

struct Invocation {
  // Null if the user asked only for `text`: help, or the version.
  Command command = nullptr;
  Flags flags;
  std::string text;
};

// Also reads the flags that the environment may set. An error is
// INVALID_ARGUMENT.
absl::StatusOr<Invocation> ParseCommandLine(int argc, const char* const* argv);

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_COMMAND_LINE_H_
