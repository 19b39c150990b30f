#include "rigcal/client/cli/replay.h"

#include <utility>

#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/json.h"
#include "rigcal/client/cli/server_access.h"
#include "rigcal/client/cli/text.h"
#include "rigcal/client/formats/rig_file.h"

namespace rigcal::cli {
namespace {

client::RigEvent AsRecord(const Event& event) {
  client::RigEvent record;
  record.type = Name(event.type);
  record.estimate_sequence = event.estimate_sequence;
  record.data_time_ns = event.data_time_ns;
  record.code = event.code;
  record.imu_id = event.imu_id;
  record.message = event.message;
  return record;
}

}  // namespace

formats::InputOptions InputOptionsOf(const Flags& flags, Console& console) {
  formats::InputOptions options = flags.input;
  options.warn = [&console](const std::string& text) { console.Warn(text); };
  options.on_open_progress = [&console](double fraction) {
    if (console.ProgressIsDue()) console.ShowProgress(fraction, "finding IMUs");
  };
  return options;
}

absl::StatusOr<Input> OpenInput(const Flags& flags, Console& console) {
  const formats::InputOptions options = InputOptionsOf(flags, console);
  if (flags.rig_files.empty()) {
    // Before a long search through a bag.
    const absl::Status usage = formats::CheckOdometry(options, options.vehicle);
    if (!usage.ok()) return usage;
  }
  auto recording = formats::Recording::OpenAny(options);
  if (!recording.ok()) return recording.status();
  auto config = formats::LoadUsableConfig(flags.rig_files, *recording, options);
  if (!config.ok()) return config.status();
  return Input{*std::move(recording), *std::move(config)};
}

absl::Status Replay(
    Input& input,
    const std::function<absl::Status(const formats::Slice&)>& take) {
  if (input.live()) CatchInterrupts();
  formats::Slice slice;
  while (!Interrupted()) {
    const absl::StatusOr<bool> more = input.recording.Read(slice);
    if (absl::IsCancelled(more.status())) continue;
    if (!more.ok() || !*more) return more.status();
    if (absl::Status taken = take(slice); !taken.ok()) return taken;
  }
  return absl::OkStatus();
}

std::string ProgressLabel(double elapsed_s, CalibrationState state) {
  return Duration(elapsed_s) + " of data  " + std::string(Name(state));
}

RunPrinter::RunPrinter(const Flags& flags, Console& console)
    : flags_(flags),
      console_(console),
      table_(TableOptionsOf(flags, console)) {}

absl::Status RunPrinter::OnUpdate(const Update& update) {
  if (!flags_.updates) return absl::OkStatus();
  printed_sequence_ = update.estimate.sequence;
  if (flags_.json) {
    return console_.Print(JsonLine(update.estimate, flags_.rig_id));
  }
  std::string text = EstimateLine(update.estimate, "", table_.color);
  for (const Event& event : update.events) {
    text += EventLine(AsRecord(event), "");
  }
  return console_.Print(text);
}

absl::Status RunPrinter::OnEnd(const Estimate& estimate) {
  if (!flags_.json) {
    return console_.Print((printed_sequence_.has_value() ? "\n" : "") +
                          EstimateTable(estimate, table_));
  }
  if (printed_sequence_ == estimate.sequence) return absl::OkStatus();
  return console_.Print(JsonLine(estimate, flags_.rig_id));
}

}  // namespace rigcal::cli
