// Takes a recording through a calibrator, a second at a time.
#ifndef RIGCAL_CLIENT_CLI_ONLINE_H_
#define RIGCAL_CLIENT_CLI_ONLINE_H_

#include <functional>
#include <span>

#include "absl/status/status.h"
#include "rigcal/client/cli/console.h"
#include "rigcal/client/cli/replay.h"
#include "rigcal/core/calibrator.h"

namespace rigcal::cli {

using UpdateSink = std::function<absl::Status(const Update&)>;

absl::Status Deliver(std::span<const Update> updates, const UpdateSink& sink);

void ShowProgress(const Input& input, const formats::Slice& slice,
                  const Estimate& estimate, Console& console);

// Reads the input to its end, and flushes. Each of its IMUs must be one of the
// calibrator's, by name. `after_slice` may be empty.
absl::Status CalibrateOnline(
    Input& input, Calibrator& calibrator, Console& console,
    const UpdateSink& sink,
    const std::function<absl::Status(const formats::Slice&)>& after_slice = {});

}  // namespace rigcal::cli

#endif  // RIGCAL_CLIENT_CLI_ONLINE_H_
