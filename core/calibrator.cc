// The thin path: keeps time and sequence, and stays INITIALIZING.
#include "rigcal/core/calibrator.h"

#include <algorithm>
#include <sstream>

namespace rigcal {

struct Calibrator::State {
  RigConfig config;
  Estimate estimate;
  std::optional<Estimate> accepted;
  std::vector<int64_t> newest_ns;
  int64_t done_ns = -1;
};

Calibrator::Calibrator(std::unique_ptr<State> state)
    : state_(std::move(state)) {}
Calibrator::Calibrator(Calibrator&&) noexcept = default;
Calibrator& Calibrator::operator=(Calibrator&&) noexcept = default;
Calibrator::~Calibrator() = default;

absl::StatusOr<Calibrator> Calibrator::Create(RigConfig config) {
  if (absl::Status status = config.Validate(); !status.ok()) return status;
  auto state = std::make_unique<State>();
  for (const ImuConfig& imu : config.imus)
    state->estimate.imus.emplace_back().imu_id = imu.id;
  state->newest_ns.assign(config.imus.size(), -1);
  state->config = std::move(config);
  return Calibrator(std::move(state));
}

absl::StatusOr<Calibrator> Calibrator::Restore(std::string_view saved) {
  std::istringstream in{std::string(saved)};
  size_t count = 0;
  in >> count;
  if (count > kMaxImus) return absl::DataLossError("damaged state");
  RigConfig config;
  config.imus.resize(count);
  in.ignore();
  for (ImuConfig& imu : config.imus) std::getline(in, imu.id);
  auto calibrator = Create(config);
  if (!calibrator.ok()) return absl::DataLossError("damaged state");
  State& s = *calibrator->state_;
  in >> s.done_ns >> s.estimate.sequence >> s.estimate.data_time_ns;
  for (int64_t& newest : s.newest_ns) in >> newest;
  if (!in) return absl::DataLossError("damaged state");
  return calibrator;
}

std::string Calibrator::Save() const {
  std::ostringstream out;
  out << state_->config.imus.size() << '\n';
  for (const ImuConfig& imu : state_->config.imus) out << imu.id << '\n';
  out << state_->done_ns << ' ' << state_->estimate.sequence << ' '
      << state_->estimate.data_time_ns;
  for (const int64_t newest : state_->newest_ns) out << ' ' << newest;
  return out.str();
}

absl::Status Calibrator::AddSamples(int imu,
                                    std::span<const ImuSample> samples) {
  if (imu < 0 || imu >= std::ssize(state_->newest_ns))
    return absl::InvalidArgumentError("no such IMU");
  if (samples.empty()) return absl::OkStatus();
  if (imu == 0 && state_->done_ns < 0) state_->done_ns = samples[0].stamp_ns;
  state_->newest_ns[imu] = samples.back().stamp_ns;
  return absl::OkStatus();
}

std::vector<Update> Calibrator::Process() {
  State& s = *state_;
  std::vector<Update> updates;
  const int64_t ready_ns =
      *std::min_element(s.newest_ns.begin(), s.newest_ns.end());
  while (s.done_ns >= 0 && ready_ns - 1'000'000'000 >= s.done_ns &&
         updates.size() < 1000) {
    s.done_ns += 1'000'000'000;
    s.estimate.data_time_ns = s.done_ns;
    ++s.estimate.sequence;
    updates.push_back({s.estimate, {}});
  }
  return updates;
}

std::vector<Update> Calibrator::Flush() { return Process(); }

absl::StatusOr<Update> Calibrator::Accept() {
  return absl::FailedPreconditionError("nothing has been estimated yet");
}

Update Calibrator::Reset() {
  Event event;
  event.type = EventType::kReset;
  event.estimate_sequence = ++state_->estimate.sequence;
  return {state_->estimate, {event}};
}

absl::Status Calibrator::SetLimits(const Tolerances& tolerances,
                                   const DriftThresholds& thresholds) {
  state_->config.tolerances = tolerances;
  state_->config.drift_thresholds = thresholds;
  return state_->config.Validate();
}

const RigConfig& Calibrator::config() const { return state_->config; }
const Estimate& Calibrator::estimate() const { return state_->estimate; }
const std::optional<Estimate>& Calibrator::accepted() const {
  return state_->accepted;
}

}  // namespace rigcal
