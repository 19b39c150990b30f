#include "rigcal/client/cli/online.h"

#include <algorithm>
#include <vector>

namespace rigcal::cli {

absl::Status Deliver(std::span<const Update> updates, const UpdateSink& sink) {
  absl::Status status;
  for (const Update& update : updates) status.Update(sink(update));
  return status;
}

void ShowProgress(const Input& input, const formats::Slice& slice,
                  const Estimate& estimate, Console& console) {
  if (!console.ProgressIsDue()) return;
  console.ShowProgress(input.recording.progress(),
                       ProgressLabel(slice.elapsed_s, estimate.health.state));
}

absl::Status CalibrateOnline(
    Input& input, Calibrator& calibrator, Console& console,
    const UpdateSink& sink,
    const std::function<absl::Status(const formats::Slice&)>& after_slice) {
  // In the rig's order, so that the order of the inputs changes nothing.
  const std::vector<formats::ImuSource>& sources = input.recording.imus();
  std::vector<size_t> source_of;
  for (const ImuConfig& imu : calibrator.config().imus) {
    source_of.push_back(
        std::ranges::find(sources, imu.id, &formats::ImuSource::name) -
        sources.begin());
  }
  const absl::Status read = Replay(input, [&](const formats::Slice& slice) {
    absl::Status status;
    if (!slice.speeds.empty()) calibrator.AddSpeeds(slice.speeds);
    for (int imu = 0; imu < std::ssize(source_of); ++imu) {
      const size_t source = source_of[imu];
      if (source == sources.size() || slice.samples[source].empty()) continue;
      status.Update(calibrator.AddSamples(imu, slice.samples[source]));
    }
    status.Update(Deliver(calibrator.Process(), sink));
    ShowProgress(input, slice, calibrator.estimate(), console);
    return status.ok() && after_slice ? after_slice(slice) : status;
  });
  return read.ok() ? Deliver(calibrator.Flush(), sink) : read;
}

}  // namespace rigcal::cli
