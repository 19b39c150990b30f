// rigcal calibrate and rigcal inspect.
#include <filesystem>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/files.h"
#include "rigcal/client/cli/online.h"
#include "rigcal/client/cli/replay.h"
#include "rigcal/client/cli/saved_rig.h"
#include "rigcal/client/formats/inspect.h"
#include "rigcal/core/batch/batch_method.h"
#include "rigcal/core/calibrator.h"
#include "rigcal/core/paper/paper_method.h"
#include "rigcal/server/page/report.h"

namespace rigcal::cli {
namespace {

// The paper's method holds all samples in memory, and refuses far fewer than
// this. It stops an endless input first.
constexpr size_t kMaxPaperSamples = 20'000'000;

struct Result {
  Estimate estimate;
  std::optional<Estimate> accepted;
};

absl::StatusOr<Result> RunOnline(Input& input, Console& console,
                                 const UpdateSink& sink) {
  absl::StatusOr<Calibrator> calibrator = Calibrator::Create(input.config);
  if (!calibrator.ok()) return AsFailure(calibrator.status());
  const absl::Status status =
      CalibrateOnline(input, *calibrator, console, sink);
  if (!status.ok()) return status;
  return Result{calibrator->estimate(), calibrator->accepted()};
}

// The failure of a method that takes the whole recording at once.
absl::Status WithRemedy(const absl::Status& status) {
  if (!absl::IsResourceExhausted(status)) return AsFailure(status);
  return absl::ResourceExhaustedError(absl::StrCat(
      status.message(),
      ". Take a part with --start and --end, or use the online method"));
}

// Runs the long solve of such a method.
template <typename Solve>
auto SolveAtOnce(Console& console, const char* if_unconverged,
                 const Solve& solve) -> decltype(solve()) {
  console.ShowProgress(std::nullopt, "solving the whole recording");
  auto solution = solve();
  if (!solution.ok()) return WithRemedy(solution.status());
  if (!solution->converged) console.Warn(if_unconverged);
  return solution;
}

absl::StatusOr<Result> RunBatch(Input& input, Console& console,
                                const UpdateSink& sink) {
  absl::StatusOr<batch::Calibrator> calibrator =
      batch::Calibrator::Create(input.config);
  if (!calibrator.ok()) return AsFailure(calibrator.status());
  const absl::Status read = Replay(input, [&](const formats::Slice& slice) {
    const absl::Status added = calibrator->Add(slice.samples);
    ShowProgress(input, slice, calibrator->estimate(), console);
    return added.ok() ? added : WithRemedy(added);
  });
  if (!read.ok()) return read;
  absl::StatusOr<batch::Solution> solution =
      SolveAtOnce(console,
                  "the batch solve did not converge near the online result, so "
                  "that is shown instead",
                  [&] { return std::move(*calibrator).Solve(); });
  if (!solution.ok()) return solution.status();
  if (absl::Status sunk = Deliver(solution->updates, sink); !sunk.ok())
    return sunk;
  return Result{std::move(solution->estimate), std::move(solution->accepted)};
}

absl::StatusOr<Result> RunPaper(Input& input, Console& console,
                                const UpdateSink& sink) {
  std::vector<std::vector<ImuSample>> samples(input.config.imus.size());
  size_t count = 0;
  const absl::Status read = Replay(input, [&](const formats::Slice& slice) {
    for (size_t imu = 0; imu < samples.size(); ++imu) {
      const std::vector<ImuSample>& more = slice.samples[imu];
      samples[imu].insert(samples[imu].end(), more.begin(), more.end());
      count += more.size();
    }
    return count <= kMaxPaperSamples
               ? absl::OkStatus()
               : WithRemedy(absl::ResourceExhaustedError(
                     "the recording is too long for the paper's method"));
  });
  if (!read.ok()) return read;
  absl::StatusOr<paper::Solution> solution =
      SolveAtOnce(console, "the solve did not converge",
                  [&] { return paper::Calibrate(input.config, samples); });
  if (!solution.ok()) return solution.status();
  if (absl::Status sunk = sink({solution->estimate, {}}); !sunk.ok()) {
    return sunk;
  }
  return Result{std::move(solution->estimate), std::nullopt};
}

// `--report *.csv` would otherwise destroy the first recording.
absl::Status CheckReportPath(const std::string& path) {
  std::ifstream existing(path);
  std::error_code ignored;
  char first = '<';
  if (std::filesystem::is_regular_file(path, ignored)) existing >> first;
  const std::filesystem::path extension =
      std::filesystem::path(path).extension();
  if (first == '<' || extension == ".html" || extension == ".htm") {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      "--report would overwrite " + path +
      ", which is not a report. Give it a name such as report.html");
}

// The one input's name, or else the folder of the first.
std::string ReportTitle(const Input& input) {
  const auto& imus = input.recording.imus();
  std::error_code ignored;
  const std::filesystem::path first =
      std::filesystem::absolute(imus.front().path, ignored).lexically_normal();
  const bool one_file = imus.front().path == imus.back().path;
  return (one_file ? first : first.parent_path()).filename();
}

// What a run prints, and its report if one is asked for.
class Output {
 public:
  Output(const Flags& flags, Console& console, std::string title)
      : flags_(flags), printer_(flags, console) {
    if (!flags.report.empty()) report_.emplace(std::move(title));
  }

  // Where the charts begin, for a run that goes on from an earlier one.
  void BeginAt(const Estimate& estimate) {
    if (report_.has_value()) report_->Add({estimate, {}});
  }

  UpdateSink Sink() {
    return [this](const Update& update) {
      if (report_.has_value()) report_->Add(update);
      return printer_.OnUpdate(update);
    };
  }

  Outcome End(const RigConfig& config, const Result& result) {
    absl::Status status = printer_.OnEnd(result.estimate);
    if (report_.has_value()) {
      status.Update(
          WriteFile(flags_.report, report_->Html(config, result.accepted)));
    }
    if (!status.ok()) return status;
    return result.estimate.health.state == CalibrationState::kCalibrated
               ? Exit::kDone
               : Exit::kNotCalibrated;
  }

 private:
  const Flags& flags_;
  RunPrinter printer_;
  std::optional<page::Report> report_;
};

absl::Status CheckMethod(const Flags& flags, Vehicle vehicle) {
  if (vehicle == Vehicle::kNone || flags.method == "online")
    return absl::OkStatus();
  return absl::InvalidArgumentError(
      "only the online method places IMUs in a vehicle: leave out --method " +
      flags.method + ", or the vehicle");
}

Outcome CalibrateAfresh(const Flags& flags, Console& console) {
  if (absl::Status able = CheckMethod(flags, flags.input.vehicle); !able.ok())
    return able;
  absl::StatusOr<Input> input = OpenInput(flags, console);
  if (!input.ok()) return input.status();
  // A rig file may have brought one.
  if (absl::Status able = CheckMethod(flags, input->config.vehicle); !able.ok())
    return able;
  Output output(flags, console, ReportTitle(*input));
  const auto run = flags.method == "batch"   ? RunBatch
                   : flags.method == "paper" ? RunPaper
                                             : RunOnline;
  const absl::StatusOr<Result> result = run(*input, console, output.Sink());
  if (!result.ok()) return result.status();
  return output.End(input->config, *result);
}

absl::Status CheckStateFlags(const Flags& flags) {
  if (flags.method != "online") {
    return absl::InvalidArgumentError(
        "--state goes on with the online method, and cannot take --method " +
        flags.method);
  }
  if (flags.state.file == "-") {
    return absl::InvalidArgumentError(
        "--state needs a file that it can replace, not -");
  }
  if (!flags.trip_id.empty() && flags.input.inputs.empty())
    return absl::InvalidArgumentError("--trip needs an INPUT");
  if (!flags.input.odometry.empty() && flags.input.inputs.empty())
    return absl::InvalidArgumentError("--odometry needs an INPUT");
  const auto place = [](const std::string& path) {
    std::error_code ignored;
    return std::filesystem::weakly_canonical(
        std::filesystem::absolute(path, ignored), ignored);
  };
  if (!flags.report.empty() && place(flags.report) == place(flags.state.file))
    return absl::InvalidArgumentError("--report and --state are the same file");
  return absl::OkStatus();
}

// The file is replaced last, so that a run which fails can be run again.
Outcome CalibrateFromState(const Flags& flags, Console& console) {
  if (absl::Status sound = CheckStateFlags(flags); !sound.ok()) return sound;
  absl::StatusOr<SavedRig> rig = SavedRig::Open(flags, console);
  if (!rig.ok()) return rig.status();
  const Calibrator& calibrator = rig->calibrator();
  Output output(flags, console,
                std::filesystem::path(flags.state.file).filename());
  output.BeginAt(calibrator.estimate());
  if (absl::Status ran = rig->Run(output.Sink()); !ran.ok()) return ran;
  Outcome outcome = output.End(calibrator.config(),
                               {calibrator.estimate(), calibrator.accepted()});
  if (!outcome.ok()) return outcome;
  if (absl::Status saved = rig->Finish(); !saved.ok()) return saved;
  return outcome;
}

}  // namespace

Outcome Calibrate(const Flags& flags, Console& console) {
  if (absl::Status safe = CheckReportPath(flags.report); !safe.ok())
    return safe;
  return flags.state.file.empty() ? CalibrateAfresh(flags, console)
                                  : CalibrateFromState(flags, console);
}

Outcome Inspect(const Flags& flags, Console& console) {
  const absl::StatusOr<formats::Inspection> inspection = formats::Inspect(
      InputOptionsOf(flags, console), flags.rig_files, [&](double fraction) {
        if (console.ProgressIsDue()) console.ShowProgress(fraction, "reading");
      });
  if (!inspection.ok()) return inspection.status();
  return DoneIf(console.Print(flags.json
                                  ? formats::InspectionJson(*inspection)
                                  : formats::InspectionText(*inspection)));
}

}  // namespace rigcal::cli
