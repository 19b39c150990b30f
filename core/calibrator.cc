#include "rigcal/core/calibrator.h"

#include <algorithm>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "rigcal/core/parts/parts.h"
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

size_t Calibrator::memory_bytes() const { return state_->memory_bytes(); }

absl::Status Calibrator::AddSamples(int imu,
                                    std::span<const ImuSample> samples) {
  if (imu < 0 || imu >= std::ssize(state_->tracks)) {
    return absl::InvalidArgumentError(absl::StrCat(
        "imu is ", imu, ", but the rig has ", state_->tracks.size(), " IMUs"));
  }
  state_->timeline.Add(imu, samples);
  return absl::OkStatus();
}

void Calibrator::AddSpeeds(std::span<const SpeedSample> speeds) {
  if (state_->tracker) state_->tracker->AddSpeeds(speeds);
}

std::vector<Update> Calibrator::Process() {
  return state_->Run(/*flush=*/false);
}

std::vector<Update> Calibrator::Flush() {
  state_->timeline.EndLog();
  std::vector<Update> updates = state_->Run(/*flush=*/true);
  if (std::optional<Update> update = state_->TellIgnored())
    updates.push_back(*std::move(update));
  return updates;
}

void Calibrator::BeginLog() { state_->timeline.BeginLog(); }

absl::StatusOr<std::vector<Update>> Calibrator::BeginTrip(
    std::string_view trip_id) {
  if (trip_id.empty() || trip_id.size() > kMaxTripIdBytes ||
      std::ranges::any_of(trip_id, absl::ascii_iscntrl)) {
    return absl::InvalidArgumentError(
        absl::StrCat("a trip's id must be 1 to ", kMaxTripIdBytes,
                     " bytes of text without control characters"));
  }
  const Trips& trips = state_->timeline.trips();
  std::vector<Update> updates;
  if (trip_id == trips.declared_id) return updates;
  if (trip_id != trips.last_id || !trips.declared_id.empty()) updates = Flush();
  state_->timeline.Declare(trip_id);
  return updates;
}

SampleTally Calibrator::tally() const { return state_->timeline.tally(); }

absl::StatusOr<Update> Calibrator::ChangeParts(
    RigConfig config, std::span<const std::string> replaced) {
  absl::StatusOr<PartsChange> change =
      WithParts(KnowledgeOf(*state_), std::move(config), replaced);
  if (!change.ok()) return change.status();
  state_ = std::make_unique<State>(PipelineFrom(change->knowledge));
  return Update{state_->estimate, std::move(change->events)};
}

absl::StatusOr<Update> Calibrator::Accept() { return state_->Accept(); }

Update Calibrator::Reset() { return state_->Reset(); }

absl::StatusOr<Update> Calibrator::Relearn(RigConfig config) {
  if (absl::Status status = config.Validate(); !status.ok()) return status;
  return state_->Relearn(std::move(config));
}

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
  return state_->acceptance.calibration();
}

}  // namespace rigcal
