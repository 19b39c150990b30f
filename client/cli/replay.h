// What calibrate and stream share, so that both feed the estimator alike and
// print alike.
#ifndef RIGCAL_CLIENT_CLI_REPLAY_H_
#define RIGCAL_CLIENT_CLI_REPLAY_H_

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "rigcal/client/cli/console.h"
#include "rigcal/client/cli/estimate_table.h"
#include "rigcal/client/cli/flags.h"
#include "rigcal/client/formats/recording.h"
#include "rigcal/core/rig_config.h"

namespace rigcal::cli {

// The flags' input options, with warnings and progress sent to the console.
formats::InputOptions InputOptionsOf(const Flags& flags, Console& console);

struct Input {
  formats::Recording recording;
  RigConfig config;

  // Whether samples come from a pipe, which may never end.
  bool live() const { return !recording.progress().has_value(); }
};

absl::StatusOr<Input> OpenInput(const Flags& flags, Console& console);

// Hands over each slice until the input ends or `take` fails. Ctrl-C is an
// orderly end for live input, and ends the process for a file.
absl::Status Replay(
    Input& input,
    const std::function<absl::Status(const formats::Slice&)>& take);

// "38 s of data  CONVERGING", for the progress bar.
std::string ProgressLabel(double elapsed_s, CalibrationState state);

// Prints a run's estimates as --json and --updates ask.
class RunPrinter {
 public:
  RunPrinter(const Flags& flags, Console& console);

  absl::Status OnUpdate(const Update& update);
  absl::Status OnEnd(const Estimate& estimate);

 private:
  const Flags& flags_;
  Console& console_;
  const TableOptions table_;
  std::optional<uint64_t> printed_sequence_;
};

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_REPLAY_H_
