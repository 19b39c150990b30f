#include "rigcal/core/input/track.h"

#include <algorithm>
#include <cmath>

namespace rigcal {
namespace {

// How far the clock looks ahead to tell a lost sample from a delayed one.
constexpr double kLookAheadS = 0.1713;

// The time of the reading after the longest pause, if the gyro jumps there by
// far more than it bends just before: the stamps then did not merely step.
std::optional<double> EndOfRealGap(std::span<const TimedReading> readings,
                                   double period_s) {
  size_t end = 0;
  double longest_s = 1.3 * period_s;
  for (size_t i = 1; i < readings.size(); ++i) {
    const double pause_s = readings[i].time_s - readings[i - 1].time_s;
    if (pause_s <= longest_s) continue;
    longest_s = pause_s;
    end = i;
  }
  if (end < kFewestSamples) return std::nullopt;
  const auto bend = [&](size_t i) {
    return (GyroOf(readings[i].value) - 2 * GyroOf(readings[i - 1].value) +
            GyroOf(readings[i - 2].value))
        .norm();
  };
  for (size_t i = end + 2 - kFewestSamples; i < end; ++i) {
    if (!(bend(end) > 2.5 * bend(i))) return std::nullopt;
  }
  return readings[end].time_s;
}

}  // namespace

void Track::Append(const Delivery& delivery, double now_s,
                   const Track* leader) {
  counts_.samples += delivery.readings.size();
  counts_.non_finite += std::ranges::count_if(
      delivery.readings,
      [](const TimedReading& r) { return std::isnan(r.value[0]); });
  pending_.reserve(pending_.size() + delivery.readings.size());
  const int taken_out = freshness_.Sift(
      delivery.readings,
      clock_.period_s() > 0 && clock_.precise() && taken_out_ == 0, pending_,
      counts_.stale);
  taken_out_ =
      std::min<int64_t>(taken_out_, kHighestRateHz) * 3 / 4 + taken_out;
  holes_.Age();
  gap_s_ = 0;
  steps_s_.insert(steps_s_.end(), delivery.steps_s.begin(),
                  delivery.steps_s.end());

  int ripe = std::ssize(pending_);
  while (ripe > 0 && pending_[ripe - 1].time_s > now_s - kLookAheadS) --ripe;
  const std::vector<Tick> ticks =
      clock_.Retime(pending_, ripe,
                    // Nobody knows yet whether that reading is a fresh one.
                    taken_out_ == 0 ? delivery.next_s : std::nullopt);
  if (clock_.jump_s() > 0 || !clock_.even())
    passed_s_ = EndOfRealGap(pending_, clock_.period_s()).value_or(passed_s_);
  time_passed_ = !pending_.empty() && passed_s_ >= pending_[0].time_s &&
                 clock_.jump_s() >= 0;
  std::vector<TimedReading> ticked(pending_.begin(),
                                   pending_.begin() + std::ssize(ticks));
  for (size_t i = 0; i < ticks.size(); ++i) ticked[i].time_s = ticks[i].time_s;
  if (!ticks.empty() && !clock_.even()) {
    uneven_.MoveToTicks(pending_, clock_.period_s(),
                        leader != nullptr ? &leader->uneven_ : nullptr, ticked);
  }
  holes_.Reserve(ticks.size());
  for (size_t i = 0; i < ticks.size(); ++i) {
    Tick tick = ticks[i];
    while (!steps_s_.empty() && steps_s_[0] <= pending_[i].time_s + 1e-6) {
      tick.broken = true;
      steps_s_.erase(steps_s_.begin());
    }
    Extend(ticked[i], tick);
  }
  pending_.erase(pending_.begin(), pending_.begin() + std::ssize(ticks));
  if (!delivery.steps_s.empty()) clock_.NoteStep();
  if (clock_.period_s() == 0) {
    std::erase_if(pending_, [&](const TimedReading& r) {
      return r.time_s < now_s - kAllowedLagS;
    });
    steps_s_.clear();
    if (pending_.size() > 1 && pending_.back().time_s > pending_[0].time_s) {
      slow_rate_hz_ = static_cast<double>(pending_.size() - 1) /
                      (pending_.back().time_s - pending_[0].time_s);
    }
  }
  Emit(/*run_ends=*/false);
  while (!history_.empty() && history_.front().end_s() < now_s - kHistoryS)
    history_.pop_front();
  // Each has had the whole second in it, and keeps only a moment.
  holes_.Reserve(0);
  pending_.shrink_to_fit();
  run_.shrink_to_fit();
  steps_s_.shrink_to_fit();
}

void Track::Extend(const TimedReading& reading, const Tick& tick) {
  missing_ += tick.missing;
  if (tick.missing > 0) {
    const double gap_s = static_cast<double>(tick.missing) * clock_.period_s();
    const int64_t explained = std::min(tick.missing, taken_out_);
    taken_out_ -= explained;
    counts_.gaps += explained < tick.missing;
    if (!time_passed_ && explained < tick.missing)
      gap_s_ = std::max(gap_s_, gap_s);
    // A pause that shifts the phase is a slip of the sensor, not a loss.
    if (gap_s < 1 && !tick.broken) counts_.lost += tick.missing - explained;
  }
  if (tick.broken) Emit(/*run_ends=*/true);
  if (std::isnan(reading.value[0])) {
    ++missing_;
    return;
  }
  if (clipping_.IsClipped(reading.value)) {
    ++counts_.clipped;
    return Emit(/*run_ends=*/true);
  }
  if (!holes_.Bridges(reading, missing_, clock_.period_s()))
    Emit(/*run_ends=*/true);
  holes_.Add(reading, std::exchange(missing_, 0));
}

void Track::Emit(bool run_ends) {
  holes_.Drain(run_ends, run_);
  const int size = std::ssize(run_);
  if (size == 0) return;
  const int settled = size - SpikeFilter::kReach;

  spikes_.Apply(run_, std::max(examined_, SpikeFilter::kReach), settled);
  examined_ = std::max(settled, 0);

  decimator_.SetPeriod(clock_.period_s());
  const int first = std::max(next_kept_, decimator_.reach());
  const int end = (run_ends ? size : settled) - decimator_.reach();
  if (first < end) {
    Stretch& stretch = history_.emplace_back();
    const int count = (end - first - 1) / decimator_.factor() + 1;
    const int last = first + (count - 1) * decimator_.factor();
    stretch.start_s = run_[first].time_s;
    stretch.period_s = count > 1
                           ? (run_[last].time_s - stretch.start_s) / (count - 1)
                           : clock_.period_s() * decimator_.factor();
    stretch.continues = run_continues_ && first == next_kept_;
    stretch.values.resize(count);
    for (int i = 0; i < count; ++i)
      stretch.values[i] = decimator_.At(&run_[first + i * decimator_.factor()]);
    next_kept_ = last + decimator_.factor();
    run_continues_ = true;
  }
  const int spent =
      run_ends ? size
               : std::max(0, std::min(next_kept_ - decimator_.reach(),
                                      examined_ - SpikeFilter::kReach));
  run_.erase(run_.begin(), run_.begin() + spent);
  examined_ = std::max(examined_ - spent, 0);
  next_kept_ = run_ends ? 0 : next_kept_ - spent;
  run_continues_ &= !run_ends;
}

void Track::Serialize(Archive& archive) {
  archive(freshness_, clock_, uneven_, clipping_, holes_, spikes_, counts_,
          slow_rate_hz_, taken_out_, passed_s_, pending_, steps_s_, run_,
          examined_, next_kept_, missing_, run_continues_, history_);
  archive.Require(examined_ >= 0 && examined_ <= std::ssize(run_) &&
                  next_kept_ >= 0 && missing_ >= 0 && taken_out_ >= 0 &&
                  (run_.empty() || clock_.period_s() > 0));
}

}  // namespace rigcal
