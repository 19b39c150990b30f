#include "rigcal/core/saving/old_state.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <string>
#include <type_traits>

namespace rigcal {
namespace {

// Numbers are little-endian, and matrices go column by column. A sequence has a
// 32-bit count before it, and an optional a flag. Comments name what is
// skipped.
class Reader {
 public:
  Reader(uint32_t version, std::string_view input)
      : second_version_(version == 2), input_(input) {
    state_.version = version;
  }

  std::optional<OldState> Run() && {
    Config(state_.config);
    if (failed_ || !state_.config.Validate().ok()) return std::nullopt;
    state_.imus.resize(state_.config.imus.size());
    for (OldImu& imu : EachImu()) Lane(imu.input);
    Get(state_.second);
    for (OldImu& imu : EachImu()) Track(imu.input);
    for (OldImu& imu : EachImu()) Monitor(imu.input);
    Window();
    for (OldImu& imu : EachImu()) Member(imu.member);
    Get(state_.anchor);
    Skip(4);  // Attempts at an anchor.
    Get(state_.gyro_scale_freed);
    for (OldImu& imu : EachImu()) Changes(imu);
    Skip(1);  // Whether they were quiet.
    Supervisor();
    Get(state_.estimate);
    if (failed_ || !input_.empty() || state_.anchor < 0 ||
        state_.anchor >= std::ssize(state_.imus))
      return std::nullopt;
    return std::move(state_);
  }

 private:
  static constexpr size_t kDouble = 8;
  static constexpr size_t kFloat = 4;
  static constexpr size_t kReading = 6 * kFloat;
  static constexpr size_t kTimedReading = kDouble + kReading;

  void Skip(size_t size) {
    failed_ |= size > input_.size();
    input_.remove_prefix(failed_ ? input_.size() : size);
  }
  void SkipInSecondVersion(size_t size) { Skip(second_version_ ? size : 0); }
  // Of elements that take at least `size` bytes each.
  size_t Count(size_t size) {
    uint32_t count = 0;
    Get(count);
    failed_ |= count * size > input_.size();
    return failed_ ? 0 : count;
  }
  void SkipSequence(size_t size) { Skip(Count(size) * size); }
  std::vector<OldImu>& EachImu() {
    failed_ |= Count(1) != state_.imus.size();
    return state_.imus;
  }

  template <typename T>
  requires std::is_arithmetic_v<T> || std::is_enum_v<T>
  void Get(T& number) {
    if (sizeof number <= input_.size())
      std::memcpy(&number, input_.data(), sizeof number);
    Skip(sizeof number);
    if constexpr (std::is_same_v<T, double>) failed_ |= !std::isfinite(number);
  }
  void Get(bool& flag) {
    uint8_t byte = 0;
    Get(byte);
    flag = byte != 0;
  }
  template <typename T, size_t kSize>
  void Get(std::array<T, kSize>& array) {
    for (T& element : array) Get(element);
  }
  template <int kRows, int kColumns>
  void Get(Eigen::Matrix<double, kRows, kColumns>& matrix) {
    for (int i = 0; i < matrix.size(); ++i) Get(matrix.data()[i]);
  }
  template <typename T>
  void Get(std::vector<T>& sequence) {
    for (size_t left = Count(1); left > 0 && !failed_; --left)
      Get(sequence.emplace_back());
  }
  void Get(std::string& text) {
    const size_t size = Count(1);
    text = input_.substr(0, size);
    Skip(size);
  }
  template <typename T>
  void Get(std::optional<T>& value) {
    bool present = false;
    Get(present);
    if (present) Get(*(value = T()));
  }
  template <typename... Fields>
  requires(sizeof...(Fields) > 1) void Get(Fields&... fields) {
    (Get(fields), ...);
  }

  void Get(Vector3& v) { Get(v.x, v.y, v.z); }
  void Get(Quaternion& q) { Get(q.x, q.y, q.z, q.w); }
  void Get(ImuConfig& imu) {
    Get(imu.id, imu.accelerometer_noise_density, imu.accelerometer_random_walk,
        imu.gyroscope_noise_density, imu.gyroscope_random_walk,
        imu.update_rate_hz, imu.accelerometer_scale, imu.gyroscope_scale,
        imu.accelerometer_range_m_s2, imu.gyroscope_range_rad_s, imu.position_m,
        imu.orientation, imu.time_offset_s);
  }
  void Config(RigConfig& config) {
    Tolerances& tolerances = config.tolerances;
    DriftThresholds& thresholds = config.drift_thresholds;
    Get(config.imus, config.estimate_gyro_misalignment, tolerances.position_m,
        tolerances.position_per_m, tolerances.orientation_rad,
        tolerances.gyro_misalignment_rad, tolerances.time_offset_s,
        thresholds.position_m, thresholds.position_per_m,
        thresholds.orientation_rad);
  }

  void Get(Drift& drift) {
    Get(drift.position_m, drift.orientation_rad, drift.position_threshold_m,
        drift.orientation_threshold_rad);
  }
  void Get(ImuHealth& health) {
    Get(health.in_use, health.rate_hz, health.jitter_s, health.samples,
        health.gaps, health.clock_steps, health.clipped_samples,
        health.dropped_non_finite, health.dropped_duplicate,
        health.dropped_late, health.accelerometer_noise_density,
        health.gyroscope_noise_density, health.excitation_rad_s);
  }
  void Get(ImuEstimate& imu) {
    Get(imu.imu_id, imu.position_m, imu.orientation, imu.gyro_misalignment,
        imu.time_offset_s, imu.clock_skew, imu.position_stddev_m,
        imu.orientation_stddev_rad, imu.gyro_misalignment_stddev_rad,
        imu.time_offset_stddev_s, imu.clock_skew_stddev, imu.pose_covariance,
        imu.position_unobserved, imu.orientation_unobserved,
        imu.accelerometer_bias_m_s2, imu.gyro_bias_rad_s,
        imu.accelerometer_scale, imu.gyroscope_scale, imu.drift, imu.health);
  }
  void Get(Finding& finding) {
    Get(finding.code, finding.imu_id, finding.message);
    failed_ |= finding.code < FindingCode::kMountMoved ||
               finding.code > FindingCode::kRigSilent;
  }
  void Get(Estimate& estimate) {
    Get(estimate.sequence, estimate.data_time_ns, estimate.imus,
        estimate.angular_acceleration_rad_s2,
        estimate.angular_acceleration_time_ns,
        estimate.angular_acceleration_span_s, estimate.health.state,
        estimate.health.findings, estimate.health.monitored);
  }

  void Get(QueuedSample& sample) {
    Get(sample.stamp_ns, sample.value, sample.duplicates, sample.late,
        sample.after_jump, sample.seamless);
    Skip(kFloat);  // The interval then.
  }
  void Get(TimedReading& reading) { Get(reading.time_s, reading.value); }
  void Lane(LastingInput& input) {
    bool started = false;
    QueuedSample last;
    Get(input.queued, input.held, started, last);
    if (started) input.last = {last};
    Skip(1);  // Whether it was replaying.
    Get(input.fingerprints);
    Skip(8 + 4 + 2 * kReading + 2 * kFloat + 4);  // The signal's course.
    Get(input.interval_s, input.interval_spread_s);
    Skip(kDouble);  // The duration delivered.
    Get(input.drops.duplicate, input.drops.late);

    Delivery& staged = input.staged;
    Get(staged.readings, staged.steps_s, staged.step_size_s,
        staged.step_harmless, staged.placed_blindly);
    Skip(8);  // The nominal offset.
    Get(input.placed, input.foreign_epoch, input.origin_ns, input.last_s);
    Skip(8 + kDouble);  // The last shift.
    Get(input.passed_over);
    Skip(1 + 4);  // Lateness.
    SkipSequence(kDouble);
  }

  void Track(LastingInput& input) {
    Skip(13 * kDouble + 4);  // The sample clock.
    SkipInSecondVersion(kDouble);
    Skip(4 * kDouble + kTimedReading);                   // Uneven sampling.
    Skip(12 * (2 * kFloat + 4 + 1) + 2 * kReading + 1);  // Clipping.
    SkipInSecondVersion(size_t{12} * 4 + kReading);
    Skip(kReading + 4);  // Spikes.
    Get(input.counts.samples, input.counts.non_finite, input.counts.gaps,
        input.counts.clipped);
    // Readings that were counted already, and the history.
    Skip(kDouble);
    SkipSequence(kTimedReading);
    SkipSequence(kDouble);
    SkipSequence(kTimedReading);
    Skip(4 + 4 + 8 + 1);
    for (size_t left = Count(2 * kDouble); left > 0; --left) {
      Skip(2 * kDouble + 1);
      SkipSequence(kReading);
    }
  }

  void Get(InputMonitor::Recent& recent) {
    Get(recent.total, recent.lately, recent.quiet_s);
  }
  void Monitor(LastingInput& input) {
    constexpr int kStuckSeconds = 2;
    Skip(1 + 4 + 4 + 8 * kDouble + 2);  // Levels of rate and force.
    for (bool* verdict :
         {&input.gravity.gyro_in_degrees, &input.gravity.turns_the_wrong_way}) {
      Skip(kDouble);  // Its score.
      Get(*verdict);
    }
    Skip(6);  // Which channels were constant.
    for (int channel = 0; channel < 6; ++channel) {
      int seconds = 0;
      Get(seconds);
      if (seconds == kStuckSeconds && input.stuck_channel < 0)
        input.stuck_channel = channel;
    }
    Get(input.samples, input.gaps, input.clipped, input.dropped, input.steps,
        input.clock_steps, input.last_step_s);
    Skip(8);  // Its age.
    Get(input.jittery);
  }

  void Get(OldValues& imu) {
    Get(imu.position_m, imu.rig_from_imu, imu.gyro_from_imu, imu.accel_unscale,
        imu.gyro_unscale, imu.accel_bias, imu.gyro_bias, imu.offset_s,
        imu.skew);
    if (second_version_) Get(imu.accel_offset_s);
  }
  void SkipValues() { SkipSequence((second_version_ ? 48 : 47) * kDouble); }
  void Segment() {
    bool has_motion = false;
    Get(state_.time_s);
    SkipSequence(1 + 12 * kDouble + 72 * kFloat);  // Knots and residuals.
    Get(has_motion);
    Skip(has_motion ? (24 * 20 + 6 * 20 + 6) * kFloat : 0);
    Skip(20 * kDouble + 1);  // The held mean.
  }
  void Head() {
    int imus = 0;
    std::vector<OldValues> values;
    Get(imus, state_.with_scale, values);
    state_.stride = (state_.with_scale ? 29 : 17) + (second_version_ ? 1 : 0);
    state_.information.resize(Count(kDouble));
    Skip(4);  // Its columns.
    for (double& entry : state_.information) Get(entry);
    Get(state_.pull);
    if (!state_.started) return;
    const size_t size = state_.pull.size();
    failed_ |= values.size() != state_.imus.size() ||
               size < values.size() * state_.stride ||
               state_.information.size() != size * size;
    for (size_t n = 0; n < values.size() && !failed_; ++n)
      state_.imus[n].values = values[n];
  }
  void Noise(OldImu& imu) {
    int band_limit = 0;
    Skip(8 * kDouble);  // Stated levels, and walks.
    imu.noise_levels.resize(36);
    for (double& level : imu.noise_levels) Get(level);
    Skip(4);  // The bands in use.
    Get(band_limit);
    imu.flexes = band_limit < 6;
    Skip(3 * kDouble);  // The offset's walk, and distrust.
  }
  void Window() {
    bool broken = false;
    for (size_t left = Count(kDouble); left > 0; --left) Segment();
    Skip(4);  // How many were live.
    Get(state_.started, broken);
    state_.started &= !broken;
    Skip(4);  // The anchor again.
    for (int prior = 0; prior < 2; ++prior) {
      SkipValues();
      SkipSequence(kDouble);
    }
    Head();
    SkipValues();  // The estimate, which is the head's point.
    SkipValues();  // Where it was linearized.
    Skip(4 + 8);   // Its age.
    for (OldImu& imu : EachImu()) Noise(imu);
    SkipSequence(36 * kDouble);                   // The variances in use.
    Skip(kDouble * 6 * (177 + 2 * 144) + 4 + 4);  // Excitation.
    SkipSequence(kDouble * 6 * 12);               // Flex.
    if (second_version_) Get(state_.accel_offsets_freed);
  }

  void Member(OldMember& member) {
    Get(member.standing, member.since_s, member.verdict, member.reference,
        member.rate_ratio, member.failures);
    Skip(4);  // Misfits in a row.
    Get(member.clock_event_s, member.pose_in_doubt, member.offset_in_doubt,
        member.not_rigid);
    member.stepped_s = member.clock_event_s;
    if (second_version_) Get(member.stepped_s, member.small_jump_s);
  }

  void Changes(OldImu& imu) {
    Skip((5 * 42 + 14 * 12 + 42) * kDouble + 4 + 4);  // Sums of scores.
    // Six batches on probation, and all before them.
    for (int batch = 0; batch < 7; ++batch) {
      Eigen::Vector2d chi2 = Eigen::Vector2d::Zero(), freedom = chi2;
      Get(chi2, freedom);
      imu.chi2 += chi2;
      imu.freedom += freedom;
    }
    Get(imu.lively_s);
    Skip((2 + 36) * kDouble);  // Sums of information, and hiding biases.
  }

  void Get(OldPose& pose) {
    Get(pose.position_m, pose.rotation, pose.position_covariance,
        pose.rotation_covariance);
  }
  void Supervisor() {
    for (OldImu& imu : EachImu()) {
      Get(imu.reference, imu.changed);
      Skip(4 + 4);  // Seconds suspected, and over a threshold.
      Get(imu.moved, imu.drift);
      SkipInSecondVersion(1);
    }
    // There are none before the first estimate.
    const size_t poses = Count(2);
    failed_ |= poses > state_.imus.size();
    for (size_t n = 0; n < poses && !failed_; ++n)
      Get(state_.imus[n].pose, state_.imus[n].watchable);
    SkipSequence(4);  // Seconds watchable.
    Skip(4);          // Seconds within the tolerances.
    Get(state_.calibrated, state_.accepted, state_.provisional);
  }

  bool second_version_;
  std::string_view input_;
  bool failed_ = false;
  OldState state_;
};

}  // namespace

std::optional<OldState> ReadOldState(uint32_t version,
                                     std::string_view contents) {
  if (version != 1 && version != 2) return std::nullopt;
  return Reader(version, contents).Run();
}

}  // namespace rigcal
