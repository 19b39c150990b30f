#include "rigcal/core/calibrator.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "rigcal/core/pipeline/pipeline.h"
#include "rigcal/core/saving/saved_state.h"

namespace rigcal {

struct Calibrator::State : Pipeline {
  explicit State(Pipeline pipeline) : Pipeline(std::move(pipeline)) {}

  std::vector<Update> Run(bool flush) {
    std::vector<Update> updates;
    while (Advance(flush)) {
      if (std::optional<Update> update = Step())
        updates.push_back(*std::move(update));
    }
    return updates;
  }
};

Calibrator::Calibrator(std::unique_ptr<State> state)
    : state_(std::move(state)) {}
Calibrator::Calibrator(Calibrator&&) noexcept = default;
Calibrator& Calibrator::operator=(Calibrator&&) noexcept = default;
Calibrator::~Calibrator() = default;

absl::StatusOr<Calibrator> Calibrator::Create(RigConfig config) {
  if (absl::Status status = config.Validate(); !status.ok()) return status;
  return Calibrator(std::make_unique<State>(Pipeline(std::move(config))));
}

absl::StatusOr<Calibrator> Calibrator::Restore(std::string_view saved) {
  absl::StatusOr<Pipeline> pipeline = RestoreState(saved);
  if (!pipeline.ok()) return pipeline.status();
  return Calibrator(std::make_unique<State>(*std::move(pipeline)));
}

std::string Calibrator::Save() const { return SaveState(*state_); }

absl::Status Calibrator::AddSamples(int imu,
                                    std::span<const ImuSample> samples) {
  if (imu < 0 || imu >= std::ssize(state_->tracks)) {
    return absl::InvalidArgumentError(absl::StrCat(
        "imu is ", imu, ", but the rig has ", state_->tracks.size(), " IMUs"));
  }
  state_->timeline.Add(imu, samples);
  return absl::OkStatus();
}

std::vector<Update> Calibrator::Process() {
  return state_->Run(/*flush=*/false);
}

std::vector<Update> Calibrator::Flush() { return state_->Run(/*flush=*/true); }

absl::StatusOr<Update> Calibrator::Accept() { return state_->Accept(); }

Update Calibrator::Reset() { return state_->Reset(); }

absl::Status Calibrator::SetLimits(const Tolerances& tolerances,
                                   const DriftThresholds& thresholds) {
  RigConfig config = state_->config;
  config.tolerances = tolerances;
  config.drift_thresholds = thresholds;
  if (absl::Status status = config.Validate(); !status.ok()) return status;
  state_->config = std::move(config);
  return absl::OkStatus();
}

const RigConfig& Calibrator::config() const { return state_->config; }
const Estimate& Calibrator::estimate() const { return state_->estimate; }
const std::optional<Estimate>& Calibrator::accepted() const {
  return state_->acceptance.accepted().estimate;
}

}  // namespace rigcal
