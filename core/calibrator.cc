#include "rigcal/core/calibrator.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "rigcal/core/estimation/accel_offsets.h"
#include "rigcal/core/monitoring/report.h"
#include "rigcal/core/saving/envelope.h"
#include "rigcal/core/saving/public_types.h"

namespace rigcal {
namespace {

// One clock may stamp all IMUs. Their offsets then survive its step.
void IgnoreSharedJump(std::span<const Track> tracks,
                      std::span<ImuCondition> conditions) {
  constexpr double kSameJumpS = 1e-4;
  const double least_s =
      std::ranges::min(conditions, {}, &ImuCondition::jump_s).jump_s;
  for (size_t n = 0; n < tracks.size(); ++n) {
    // Some may have lost samples too.
    const double jump_s = conditions[n].jump_s;
    if (jump_s == 0 ||
        std::abs(std::remainder(jump_s - least_s,
                                tracks[n].clock().period_s())) > kSameJumpS)
      return;
  }
  for (ImuCondition& condition : conditions) condition.jump_s = 0;
}

}  // namespace

struct Calibrator::State {
  State() = default;
  explicit State(RigConfig rig);

  std::vector<Update> Run(bool flush);
  std::optional<Update> Step();
  std::vector<ImuCondition> Screen(bool& any_samples);
  void RespondToChanges(const EstimatorNews& news);
  void ReviewAccelOffsets(const Dense& factor);
  Update Publish(Estimate next, std::vector<Event> events);
  bool Misled() const;
  void StartEstimating(bool gyro_scale_freed = false);

  void Serialize(Archive& archive) {
    archive(config, timeline, tracks, inputs, estimator, changes, supervisor,
            estimate);
  }

  RigConfig config;
  Timeline timeline;
  std::vector<Track> tracks;
  std::vector<InputMonitor> inputs;
  Estimator estimator;
  ChangeDetector changes;
  Supervisor supervisor;
  Estimate estimate;
};

Calibrator::State::State(RigConfig rig)
    : config(std::move(rig)),
      inputs(config.imus.size()),
      estimator(config),
      changes(std::ssize(config.imus)),
      supervisor(std::ssize(config.imus)),
      estimate(PriorEstimate(config)) {
  std::vector<double> nominal_offsets_s;
  for (const ImuConfig& imu : config.imus) {
    nominal_offsets_s.push_back(tracks.empty() ? 0
                                               : imu.time_offset_s.value_or(0));
    tracks.emplace_back(imu);
  }
  timeline = Timeline(nominal_offsets_s);
}

std::vector<Update> Calibrator::State::Run(bool flush) {
  std::vector<Update> updates;
  while (timeline.Advance(estimator.NextOffsetsS(), flush)) {
    if (std::optional<Update> update = Step())
      updates.push_back(*std::move(update));
  }
  return updates;
}

// One second of data.
std::optional<Update> Calibrator::State::Step() {
  bool any_samples = false;
  const std::vector<ImuCondition> conditions = Screen(any_samples);
  if (Misled()) StartEstimating();
  RespondToChanges(
      estimator.Step(config, timeline.now_s(), tracks, conditions));
  if (estimator.window().failed()) {
    StartEstimating();
    estimator.Step(config, timeline.now_s(), tracks, conditions);
  }
  const Dense factor = estimator.window().TakeFactor();
  if (!any_samples) return std::nullopt;
  const SharedScale shared_scale =
      estimator.window().started()
          ? AssessSharedScale(config, tracks, estimator.window().estimate(),
                              factor, changes.dispersion(0).position,
                              estimator.gyro_scale_freed())
          : SharedScale();

  Report report = MakeReport({config, timeline, tracks, inputs, estimator,
                              changes, shared_scale, estimate},
                             factor);

  report.estimate.sequence = estimate.sequence + 1;
  std::vector<Event> events = supervisor.Judge(
      config, std::move(report.poses), changes.quiet(), report.estimate);
  if (shared_scale.must_be_freed) {
    // All lever arms were learnt, and perhaps accepted, at the wrong scale.
    StartEstimating(/*gyro_scale_freed=*/true);
    supervisor.WithdrawAcceptance();
  } else {
    ReviewAccelOffsets(factor);
  }
  return Publish(std::move(report.estimate), std::move(events));
}

std::vector<ImuCondition> Calibrator::State::Screen(bool& any_samples) {
  const std::vector<double> offsets_s = estimator.NextOffsetsS();
  std::vector<ImuCondition> conditions;
  for (int n = 0; n < std::ssize(tracks); ++n) {
    const Delivery delivery = timeline.Take(n);
    const double end_s = timeline.now_s() - offsets_s[n];
    any_samples |= !delivery.readings.empty();
    tracks[n].Append(delivery, end_s);
    const ImuState& state = estimator.window().estimate()[n];
    conditions.push_back(
        inputs[n].Update(delivery, tracks[n], timeline.drops(n), end_s,
                         {state.gyro_unscale, state.accel_unscale}));
  }
  const bool swinging = std::ranges::any_of(
      inputs,
      [](const InputMonitor& input) { return input.checks().swinging(); });
  for (InputMonitor& input : inputs) input.checks().NoteRigTurning(swinging);
  IgnoreSharedJump(tracks, conditions);
  return conditions;
}

void Calibrator::State::RespondToChanges(const EstimatorNews& news) {
  if (news.found_flex) {
    supervisor.WithdrawAcceptance();
    changes.Clear();
  }
  for (int n = 0; n < std::ssize(tracks); ++n) {
    const Revision& revision = news.revisions[n];
    if (revision.clock_step_s != 0)
      inputs[n].NoteClockStep(revision.clock_step_s);
    if (estimator.member(n).verdict == Verdict::kUnrelated)
      timeline.PlaceByArrival(n, estimator.NextOffsetsS());
    if (!revision.remounted) continue;
    supervisor.NoteChange(n, /*shift_kept=*/false);
    changes.Clear();
  }
  if (const std::optional<Change> change =
          changes.Update(news.segment.scores, config.drift_thresholds)) {
    if (change->shift_m) {
      estimator.Shift(tracks, change->imu, *change->shift_m,
                      change->shift_stddev_m);
    } else {
      estimator.LetGo(tracks, change->imu, change->position_m,
                      change->orientation_rad, change->age_s);
    }
    supervisor.NoteChange(change->imu, change->shift_m.has_value());
    changes.Clear();
  }
}

void Calibrator::State::ReviewAccelOffsets(const Dense& factor) {
  constexpr int64_t kIntervalS = 3;
  Window& window = estimator.window();
  if (!window.started() || window.accel_offsets_freed() ||
      estimate.sequence % kIntervalS != 0 ||
      !AccelOffsetsDiffer(window.layout(), window.estimate(), factor,
                          changes.dispersion(0).position))
    return;
  window.FreeAccelOffsets();
  window.Resolve(tracks);
  supervisor.WithdrawAcceptance();
  changes.Clear();
}

Update Calibrator::State::Publish(Estimate next, std::vector<Event> events) {
  std::ranges::move(EventsBetween(estimate, next), std::back_inserter(events));
  estimate = std::move(next);
  return {estimate, std::move(events)};
}

// Gyros that are all in deg/s agree, and may have joined before the unit
// showed.
bool Calibrator::State::Misled() const {
  for (int n = 0; n < std::ssize(inputs) && !supervisor.accepted(); ++n) {
    if (inputs[n].checks().gyro_in_degrees() &&
        estimator.member(n).standing != Standing::kWaiting)
      return true;
  }
  return false;
}

void Calibrator::State::StartEstimating(bool gyro_scale_freed) {
  estimator = Estimator(config, gyro_scale_freed);
  changes = ChangeDetector(std::ssize(config.imus));
}

Calibrator::Calibrator(std::unique_ptr<State> state)
    : state_(std::move(state)) {}
Calibrator::Calibrator(Calibrator&&) noexcept = default;
Calibrator& Calibrator::operator=(Calibrator&&) noexcept = default;
Calibrator::~Calibrator() = default;

absl::StatusOr<Calibrator> Calibrator::Create(RigConfig config) {
  if (absl::Status status = config.Validate(); !status.ok()) return status;
  return Calibrator(std::make_unique<State>(std::move(config)));
}

absl::StatusOr<Calibrator> Calibrator::Restore(std::string_view saved) {
  const absl::StatusOr<Unsealed> unsealed = Unseal(saved);
  if (!unsealed.ok()) return unsealed.status();
  Archive archive(unsealed->version, unsealed->contents);
  auto state = std::make_unique<State>();
  archive(*state);
  if (!archive.complete() || !state->config.Validate().ok() ||
      state->tracks.size() != state->config.imus.size()) {
    return absl::DataLossError(
        "the saved state does not have the layout of its format version");
  }
  return Calibrator(std::move(state));
}

std::string Calibrator::Save() const {
  Archive archive(kStateVersion);
  archive(*state_);
  return Seal(archive.output());
}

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

absl::StatusOr<Update> Calibrator::Accept() {
  Estimate next = state_->estimate;
  std::vector<Event> events;
  if (absl::Status status =
          state_->supervisor.Accept(state_->config, next, events);
      !status.ok())
    return status;
  return state_->Publish(std::move(next), std::move(events));
}

Update Calibrator::Reset() {
  State& state = *state_;
  state.StartEstimating();
  state.supervisor = Supervisor(std::ssize(state.config.imus));
  for (size_t n = 0; n < state.tracks.size(); ++n) {
    state.tracks[n] = Track(state.config.imus[n], state.tracks[n].counts());
  }
  Estimate next = PriorEstimate(state.config);
  next.sequence = state.estimate.sequence + 1;
  next.data_time_ns = state.estimate.data_time_ns;
  std::vector<Event> events = {
      EventAt(next, EventType::kReset, "all that was learnt was discarded")};
  return state.Publish(std::move(next), std::move(events));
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
  return state_->supervisor.accepted();
}

}  // namespace rigcal
