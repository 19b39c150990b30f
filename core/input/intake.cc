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
// A jump of the stamps is a step, not a gap, if the signal goes on within the
// first number of its usual prediction errors, where in that time it would have
// moved by the second.
constexpr double kSeamlessErrors = 2.5;
constexpr double kTellingErrors = 12;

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
  ++tally_.received;
  if (declared_ == Declared::kEarlierTrip) {
    ++drops_.older;
    ++tally_.older;
  } else {
    Sift(queued);
  }
}

void Intake::EndLog(bool for_good) {
  Take(sieve_.End(ledger_, for_good));
  new_log_ = started_;
  if (!for_good) return;
  Drop(0, held_.size());
  ClearHeld();
}

SampleTally Intake::tally() const {
  SampleTally tally = tally_;
  tally.waiting = held_.size() + sieve_.held().size();
  return tally;
}

void Intake::Sift(const QueuedSample& sample) {
  if (sieve_.Passes(sample, ledger_)) return Screen(sample);
  Take(sieve_.Add(sample, {new_log_, Agrees(sample.value)}, ledger_));
}

void Intake::Take(const Sieve::Sifted& sifted) {
  const uint32_t resent = new_log_ ? sifted.seen : 0;
  drops_.resent += resent;
  tally_.repeated += resent;
  drops_.older += sifted.older + sifted.unplaced;
  tally_.older += sifted.older + sifted.unplaced;
  Drop(sifted.seen - resent, 0);
  for (const QueuedSample& sample : sifted.fresh) Screen(sample);
}

void Intake::Screen(QueuedSample sample) {
  if (!started_) {
    sample.after_jump = true;
    Accept(sample);
  } else if (held_.empty()) {
    Follow(sample);
  } else {
    FollowHeld(sample);
  }
}

void Intake::Follow(const QueuedSample& sample) {
  const double interval_s = SecondsBetween(last_.stamp_ns, sample.stamp_ns);
  if (IsLast(sample)) return Drop(1, 0);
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
    ClearHeld();
    return Follow(sample);
  }
  if (!forward && IsLast(sample)) {
    Drop(held_.size() + 1, 0);
    ClearHeld();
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
  ClearHeld();
}

// With its memory, which one bad second may have made large.
void Intake::ClearHeld() { held_ = std::vector<QueuedSample>(); }

void Intake::Accept(QueuedSample sample) {
  double interval_s = SecondsBetween(last_.stamp_ns, sample.stamp_ns);
  if (sample.after_jump ||
      SecondsBetween(crowd_stamp_ns_, sample.stamp_ns) > kLateBatchS / 2) {
    crowd_stamp_ns_ = sample.stamp_ns;
    crowd_ = 0;
  }
  if (crowd_ >= kHighestRateHz * kLateBatchS / 2) return Drop(1, 0);
  ++crowd_;

  if (declared_ == Declared::kNewTrip ||
      (new_log_ && std::abs(interval_s) > kLateBatchS)) {
    sample.after_jump = sample.after_rest = true;
  } else if (sample.after_jump ||
             interval_s > 2.5 * interval_s_ + BackwardToleranceS()) {
    sample.seamless = IsSeamless(
        sample.value, sample.after_jump ? kMomentS + interval_s_ : interval_s);
    // A link that loses samples will now and then do so where the signal turns.
    sample.seamless &=
        sample.after_jump || interval_s > 2 * kMomentS ||
        (pauses_ < 1 && interval_s > kBeyondChance * interval_s_);
    sample.after_rest = !sample.seamless && IsRest(sample, interval_s);
    sample.after_jump |= sample.seamless;
  }
  new_log_ = false;
  declared_ = Declared::kNothing;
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
  ledger_.Note(sample);
  tally_.non_finite += std::isnan(sample.value[0]);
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

// Whether the signal goes on as it was going, which at rest says little.
bool Intake::Agrees(const Reading& value) const {
  if (intervals_ < kLongMemory || interval_spread_s_ > 0.5 * interval_s_)
    return false;
  std::array<double, 2> error2 = {};
  for (int c = 0; c < kChannels; ++c)
    error2[c / 3] += Square(value[c] - last_.value[c] - increment_[c]);
  return error2[0] < Square(kSeamlessErrors) * prediction_error2_[0] &&
         error2[1] < Square(kSeamlessErrors) * prediction_error2_[1];
}

bool Intake::IsSeamless(const Reading& value, double interval_s) const {
  if (!Agrees(value)) return false;
  const double elapsed = std::min((interval_s - interval_s_) / kMomentS, 1.0);
  bool telling = false;
  for (int s = 0; s < 2; ++s) {
    double motion2 = 0;
    for (int c = 3 * s; c < 3 * s + 3; ++c)
      motion2 += Square(elapsed * (last_.value[c] - trail_[c]));
    telling |= motion2 > Square(kTellingErrors * std::max(elapsed, 0.4)) *
                             prediction_error2_[s];
  }
  return telling;
}

bool Intake::IsRest(const QueuedSample& sample, double jump_s) const {
  if (!sample.after_jump || std::abs(jump_s) <= kLongestBlindJumpS)
    return false;
  // Dates go back when a clock is set, and no turn outlasts a power cycle.
  const bool set_back = jump_s < 0 && IsDated(sample.stamp_ns);
  const bool turning =
      GyroOf(sample.value).norm() > kConfirmations * kClearRateRadS;
  return !((set_back || turning) && Agrees(sample.value));
}

void Intake::Pop(bool late) {
  const QueuedSample& first = queue_.front();
  drops_.duplicate += first.duplicates;
  drops_.late += first.late + (late ? 1 : 0);
  tally_.late += late && !std::isnan(first.value[0]);
  queue_.pop_front();
}

void Intake::Drop(uint32_t duplicates, uint32_t late) {
  tally_.repeated += duplicates;
  tally_.late += late;
  if (queue_.empty()) {
    drops_.duplicate += duplicates;
    drops_.late += late;
  } else {
    queue_.back().duplicates += duplicates;
    queue_.back().late += late;
  }
}

bool Intake::IsLast(const QueuedSample& sample) const {
  return sample.stamp_ns == last_.stamp_ns &&
         Fingerprint(sample) == Fingerprint(last_);
}

// Jitter alone can put a stamp before the one that precedes it.
double Intake::BackwardToleranceS() const {
  const double stddev_s = std::sqrt(std::numbers::pi / 2) * interval_spread_s_;
  return kBeyondChance * stddev_s;
}

void Intake::Serialize(Archive& archive) {
  const bool lean = archive.known().lean;
  if (!lean) archive(queue_);
  archive(held_, started_, last_, sieve_);
  if (!lean) archive(ledger_);
  archive(new_log_, declared_, crowd_stamp_ns_, crowd_, increment_, trail_,
          prediction_error2_, intervals_, interval_s_, interval_spread_s_,
          delivered_s_, pauses_, drops_, tally_.received, tally_.repeated,
          tally_.older, tally_.late, tally_.non_finite, tally_.faulty);
  for (const QueuedSample& sample : queue_)
    archive.Require(std::abs(sample.interval_s) < 2 * kLongestBlindJumpS);
}

}  // namespace rigcal
