#include "rigcal/client/cli/saved_rig.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/next_config.h"
#include "rigcal/client/cli/tally_text.h"
#include "rigcal/proto/upload.h"

namespace rigcal::cli {
namespace {

// A pipe cannot be read again, and may end with the vehicle's power.
constexpr double kLiveSavePeriodS = 60;

bool ChangesParts(const Flags& flags) {
  return !flags.remove_imus.empty() || !flags.replace_imus.empty();
}

bool OnlyShows(const Flags& flags) {
  return flags.input.inputs.empty() && flags.rig_files.empty() &&
         flags.input.base.empty() && !flags.state.accept &&
         !ChangesParts(flags);
}

// Whether it alters what the file holds, in a way that the last estimate may
// not show.
bool IsLasting(EventType type) {
  using enum EventType;
  return type == kMountMoved || type == kAccepted || type == kReset ||
         type == kImuAdded || type == kImuRemoved || type == kImuReplaced ||
         type == kBaseChanged;
}

}  // namespace

SavedRig::SavedRig(const Flags& flags, Console& console,
                   std::unique_ptr<StateFileWriter> writer,
                   Calibrator calibrator, std::optional<Input> input,
                   RigConfig config)
    : flags_(flags),
      console_(console),
      writer_(std::move(writer)),
      calibrator_(std::move(calibrator)),
      input_(std::move(input)),
      config_(std::move(config)) {}

absl::StatusOr<SavedRig> SavedRig::Open(const Flags& flags, Console& console) {
  if (absl::Status valid = ValidateId(flags.trip_id, "--trip");
      !flags.trip_id.empty() && !valid.ok())
    return valid;
  const std::string& path = flags.state.file;
  absl::StatusOr<std::unique_ptr<StateFileWriter>> writer = nullptr;
  if (!OnlyShows(flags)) writer = StateFileWriter::Lock(path);
  if (!writer.ok()) return writer.status();

  const bool has_inputs = !flags.input.inputs.empty();
  absl::StatusOr<Calibrator> saved = ReadStateFile(path);
  if (absl::IsNotFound(saved.status()) && has_inputs && !ChangesParts(flags)) {
    absl::StatusOr<Input> input = OpenInput(flags, console);
    if (!input.ok()) return input.status();
    const RigConfig config = input->config;
    absl::StatusOr<Calibrator> fresh = Calibrator::Create(config);
    if (!fresh.ok()) return AsFailure(fresh.status());
    console.Note("starting a new rig in " + path);
    return SavedRig(flags, console, *std::move(writer), *std::move(fresh),
                    *std::move(input), config);
  }
  if (!saved.ok()) return saved.status();

  formats::InputOptions options = InputOptionsOf(flags, console);
  if (absl::Status same = CheckVehicle(saved->config(), options.vehicle, flags);
      !same.ok())
    return same;
  options.vehicle = saved->config().vehicle;
  if (!options.odometry.empty() && options.vehicle == Vehicle::kNone) {
    return absl::InvalidArgumentError(
        "--odometry is a vehicle's speed, and the rig in " + path +
        " has no vehicle");
  }
  std::optional<Input> input;
  std::span<const formats::ImuSource> sources;
  if (has_inputs) {
    auto recording = formats::Recording::Open(options);
    if (!recording.ok()) return recording.status();
    if (options.vehicle != Vehicle::kNone) recording->SuggestOdometry();
    input = Input{*std::move(recording), {}};
    sources = input->recording.imus();
  }
  absl::StatusOr<RigConfig> config =
      NextConfig(saved->config(), sources, flags, options.warn);
  if (!config.ok()) return config.status();
  return SavedRig(flags, console, *std::move(writer), *std::move(saved),
                  std::move(input), *std::move(config));
}

absl::Status SavedRig::Run(const UpdateSink& sink) {
  const bool prints_events = flags_.updates && !flags_.json;
  const UpdateSink noting = [&](const Update& update) {
    for (const Event& event : update.events) {
      if (prints_events || !IsLasting(event.type)) continue;
      console_.Note(
          absl::StrCat(std::string(Name(event.type)), ": ", event.message));
    }
    return sink(update);
  };
  absl::Status status = TakeConfig(noting);
  if (status.ok() && input_.has_value()) status = TakeSamples(*input_, noting);
  if (status.ok() && flags_.state.accept) status = Accept(noting);
  return status;
}

absl::Status SavedRig::TakeConfig(const UpdateSink& sink) {
  if (config_.tolerances != calibrator_.config().tolerances ||
      config_.drift_thresholds != calibrator_.config().drift_thresholds) {
    const absl::Status set =
        calibrator_.SetLimits(config_.tolerances, config_.drift_thresholds);
    if (!set.ok()) return AsFailure(set);
    console_.Note(
        "the rig file's tolerances and thresholds replace the saved ones");
  }
  if (config_ == calibrator_.config() && flags_.replace_imus.empty())
    return absl::OkStatus();
  const absl::StatusOr<Update> changed =
      calibrator_.ChangeParts(config_, flags_.replace_imus);
  if (changed.ok()) return sink(*changed);
  return absl::FailedPreconditionError(
      absl::StrCat("cannot change the rig in ", flags_.state.file, ": ",
                   changed.status().message()));
}

absl::Status SavedRig::TakeSamples(Input& input, const UpdateSink& sink) {
  calibrator_.BeginLog();
  if (!flags_.trip_id.empty()) {
    const auto flushed = calibrator_.BeginTrip(flags_.trip_id);
    if (!flushed.ok()) return flushed.status();
    if (absl::Status sunk = Deliver(*flushed, sink); !sunk.ok()) return sunk;
  }
  double saved_at_s = 0;
  return CalibrateOnline(
      input, calibrator_, console_, sink, [&](const formats::Slice& slice) {
        if (!input.live() || slice.elapsed_s < saved_at_s + kLiveSavePeriodS)
          return absl::OkStatus();
        saved_at_s = slice.elapsed_s;
        return writer_->Write(calibrator_);
      });
}

absl::Status SavedRig::Accept(const UpdateSink& sink) {
  const absl::StatusOr<Update> accepted = calibrator_.Accept();
  if (accepted.ok()) return sink(*accepted);
  return absl::FailedPreconditionError(absl::StrCat(
      "cannot accept: ", accepted.status().message(),
      input_.has_value() ? ". To keep these samples, run it without --accept"
                         : ""));
}

absl::Status SavedRig::Finish() const {
  if (writer_ == nullptr) return absl::OkStatus();
  absl::Status written = writer_->Write(calibrator_);
  if (written.ok() && input_.has_value())
    console_.Note(DescribeTally(calibrator_.tally()));
  return written;
}

}  // namespace rigcal::cli
