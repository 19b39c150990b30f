#include "rigcal/core/input/sensor_checks.h"

#include <algorithm>
#include <cmath>

namespace rigcal {
namespace {

// Above the noise of a poor gyro at 200 Hz.
constexpr double kTurningStddevRadS = 0.008;
constexpr int kSecondsToBeStuck = 2;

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
  seconds_ = std::min(seconds_, kMemoryS - 1) + 1;

  Vec3 rate = Vec3::Zero(), rate2 = Vec3::Zero();
  for (const TimedReading& reading : readings) {
    rate += GyroOf(reading.value);
    rate2 += GyroOf(reading.value).cwiseAbs2();
  }
  const double count = std::ssize(readings);
  const double rate_unit = nominal.gyro.norm() / std::numbers::sqrt3;
  rate_stddev_ =
      rate_unit *
      std::sqrt(std::max(
          rate2.sum() / count - rate.squaredNorm() / (count * count), 0.0));
  if (rate_stddev_ > kTurningStddevRadS) seconds_still_ = 0;
  const double gain = 1.0 / seconds_;
  rate_rms_ = ((1 - gain) * rate_rms_.cwiseAbs2() +
               gain * rate_unit * rate_unit / count * rate2)
                  .cwiseSqrt();

  gravity_.Update(readings, nominal);
  CheckStuck(readings);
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
  return has_samples_ && gravity_.verdict().sound() && stuck_channel() < 0;
}

void SensorChecks::Resume(const GravityVerdict& verdict, int stuck_channel) {
  gravity_ = GravityCheck(verdict);
  if (stuck_channel >= 0) seconds_stuck_[stuck_channel] = kSecondsToBeStuck;
}

void SensorChecks::Serialize(Archive& archive) {
  archive(has_samples_, seconds_, seconds_still_, rate_stddev_, rate_rms_,
          gravity_, constant_, seconds_stuck_);
  archive.Require(seconds_ >= 0);
}

}  // namespace rigcal
