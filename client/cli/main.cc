#include <cstdlib>
#include <string>

#include "rigcal/client/cli/command_line.h"
#include "rigcal/client/cli/console.h"

namespace rigcal::cli {
namespace {

Outcome Run(int argc, const char* const* argv, Console& console) {
  const absl::StatusOr<Invocation> invocation = ParseCommandLine(argc, argv);
  if (!invocation.ok()) return invocation.status();
  if (invocation->command == nullptr) {
    return DoneIf(console.Print(invocation->text));
  }
  return invocation->command(invocation->flags, console);
}

Exit Main(int argc, const char* const* argv) {
  // Failures are reported in plain words; gRPC's own log is there on request.
  setenv("GRPC_VERBOSITY", "NONE", /*replace=*/0);
  Console console;
  const Outcome outcome = Run(argc, argv, console);
  if (outcome.ok()) return *outcome;
  const std::string message(outcome.status().message());
  console.Note(message);
  return absl::IsInvalidArgument(outcome.status()) ? Exit::kWrongUsage
                                                   : Exit::kFailed;
}

}  // namespace
}  // namespace rigcal::cli

int main(int argc, char** argv) {
  return static_cast<int>(rigcal::cli::Main(argc, argv));
}
