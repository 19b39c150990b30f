// The subcommands of rigcal.
#ifndef RIGCAL_CLIENT_CLI_COMMANDS_H_
#define RIGCAL_CLIENT_CLI_COMMANDS_H_

#include "absl/status/statusor.h"
#include "rigcal/client/cli/console.h"
#include "rigcal/client/cli/flags.h"

namespace rigcal::cli {

enum class Exit {
  kDone = 0,
  kFailed = 1,
  kWrongUsage = 2,
  kNotCalibrated = 3,
};

// INVALID_ARGUMENT is wrong usage, and any other error is a failure.
using Outcome = absl::StatusOr<Exit>;
using Command = Outcome (*)(const Flags&, Console&);

inline Outcome DoneIf(const absl::Status& status) {
  return status.ok() ? Outcome(Exit::kDone) : Outcome(status);
}

// For an error that is no fault of the command line, whatever its code says.
inline absl::Status AsFailure(const absl::Status& status) {
  return absl::IsInvalidArgument(status)
             ? absl::FailedPreconditionError(status.message())
             : status;
}

Outcome Calibrate(const Flags& flags, Console& console);
Outcome Inspect(const Flags& flags, Console& console);
Outcome Simulate(const Flags& flags, Console& console);
Outcome Export(const Flags& flags, Console& console);

Outcome Stream(const Flags& flags, Console& console);
Outcome Watch(const Flags& flags, Console& console);
Outcome Get(const Flags& flags, Console& console);
Outcome List(const Flags& flags, Console& console);
Outcome History(const Flags& flags, Console& console);
Outcome Trips(const Flags& flags, Console& console);
Outcome Events(const Flags& flags, Console& console);
Outcome Accept(const Flags& flags, Console& console);
Outcome Parts(const Flags& flags, Console& console);
Outcome Pin(const Flags& flags, Console& console);
Outcome Reset(const Flags& flags, Console& console);
Outcome Delete(const Flags& flags, Console& console);

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_COMMANDS_H_
