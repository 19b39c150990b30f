// rigcal calibrate and rigcal inspect.
#include <filesystem>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "rigcal/client/cli/commands.h"
#include "rigcal/client/cli/files.h"
#include "rigcal/client/cli/replay.h"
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

using UpdateSink = std::function<absl::Status(const Update&)>;

struct Result {
  Estimate estimate;
  std::optional<Estimate> accepted;
};

void ShowProgress(const Input& input, const formats::Slice& slice,
                  const Estimate& estimate, Console& console) {
  if (!console.ProgressIsDue()) return;
  console.ShowProgress(input.recording.progress(),
                       ProgressLabel(slice.elapsed_s, estimate.health.state));
}

absl::StatusOr<Result> RunOnline(Input& input, Console& console,
                                 const UpdateSink& sink) {
  absl::StatusOr<Calibrator> calibrator = Calibrator::Create(input.config);
  if (!calibrator.ok()) return AsFailure(calibrator.status());
  const auto deliver = [&](const std::vector<Update>& updates) {
    absl::Status status;
    for (const Update& update : updates) status.Update(sink(update));
    return status;
  };
  absl::Status status = Replay(input, [&](const formats::Slice& slice) {
    absl::Status added;
    for (int imu = 0; imu < std::ssize(slice.samples); ++imu) {
      if (slice.samples[imu].empty()) continue;
      added.Update(calibrator->AddSamples(imu, slice.samples[imu]));
    }
    added.Update(deliver(calibrator->Process()));
    ShowProgress(input, slice, calibrator->estimate(), console);
    return added;
  });
  if (status.ok()) status = deliver(calibrator->Flush());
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
  for (const Update& update : solution->updates) {
    if (absl::Status sunk = sink(update); !sunk.ok()) return sunk;
  }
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

}  // namespace

Outcome Calibrate(const Flags& flags, Console& console) {
  if (absl::Status safe = CheckReportPath(flags.report); !safe.ok())
    return safe;
  absl::StatusOr<Input> input = OpenInput(flags, console);
  if (!input.ok()) return input.status();
  std::optional<page::Report> report;
  if (!flags.report.empty()) report.emplace(ReportTitle(*input));

  RunPrinter printer(flags, console);
  const auto run = flags.method == "batch"   ? RunBatch
                   : flags.method == "paper" ? RunPaper
                                             : RunOnline;
  const absl::StatusOr<Result> result =
      run(*input, console, [&](const Update& update) {
        if (report.has_value()) report->Add(update);
        return printer.OnUpdate(update);
      });
  if (!result.ok()) return result.status();

  absl::Status status = printer.OnEnd(result->estimate);
  if (report.has_value()) {
    status.Update(
        WriteFile(flags.report, report->Html(input->config, result->accepted)));
  }
  if (!status.ok()) return status;
  return result->estimate.health.state == CalibrationState::kCalibrated
             ? Exit::kDone
             : Exit::kNotCalibrated;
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
