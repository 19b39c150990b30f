#include "rigcal/core/input/input_monitor.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_format.h"

namespace rigcal {
namespace {

// A finding about single events stays this long after the last.
constexpr int kRecentS = 60;
// Oscillators are within a few per cent of their nominal rate.
constexpr double kRateTolerance = 0.05;
// Less than this disturbs nobody: a tenth of a degree at 5 rad/s.
constexpr double kNoticeableJitterS = 4e-4;

// Not a number unless it stands out.
Reading PeakOf(std::span<const TimedReading> readings) {
  Reading peak = {-INFINITY};
  for (const TimedReading& reading : readings) {
    if (reading.value[0] > peak[0]) peak = reading.value;
  }
  const bool constant = readings.empty() || (peak == readings.front().value &&
                                             peak == readings.back().value);
  return constant || std::isinf(peak[0]) ? Reading{NAN} : peak;
}

}  // namespace

bool InputMonitor::Recent::Follow(uint64_t count) {
  const bool rose = count > total;
  if (quiet_s >= kRecentS) lately = 0;
  lately += count - total;
  total = count;
  quiet_s = rose ? 0 : std::min(quiet_s + 1, 1'000'000);
  return rose;
}

ImuCondition InputMonitor::Update(const Delivery& delivery, const Track& track,
                                  const DropCounts& drops, double end_s,
                                  const Unscale& nominal) {
  ++seconds_;
  checks_.Update(track.history(), end_s - kTrackDelayS, nominal);
  const TrackCounts& counts = track.counts();
  samples_.Follow(counts.samples - counts.non_finite);
  clipped_.Follow(counts.clipped + counts.stale.wrapped);
  sampling_.Update(counts);
  peaks_ = {PeakOf(delivery.readings), peaks_[0]};
  const bool dropped =
      dropped_.Follow(counts.non_finite + drops.duplicate + drops.late);
  for (size_t i = 0; i < delivery.steps_s.size(); ++i)
    NoteClockStep(delivery.step_size_s);
  steps_.Follow(step_count_);
  const bool stepped = !delivery.steps_s.empty();
  // Where stamps cannot tell, a gap may be a step, unless this IMU's gaps have
  // by now far outnumbered its steps.
  const SampleClock& clock = track.clock();
  const bool suspect =
      gaps_.total < kConfirmations * (step_count_ + 1) &&
      // A clock that has just begun does not know its jitter yet.
      (clock.precise() || track.history().size() > kConfirmations);
  FollowRate(clock);
  const bool gapped = gaps_.Follow(counts.gaps);
  // Nobody knows on which side of the second's end such a step fell.
  const bool at_the_end = stepped && checks_.turning() &&
                          delivery.steps_s.back() > end_s - clock.period_s();
  jittery_ =
      track.clock().jitter_s() > kNoticeableJitterS * (jittery_ ? 0.5 : 1.5);
  const double jump_s =
      (clock.precise() || suspect) && !track.time_passed() ? clock.jump_s() : 0;
  double gap_s =
      suspect && (step_count_ > 0 || !clock.precise()) ? track.gap_s() : 0;
  // A step back by about a period costs a sample, and seems the smaller for it.
  if (dropped && jump_s != 0) gap_s = std::abs(jump_s) + clock.period_s();
  return {.sound = checks_.sound() && track.rate_hz() >= kLowestRateHz,
          .turning = checks_.turning(),
          .clock_event = (gapped && suspect) || stepped,
          .stepped_alone = stepped && (!delivery.step_harmless || at_the_end),
          .jump_s = std::abs(jump_s) > gap_s ? jump_s : gap_s,
          .placed_blindly = delivery.placed_blindly,
          .recent_force = checks_.gravity().recent_force(),
          .rate_step = rate_step_};
}

void InputMonitor::FollowRate(const SampleClock& clock) {
  if (clock.period_s() == 0 || !clock.precise() || clock.jump_s() != 0 ||
      seconds_ < kMemoryS)
    return;
  const double step = clock.period_s() / period_s_ - 1;
  // Once it has stepped, it may creep back.
  if ((rate_step_ != 0 || std::abs(step) > kWrongSkew) &&
      std::abs(step) < 1.5 * kRateTolerance)
    rate_step_ += step;
  if (std::abs(rate_step_) < kWrongSkew) rate_step_ = 0;
  period_s_ = clock.period_s();
}

bool InputMonitor::Repeats(const InputMonitor& other) const {
  return peaks_[0] == other.peaks_[0] || peaks_[0] == other.peaks_[1] ||
         peaks_[1] == other.peaks_[0];
}

void InputMonitor::NoteCopyOf(int imu) {
  if (imu >= 0) copy_of_ = imu;
  seconds_copied_ =
      std::clamp(seconds_copied_ + (imu >= 0 ? 1 : -1), 0, kMemoryS);
}

void InputMonitor::NoteClockStep(double size_s) {
  ++step_count_;
  last_step_s_ = size_s;
}

ImuHealth InputMonitor::Health(const Track& track,
                               const DropCounts& drops) const {
  const StaleCounts& stale = track.counts().stale;
  const bool silent = samples_.quiet_s >= kConfirmations;
  return {
      .rate_hz = silent ? 0 : track.rate_hz(),
      .jitter_s = track.clock().jitter_s(),
      .samples = track.counts().samples,
      .gaps = track.counts().gaps,
      .clock_steps = step_count_,
      .clipped_samples = track.counts().clipped + stale.wrapped,
      .dropped_non_finite = track.counts().non_finite,
      .dropped_duplicate = drops.duplicate + drops.resent,
      .dropped_late = drops.late + drops.older,
      .excitation_rad_s = ToVector3(silent ? Vec3::Zero() : checks_.rate_rms()),
      .lost_samples = track.counts().lost,
      .repeated_readings = stale.repeats[0] + stale.repeats[1],
      .zero_readings = stale.zeros[0] + stale.zeros[1]};
}

void InputMonitor::AddFindings(const ImuConfig& config, const Track& track,
                               std::vector<Finding>& findings) const {
  const std::string& id = config.id;
  if (dropped_.quiet_s < kRecentS) {
    findings.push_back(
        {FindingCode::kSamplesDropped, id,
         absl::StrFormat("%d samples of %s were dropped lately as non-finite, "
                         "repeated or late: check its driver, and send all "
                         "IMUs within 5 s of each other",
                         dropped_.lately, id)});
  }
  if (samples_.quiet_s >= kConfirmations) {
    if (seconds_ < kConfirmations) return;
    findings.push_back(
        {FindingCode::kImuSilent, id,
         samples_.total == 0
             ? absl::StrFormat("%s has sent no usable sample yet: check its "
                               "cable, its driver and its name",
                               id)
             : absl::StrFormat("%s has sent no usable sample for %d s: check "
                               "its cable and its driver",
                               id, samples_.quiet_s)});
    return;
  }
  sampling_.AddFindings(id, findings);
  AddClockFindings(config, track, findings);
  AddSensorFindings(config, track, findings);
}

void InputMonitor::AddClockFindings(const ImuConfig& config, const Track& track,
                                    std::vector<Finding>& findings) const {
  const std::string& id = config.id;
  const auto add = [&](FindingCode code, std::string message) {
    findings.push_back({code, id, std::move(message)});
  };
  if (steps_.quiet_s < kRecentS) {
    add(FindingCode::kClockStepped,
        absl::StrFormat(
            "%s's clock stepped by %+.3f s; what was learnt is kept. Stamp "
            "with a monotonic clock, or let time sync slew instead of step",
            id, last_step_s_));
  }
  const double rate_hz = track.rate_hz();
  if (seconds_ < kConfirmations || rate_hz == 0) return;
  if (rate_hz < kLowestRateHz) {
    return add(
        FindingCode::kRateTooLow,
        absl::StrFormat(
            "%s runs at %.3g Hz, too slowly to calibrate: log it at 50 Hz or "
            "more (20 Hz at the least), and check the unit of its stamps",
            id, rate_hz));
  }
  if (config.update_rate_hz &&
      std::abs(rate_hz / *config.update_rate_hz - 1) > kRateTolerance) {
    add(FindingCode::kRateMismatch,
        absl::StrFormat(
            "%s runs at %.1f Hz, not at the stated %g Hz; the measured rate is "
            "used. Correct update_rate, or the driver's setting",
            id, rate_hz, *config.update_rate_hz));
  } else if (rate_step_ != 0) {
    add(FindingCode::kRateMismatch,
        absl::StrFormat(
            "%s's stamps changed their pace by %.1f %%. If they are "
            "counted from a nominal rate, the lever arms are off by "
            "as much: stamp the samples with a real clock",
            id, 100 * rate_step_));
  }
  const SampleClock& clock = track.clock();
  if (clock.bursty()) {
    add(FindingCode::kStampBursts,
        absl::StrFormat(
            "%s is stamped in bursts of about %.0f samples (%.1f ms RMS of "
            "jitter); its steady sample clock is used instead. Stamp samples "
            "when they are taken, not when they arrive",
            id, clock.burst_size(), 1e3 * clock.jitter_s()));
  } else if (jittery_) {
    add(FindingCode::kStampJitter,
        absl::StrFormat(
            "%s's stamps jitter by %.1f ms RMS; its steady sample clock is "
            "used instead. Stamps from the sensor itself would be better",
            id, 1e3 * clock.jitter_s()));
  }
}

void InputMonitor::AddSensorFindings(const ImuConfig& config,
                                     const Track& track,
                                     std::vector<Finding>& findings) const {
  const std::string& id = config.id;
  const auto add = [&](FindingCode code, std::string message) {
    findings.push_back({code, id, std::move(message)});
  };
  const GravityVerdict& gravity = checks_.gravity().verdict();
  if (gravity.swapped) {
    add(FindingCode::kColumnsSwapped,
        absl::StrFormat(
            "%s's gyro and accelerometer columns look swapped: the "
            "accelerometer shows no gravity, and the gyro reads steadily as if "
            "it did, so the IMU is left out. Check the columns' order, unless "
            "the recording begins in a spinning fall",
            id));
  } else if (gravity.wrong_scale()) {
    add(FindingCode::kAccelerometerUnits,
        std::abs(gravity.scale * kGravityMS2 - 1) < 2 * kRateTolerance
            ? absl::StrFormat(
                  "%s's accelerometer reads %.2f for gravity, so it "
                  "is in g, and the IMU is left out: send m/s² "
                  "(multiply by 9.80665)",
                  id, gravity.scale * kGravityMS2)
            : absl::StrFormat("%s's accelerometer reads %.3g times gravity, so "
                              "the IMU is left out: send m/s², and check the "
                              "range setting in its driver",
                              id, gravity.scale));
  } else if (gravity.removed) {
    add(FindingCode::kGravityRemoved,
        absl::StrFormat("%s's accelerometer shows no gravity, so the IMU is "
                        "left out: send the raw specific force, not the linear "
                        "acceleration from its filter",
                        id));
  }
  if (gravity.gyro_in_degrees && !gravity.swapped) {
    add(FindingCode::kGyroUnits,
        absl::StrFormat("%s's gyro turns far faster than gravity does, so it "
                        "is in deg/s or has a wrong range, "
                        "and the IMU is left out: send rad/s (from deg/s, "
                        "divide by 57.2958)",
                        id));
  }
  const int channel = checks_.stuck_channel();
  // No sensor's range is narrower than 250 °/s or 2 g.
  const bool at_limit =
      channel >= 0 && !track.history().empty() &&
      std::abs(track.history().back().values.back()[channel]) >
          (channel < 3 ? 250 * kRadPerDeg : 2 * kGravityMS2) *
              (1 - kRateTolerance);
  if (at_limit) {
    return add(
        FindingCode::kClipping,
        absl::StrFormat("%s's %s %c axis stays at the sensor's limit, so "
                        "the IMU is left out: widen its range",
                        id, channel < 3 ? "gyro" : "accelerometer",
                        "xyz"[channel % 3]));
  }
  if (channel >= 0) {
    add(FindingCode::kStuckAxis,
        absl::StrFormat("%s's %s %c axis repeats one value, so the IMU is left "
                        "out: check the sensor and its driver",
                        id, channel < 3 ? "gyro" : "accelerometer",
                        "xyz"[channel % 3]));
  }
  if (clipped_.quiet_s < kRecentS && clipped_.lately >= kFewestSamples) {
    add(FindingCode::kClipping,
        absl::StrFormat(
            "%d samples of %s lately %s the sensor's limit and are left "
            "out: widen its range, or move more gently",
            clipped_.lately, id,
            track.counts().stale.wrapped > track.counts().clipped
                ? "wrapped around at"
                : "reached"));
  }
}

void InputMonitor::Serialize(Archive& archive) {
  archive(checks_, sampling_, peaks_, copy_of_, seconds_copied_, samples_,
          gaps_, clipped_, dropped_, steps_, step_count_, last_step_s_,
          seconds_, jittery_, period_s_, rate_step_);
  archive.Require(copy_of_ < archive.imus() &&
                  std::abs(seconds_copied_) <= kMemoryS);
}

}  // namespace rigcal
