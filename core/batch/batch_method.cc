#include "rigcal/core/batch/batch_method.h"

#include <utility>

#include "absl/strings/str_format.h"
#include "rigcal/core/batch/automatic.h"
#include "rigcal/core/batch/problem.h"
#include "rigcal/core/batch/restate.h"

namespace rigcal::batch {
namespace {

// Seconds, times the square of the number of IMUs.
constexpr int kLargestProblem = 3600 * 4 * 4;
// Weights and regressors depend on the values, in steps. After these rounds
// they are kept, so that the values can settle.
constexpr int kWeighedRounds = 2;
constexpr int kMostRounds = 12;
// In standard deviations: what a round may still change a reported value by.
constexpr double kSettledSigmas = 0.02;
// Two estimates from the same data are not this far apart by chance.
constexpr double kAstraySigmas = 4;

absl::Status RunOnline(Recorder& recorder, bool flush) {
  const int imus = std::ssize(recorder.pipeline().config.imus);
  while (recorder.Step(flush)) {
    if (recorder.seconds() > LongestRecordingS(imus))
      return absl::ResourceExhaustedError(absl::StrFormat(
          "the recording is too long for the batch method, which takes up to "
          "%d s of %d IMUs",
          LongestRecordingS(imus), imus));
  }
  return absl::OkStatus();
}

// Restates the solution's updates, unless the solve goes astray.
void Smooth(const Record& record, Solution& solution) {
  int last = std::ssize(record.seconds) - 1;
  while (last >= 0 && !record.seconds[last].update) --last;
  if (last < 0) return;
  Problem problem(record);
  std::vector<RigState> states = problem.States();
  std::vector<std::optional<Weighing>> weighings;
  const auto cost_of = [&](int i) -> std::optional<Quadratic> {
    if (!weighings[i]) return std::nullopt;
    return LinearizeAutomatically(record.config, problem.layout(), states[i],
                                  record.HistoriesAt(i, states[i]),
                                  *weighings[i]);
  };
  Estimate estimate = solution.online;
  solution.converged = false;
  while (!solution.converged && solution.rounds < kMostRounds) {
    if (solution.rounds++ < kWeighedRounds) weighings = Weigh(record, states);
    if (!problem.Step(cost_of)) return;
    states = problem.States();
    const Estimate before = std::exchange(estimate, solution.online);
    Restate(record.config, record.seconds[last], states[last], estimate);
    solution.converged = solution.rounds >= kWeighedRounds &&
                         SigmasApart(before, estimate) < kSettledSigmas;
  }
  solution.converged &= SigmasApart(solution.online, estimate) < kAstraySigmas;
  if (!solution.converged) return;
  solution.estimate = std::move(estimate);
  for (size_t i = 0; i < states.size(); ++i) {
    if (const std::optional<int> update = record.seconds[i].update)
      Restate(record.config, record.seconds[i], states[i],
              solution.updates[*update].estimate);
  }
}

}  // namespace

int LongestRecordingS(int imus) { return kLargestProblem / (imus * imus); }

Calibrator::Calibrator(std::unique_ptr<Recorder> recorder)
    : recorder_(std::move(recorder)) {}
Calibrator::Calibrator(Calibrator&&) noexcept = default;
Calibrator& Calibrator::operator=(Calibrator&&) noexcept = default;
Calibrator::~Calibrator() = default;

absl::StatusOr<Calibrator> Calibrator::Create(const RigConfig& config) {
  if (absl::Status status = config.Validate(); !status.ok()) return status;
  return Calibrator(std::make_unique<Recorder>(config));
}

absl::Status Calibrator::Add(std::span<const std::vector<ImuSample>> samples) {
  const size_t imus = recorder_->pipeline().config.imus.size();
  if (samples.size() != imus)
    return absl::InvalidArgumentError(absl::StrFormat(
        "there are %d lists of samples, but the rig has %d IMUs",
        samples.size(), imus));
  recorder_->Add(samples);
  return RunOnline(*recorder_, /*flush=*/false);
}

const Estimate& Calibrator::estimate() const {
  return recorder_->pipeline().estimate;
}

absl::StatusOr<Solution> Calibrator::Solve() && {
  if (absl::Status ran = RunOnline(*recorder_, /*flush=*/true); !ran.ok())
    return ran;
  Solution solution;
  solution.estimate = solution.online = estimate();
  Record record = std::move(*recorder_).Finish();
  solution.updates = std::move(record.updates);
  solution.accepted = std::move(record.accepted);
  Smooth(record, solution);
  return solution;
}

}  // namespace rigcal::batch
