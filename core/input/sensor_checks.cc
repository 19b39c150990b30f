#include "rigcal/core/input/sensor_checks.h"

#include <algorithm>
#include <cmath>

namespace rigcal {
namespace {

// Above the noise of a poor gyro at 200 Hz.
constexpr double kTurningStddevRadS = 0.008;
// No vehicle falls, or pulls this hard without spinning, for seconds on end.
constexpr double kLowForceMS2 = 0.45 * kGravityMS2;
constexpr double kHighForceMS2 = 2.8 * kGravityMS2;
// 4000 °/s: the widest range that gyros are sold with.
constexpr double kFastestRadS = 70;
constexpr int kSecondsToBeStuck = 2;

// Whether a force, in g, is mostly gravity.
bool IsAboutOne(double force) { return std::abs(force - 1) < 0.3; }

// A share of seconds as a verdict that does not flicker.
bool Mostly(double share, bool before) { return share > (before ? 0.4 : 0.6); }

std::vector<TimedReading> ReadingsOf(const History& history, double begin_s,
                                     double end_s) {
  std::vector<TimedReading> readings;
  readings.reserve(256);
  for (const Stretch& stretch : history) {
    if (stretch.end_s() < begin_s) continue;
    for (size_t i = 0; i < stretch.values.size(); ++i) {
      const double time_s =
          stretch.start_s + static_cast<double>(i) * stretch.period_s;
      if (time_s >= begin_s && time_s < end_s)
        readings.push_back({time_s, stretch.values[i]});
    }
  }
  return readings;
}

// The size of the mean force in fixed axes, if the gyro reads 1/scale of the
// rate. With the right scale that is gravity, as speeds are bounded.
double MeanFixedForce(std::span<const TimedReading> readings,
                      const Unscale& nominal, double scale) {
  const size_t stride = 1 + readings.size() / 60;
  Vec3 sum = Vec3::Zero();
  double count = 0;
  for (size_t i = stride; i < readings.size(); i += stride) {
    const double step_s = readings[i].time_s - readings[i - stride].time_s;
    const Vec3 half = nominal.gyro * GyroOf(readings[i - stride / 2].value) *
                      (-scale * step_s / 2);
    // The Cayley rotation of the sum into the present axes.
    const Vec3 across = half.cross(sum);
    sum += 2 / (1 + half.squaredNorm()) * (across + half.cross(across)) +
           AccelOf(readings[i].value);
    ++count;
  }
  return (nominal.accel * sum).norm() / count;
}

// Whether a channel shows that the other axes of its sensor cannot be constant.
// Noise bends a signal either way at random, and motion does not. Noise of less
// than one level of quantization makes one axis flicker and not the next, so
// then it takes motion that the axes' misalignment would pass on.
bool IsLively(std::span<const TimedReading> readings, int channel) {
  constexpr float kNoisyBendLevels = 2;
  constexpr float kTellingLevels = 500;
  size_t flips = 0;
  float before = 0, bends = 0, level = INFINITY;
  float lowest = INFINITY, highest = -INFINITY;
  for (size_t i = 2; i < readings.size(); ++i) {
    const float value = readings[i].value[channel];
    const float step = value - readings[i - 1].value[channel];
    const float bend = step - (readings[i - 1].value[channel] -
                               readings[i - 2].value[channel]);
    flips += bend * before < -1e-10f;
    before = bend;
    bends += std::abs(bend);
    if (step != 0) level = std::min(level, std::abs(step));
    lowest = std::min(lowest, value);
    highest = std::max(highest, value);
  }
  return flips * 4 > readings.size() &&
         (bends >
              kNoisyBendLevels * level * static_cast<float>(readings.size()) ||
          highest - lowest > kTellingLevels * level);
}

}  // namespace

void SensorChecks::Update(const History& history, double end_s,
                          const Unscale& nominal) {
  const std::vector<TimedReading> readings =
      ReadingsOf(history, end_s - 1, end_s);
  has_samples_ = !history.empty() && history.back().end_s() > end_s - 2;
  seconds_still_ = std::min(seconds_still_ + 1, kConfirmations);
  if (readings.size() < kFewestSamples) return;
  seconds_ = seconds_ < 1000 ? seconds_ + 1 : 997;

  Vec3 rate = Vec3::Zero(), rate2 = Vec3::Zero(), force = Vec3::Zero();
  double force_norm = 0;
  for (const TimedReading& reading : readings) {
    rate += GyroOf(reading.value);
    rate2 += GyroOf(reading.value).cwiseAbs2();
    force += AccelOf(reading.value);
    force_norm += AccelOf(reading.value).norm();
  }
  const double count = std::ssize(readings);
  const double rate_unit = nominal.gyro.norm() / std::numbers::sqrt3;
  const double force_unit = nominal.accel.norm() / std::numbers::sqrt3;
  rate_stddev_ =
      rate_unit *
      std::sqrt(std::max(
          rate2.sum() / count - rate.squaredNorm() / (count * count), 0.0));
  if (rate_stddev_ > kTurningStddevRadS) seconds_still_ = 0;
  const double gain = 1.0 / std::min(seconds_, kMemoryS);
  rate_rms_ = ((1 - gain) * rate_rms_.cwiseAbs2() +
               gain * rate_unit * rate_unit / count * rate2)
                  .cwiseSqrt();

  CheckForce(force_unit * force_norm / count, force_unit * force / count);
  // A unit rarely changes, so after the start a look now and then will do.
  if (seconds_ < 30 || seconds_ % 4 == 0 || degrees_.score > 0.5) {
    CheckTurningOfGravity(readings, nominal, force_unit * force_norm / count);
  }
  CheckStuck(readings);
}

void SensorChecks::CheckForce(double mean_norm, const Vec3& mean) {
  const double gain = 1.0 / std::min(seconds_, kMemoryS);
  const auto follow = [&](double& share, bool holds) {
    share += gain * ((holds ? 1 : 0) - share);
  };
  mean_force_ += gain * (mean_norm - mean_force_);
  follow(low_share_, mean_norm < kLowForceMS2);
  follow(high_share_, mean.norm() > kHighForceMS2 && rate_rms_.norm() < 2);
  follow(near_one_share_,
         IsAboutOne(mean_norm) && mean.norm() > 0.75 * mean_norm);
  force_low_ = Mostly(low_share_, force_low_);
  force_high_ = Mostly(high_share_, force_high_);
}

void SensorChecks::CheckTurningOfGravity(std::span<const TimedReading> readings,
                                         const Unscale& nominal,
                                         double mean_norm) {
  const double g = accel_in_g() ? 1 : kGravityMS2;
  const Reading& middle = readings[readings.size() / 2].value;
  const bool too_fast =
      (nominal.gyro * GyroOf(middle)).cwiseAbs().maxCoeff() > kFastestRadS;
  if (!IsAboutOne(mean_norm / g)) return degrees_.Cast(too_fast, false);
  const double as_given = MeanFixedForce(readings, nominal, 1) / g;
  const double as_degrees = MeanFixedForce(readings, nominal, kRadPerDeg) / g;
  const double reversed = MeanFixedForce(readings, nominal, -1) / g;
  // Axes in the wrong order or sense lose four times as much as no turning.
  const bool scrambled =
      mean_norm / g - as_given > 7 * (mean_norm / g - as_degrees);
  const auto beats = [](double a, double b) { return a > b + 0.003; };
  degrees_.Cast(too_fast || (scrambled && as_given < 0.93 * as_degrees),
                beats(as_given, as_degrees));
  mirrored_.Cast(beats(reversed, as_degrees) && beats(as_degrees, as_given),
                 as_given > reversed);
}

void SensorChecks::Votes::Cast(bool in_favour, bool against) {
  if (in_favour) {
    score = std::min<double>(score + 1, kMemoryS);
  } else if (against) {
    score = std::max(score - 2, 0.0);
  } else if (!raised) {
    score *= 0.8;
  }
  raised = raised ? score > 0 : std::round(score) >= kConfirmations;
}

void SensorChecks::CheckStuck(std::span<const TimedReading> readings) {
  for (int c = 0; c < kChannels; ++c) {
    constant_[c] = std::ranges::all_of(readings, [&](const TimedReading& r) {
      return r.value[c] == readings[0].value[c];
    });
  }
  for (int c = 0; c < kChannels; ++c) {
    const int first = c / 3 * 3;
    if (!constant_[c]) {
      seconds_stuck_[c] = 0;
    } else if (IsLively(readings, first + (c + 1) % 3) ||
               IsLively(readings, first + (c + 2) % 3)) {
      seconds_stuck_[c] = std::min(seconds_stuck_[c] + 1, kSecondsToBeStuck);
    }
  }
}

void SensorChecks::NoteRigTurning(bool turning) {
  for (int c = 0; turning && has_samples_ && c < kChannels; ++c) {
    const int first = c / 3 * 3;
    if (constant_[first] && constant_[first + 1] && constant_[first + 2]) {
      seconds_stuck_[c] = std::min(seconds_stuck_[c] + 1, kSecondsToBeStuck);
    }
  }
}

bool SensorChecks::swinging() const {
  return has_samples_ && rate_stddev_ > kClearRateRadS;
}

int SensorChecks::stuck_channel() const {
  const auto* stuck = std::ranges::find(seconds_stuck_, kSecondsToBeStuck);
  return stuck == seconds_stuck_.end()
             ? -1
             : static_cast<int>(stuck - seconds_stuck_.begin());
}

bool SensorChecks::sound() const {
  return has_samples_ && !force_low_ && !force_high_ && !degrees_.raised &&
         stuck_channel() < 0;
}

void SensorChecks::Serialize(Archive& archive) {
  archive(has_samples_, seconds_, seconds_still_, rate_stddev_, rate_rms_,
          mean_force_, low_share_, high_share_, near_one_share_, force_low_,
          force_high_, degrees_, mirrored_, constant_, seconds_stuck_);
}

}  // namespace rigcal
