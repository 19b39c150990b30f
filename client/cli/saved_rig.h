// One run of `rigcal calibrate --state`.
#ifndef RIGCAL_CLIENT_CLI_SAVED_RIG_H_
#define RIGCAL_CLIENT_CLI_SAVED_RIG_H_

#include <memory>
#include <optional>

#include "absl/status/statusor.h"
#include "rigcal/client/cli/console.h"
#include "rigcal/client/cli/flags.h"
#include "rigcal/client/cli/online.h"
#include "rigcal/client/cli/replay.h"
#include "rigcal/client/cli/state_file.h"
#include "rigcal/core/calibrator.h"

namespace rigcal::cli {

class SavedRig {
 public:
  // Reads the file, or starts a new rig if there is none, and opens the inputs.
  // Unless the run only shows the rig, no other can change the file meanwhile.
  static absl::StatusOr<SavedRig> Open(const Flags& flags, Console& console);

  // Changes the parts, takes the samples and accepts, as far as the flags ask.
  absl::Status Run(const UpdateSink& sink);
  // Replaces the file, and says what became of the samples.
  absl::Status Finish() const;

  const Calibrator& calibrator() const { return calibrator_; }

 private:
  SavedRig(const Flags& flags, Console& console,
           std::unique_ptr<StateFileWriter> writer, Calibrator calibrator,
           std::optional<Input> input, RigConfig config);

  absl::Status TakeConfig(const UpdateSink& sink);
  absl::Status TakeSamples(Input& input, const UpdateSink& sink);
  absl::Status Accept(const UpdateSink& sink);

  const Flags& flags_;
  Console& console_;
  // Null if the run changes nothing.
  std::unique_ptr<StateFileWriter> writer_;
  Calibrator calibrator_;
  std::optional<Input> input_;
  // What the rig is to be.
  RigConfig config_;
};

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_SAVED_RIG_H_
