#include "rigcal/core/input/intake.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// Beyond any sensor, even in mg or in counts.
constexpr double kLargestValue = 2e5;
// The signal is followed across a pause up to this long. A longer one may be
// one wild stamp, so it waits for confirmation.
constexpr double kMomentS = 0.107;
// Enough to recognize a replay of the last five minutes.
constexpr size_t kFingerprints = 512;
// A jump of the stamps is a step, not a gap, if the signal goes on within the
// first number of its usual prediction errors, where in that time it would have
// moved by the second.
constexpr double kSeamlessErrors = 2.5;
constexpr double kTellingErrors = 12;

// These are stored: another hash would miss replays across an upgrade.
uint32_t Fingerprint(const QueuedSample& sample) {
  auto hash = static_cast<uint64_t>(sample.stamp_ns);
  for (const float value : sample.value) {
    hash = (hash ^ (hash >> 29) ^ std::bit_cast<uint32_t>(value)) *
           0x9e3779b97f4a7c15;
  }
  return hash >> 32;
}

}  // namespace

void Intake::Add(const ImuSample& sample) {
  const Vector3& w = sample.gyro_rad_s;
  const Vector3& f = sample.accel_m_s2;
  const double size = std::abs(w.x) + std::abs(w.y) + std::abs(w.z) +
                      std::abs(f.x) + std::abs(f.y) + std::abs(f.z);
  QueuedSample queued{.stamp_ns = sample.stamp_ns};
  if (size < kLargestValue) {
    queued.value = {static_cast<float>(w.x), static_cast<float>(w.y),
                    static_cast<float>(w.z), static_cast<float>(f.x),
                    static_cast<float>(f.y), static_cast<float>(f.z)};
  } else {
    // Its stamp still tells that a sample was taken.
    queued.value[0] = std::numeric_limits<float>::quiet_NaN();
  }
  if (!started_) {
    queued.after_jump = true;
    Accept(queued);
  } else if (held_.empty()) {
    Follow(queued);
  } else {
    FollowHeld(queued);
  }
}

void Intake::Follow(const QueuedSample& sample) {
  const double interval_s = SecondsBetween(last_.stamp_ns, sample.stamp_ns);
  if (interval_s <= 0 && (replaying_ || SeenBefore(sample))) {
    replaying_ = interval_s < -BackwardToleranceS();
    return Drop(1, 0);
  }
  replaying_ = false;
  if (interval_s < -BackwardToleranceS() || interval_s > kMomentS) {
    held_.push_back(sample);
  } else {
    Accept(sample);
  }
}

void Intake::FollowHeld(const QueuedSample& sample) {
  const double from_last_s = SecondsBetween(last_.stamp_ns, sample.stamp_ns);
  const double from_held_s =
      SecondsBetween(held_.back().stamp_ns, sample.stamp_ns);
  const double tolerance_s = BackwardToleranceS();
  const bool forward = SecondsBetween(last_.stamp_ns, held_[0].stamp_ns) > 0;
  const bool steady = from_held_s <= 2.5 * interval_s_ + tolerance_s;
  const bool goes_on =
      from_held_s >= -tolerance_s &&
      (forward || steady || (from_last_s < 0 && from_held_s < kLateBatchS));
  const bool caught_up = !forward && from_last_s > 0;

  if (Fingerprint(sample) == Fingerprint(held_.back())) return Drop(1, 0);
  if (!goes_on || (caught_up && held_.size() == 1) ||
      static_cast<double>(held_.size()) > kHighestRateHz * kLateBatchS) {
    Drop(0, held_.size());
    held_.clear();
    return Follow(sample);
  }
  if (!forward && SeenBefore(sample)) {
    Drop(held_.size() + 1, 0);
    held_.clear();
    replaying_ = true;
    return;
  }
  held_.push_back(sample);
  const double held_s = SecondsBetween(held_[0].stamp_ns, sample.stamp_ns);
  if (forward ? held_.size() >= kConfirmations
              : caught_up || held_s > kLateBatchS) {
    held_[0].after_jump = !forward;
    AcceptHeld();
  }
}

void Intake::AcceptHeld() {
  for (QueuedSample& sample : held_) {
    sample.after_jump |=
        SecondsBetween(last_.stamp_ns, sample.stamp_ns) > kLongestBlindJumpS;
    Accept(sample);
  }
  held_.clear();
}

void Intake::Accept(QueuedSample sample) {
  // A replay must meet one of these before it is taken for a step.
  const double spacing_s = kLateBatchS / 2;
  if (sample.after_jump ||
      SecondsBetween(fingerprint_stamp_ns_, sample.stamp_ns) > spacing_s) {
    // The very first is kept for good: it is where a repeated upload begins.
    if (fingerprints_.size() >= kFingerprints)
      fingerprints_.erase(fingerprints_.begin() + 1);
    fingerprints_.push_back(Fingerprint(sample));
    fingerprint_stamp_ns_ = sample.stamp_ns;
    samples_since_fingerprint_ = 0;
  }
  if (samples_since_fingerprint_ >= kHighestRateHz * spacing_s)
    return Drop(1, 0);
  ++samples_since_fingerprint_;

  double interval_s = SecondsBetween(last_.stamp_ns, sample.stamp_ns);
  if (sample.after_jump ||
      interval_s > 2.5 * interval_s_ + BackwardToleranceS()) {
    sample.seamless = IsSeamless(
        sample.value, sample.after_jump ? kMomentS + interval_s_ : interval_s);
    // A link that loses samples will now and then do so where the signal turns.
    sample.seamless &=
        sample.after_jump || interval_s > 2 * kMomentS ||
        (pauses_ < 1 && interval_s > kBeyondChance * interval_s_);
    sample.after_jump |= sample.seamless;
  }
  if (!sample.after_jump) {
    if (interval_s < 1.5 * interval_s_ + BackwardToleranceS())
      FollowSignal(sample.value);
    const bool paused = intervals_ > 0 && interval_s > 1.5 * interval_s_;
    pauses_ *= std::max(1 - std::abs(interval_s) / kMemoryS, 0.0);
    pauses_ += paused ? 0.5 : 0;
    // A gap is no interval, but a slow stream must still be learnt.
    if (intervals_ > 0)
      interval_s = std::min(interval_s, 2 * interval_s_ + kMomentS);
    intervals_ = std::min<uint32_t>(intervals_ + 1, kLongMemory);
    const double gain = 1.0 / intervals_;
    interval_s_ += gain * (interval_s - interval_s_);
    interval_spread_s_ +=
        gain * (std::min(std::abs(interval_s - interval_s_), interval_s_) -
                interval_spread_s_);
    delivered_s_ += interval_s;
  }
  sample.interval_s = static_cast<float>(interval_s_);
  started_ = true;
  last_ = sample;
  queue_.push_back(sample);
}

void Intake::FollowSignal(const Reading& value) {
  if (std::isnan(value[0] + last_.value[0])) return;
  const auto pull = static_cast<float>(std::min(interval_s_ / kMomentS, 1.0));
  std::array<float, 2> error2 = {};
#pragma GCC unroll 6
  for (int c = 0; c < kChannels; ++c) {
    const float increment = value[c] - last_.value[c];
    error2[c / 3] += (increment - increment_[c]) * (increment - increment_[c]);
    increment_[c] = increment;
    trail_[c] += pull * (value[c] - trail_[c]);
  }
  for (int s = 0; s < 2; ++s)
    prediction_error2_[s] += (error2[s] - prediction_error2_[s]) / kLongMemory;
}

bool Intake::IsSeamless(const Reading& value, double interval_s) const {
  if (intervals_ < kLongMemory || interval_spread_s_ > 0.5 * interval_s_)
    return false;
  const double elapsed = std::min((interval_s - interval_s_) / kMomentS, 1.0);
  bool telling = false;
  for (int s = 0; s < 2; ++s) {
    double error2 = 0, motion2 = 0;
    for (int c = 3 * s; c < 3 * s + 3; ++c) {
      error2 += Square(value[c] - last_.value[c] - increment_[c]);
      motion2 += Square(elapsed * (last_.value[c] - trail_[c]));
    }
    if (!(error2 < Square(kSeamlessErrors) * prediction_error2_[s]))
      return false;
    telling |= motion2 > Square(kTellingErrors * std::max(elapsed, 0.4)) *
                             prediction_error2_[s];
  }
  return telling;
}

void Intake::Pop() {
  drops_.duplicate += queue_.front().duplicates;
  drops_.late += queue_.front().late;
  queue_.pop_front();
}

void Intake::Drop(uint32_t duplicates, uint32_t late) {
  if (queue_.empty()) {
    drops_.duplicate += duplicates;
    drops_.late += late;
  } else {
    queue_.back().duplicates += duplicates;
    queue_.back().late += late;
  }
}

bool Intake::SeenBefore(const QueuedSample& sample) const {
  const uint32_t fingerprint = Fingerprint(sample);
  if (sample.stamp_ns == last_.stamp_ns)
    return fingerprint == Fingerprint(last_);
  return std::find(fingerprints_.begin(), fingerprints_.end(), fingerprint) !=
         fingerprints_.end();
}

// Jitter alone can put a stamp before the one that precedes it.
double Intake::BackwardToleranceS() const {
  const double stddev_s = std::sqrt(std::numbers::pi / 2) * interval_spread_s_;
  return kBeyondChance * stddev_s;
}

void Intake::Serialize(Archive& archive) {
  archive(queue_, held_, started_, last_, replaying_, fingerprints_,
          fingerprint_stamp_ns_, samples_since_fingerprint_, increment_, trail_,
          prediction_error2_, intervals_, interval_s_, interval_spread_s_,
          delivered_s_, pauses_, drops_);
  for (const QueuedSample& sample : queue_)
    archive.Require(std::abs(sample.interval_s) < 2 * kLongestBlindJumpS);
}

}  // namespace rigcal
