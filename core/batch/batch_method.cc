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
// In standard deviations, of all unknowns together. The next is far shorter.
constexpr double kSettledStep = 0.1;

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

// Returns each second's state, and notes in `solution` how that went.
absl::StatusOr<std::vector<RigState>> Smooth(const Record& record,
                                             Solution& solution) {
  Problem problem(record);
  std::vector<RigState> states = problem.States();
  std::vector<std::optional<Weighing>> weighings;
  solution.converged = false;
  for (; !solution.converged && solution.rounds < kMostRounds;
       ++solution.rounds) {
    if (solution.rounds < kWeighedRounds) weighings = Weigh(record, states);
    const absl::StatusOr<double> step =
        problem.Step([&](int i) -> std::optional<Quadratic> {
          if (!weighings[i]) return std::nullopt;
          return LinearizeAutomatically(
              record.config, problem.layout(), states[i],
              record.HistoriesAt(i, states[i]), *weighings[i]);
        });
    if (!step.ok())
      return absl::InternalError(absl::StrFormat(
          "the batch solve broke down (%s): use the online method",
          step.status().message()));
    states = problem.States();
    solution.converged = *step < kSettledStep;
  }
  return states;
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
  solution.online = estimate();
  Record record = std::move(*recorder_).Finish();
  solution.updates = std::move(record.updates);
  solution.accepted = std::move(record.accepted);
  if (!record.seconds.empty()) {
    const absl::StatusOr<std::vector<RigState>> states =
        Smooth(record, solution);
    if (!states.ok()) return states.status();
    for (size_t i = 0; i < states->size(); ++i) {
      const RecordedSecond& second = record.seconds[i];
      if (second.update)
        Restate(record.config, second, (*states)[i],
                solution.updates[*second.update].estimate);
    }
  }
  solution.estimate = solution.updates.empty()
                          ? solution.online
                          : solution.updates.back().estimate;
  return solution;
}

}  // namespace rigcal::batch
