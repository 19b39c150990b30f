#include "rigcal/core/input/track.h"

#include <algorithm>
#include <cmath>

namespace rigcal {
namespace {

// How far the clock looks ahead to tell a lost sample from a delayed one.
constexpr double kLookAheadS = 0.1713;
// Holes are interpolated up to two samples within the first of these times, or
// any number within the second.
constexpr double kLongestCubicFillS = 0.043;
constexpr double kLongestLinearFillS = 0.0107;

}  // namespace

void Track::Append(const Delivery& delivery, double now_s) {
  counts_.samples += delivery.readings.size();
  counts_.non_finite += std::ranges::count_if(
      delivery.readings,
      [](const TimedReading& r) { return std::isnan(r.value[0]); });
  pending_.insert(pending_.end(), delivery.readings.begin(),
                  delivery.readings.end());
  steps_s_.insert(steps_s_.end(), delivery.steps_s.begin(),
                  delivery.steps_s.end());

  int ripe = std::ssize(pending_);
  while (ripe > 0 && pending_[ripe - 1].time_s > now_s - kLookAheadS) --ripe;
  const std::vector<Tick> ticks =
      clock_.Retime(pending_, ripe, delivery.next_s);
  std::vector<TimedReading> ticked(pending_.begin(),
                                   pending_.begin() + std::ssize(ticks));
  for (size_t i = 0; i < ticks.size(); ++i) ticked[i].time_s = ticks[i].time_s;
  // Stamps as even as this leave nothing to move.
  if (!ticks.empty() && clock_.jitter_s() > 2e-3 * clock_.period_s()) {
    uneven_.MoveToTicks(pending_, clock_.period_s(), ticked);
  }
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
}

void Track::Extend(const TimedReading& reading, const Tick& tick) {
  counts_.gaps += tick.missing > 0;
  missing_ += tick.missing;
  if (tick.broken) Emit(/*run_ends=*/true);
  if (std::isnan(reading.value[0])) {
    ++missing_;
    return;
  }
  if (clipping_.IsClipped(reading.value)) {
    ++counts_.clipped;
    return Emit(/*run_ends=*/true);
  }
  if (missing_ > 0) {
    const double hole_s = static_cast<double>(missing_ + 1) * clock_.period_s();
    if (hole_s > (missing_ <= 2 ? kLongestCubicFillS : kLongestLinearFillS))
      Emit(/*run_ends=*/true);
    for (int64_t left = missing_; left > 0 && !run_.empty(); --left) {
      const double last_s = run_.back().time_s;
      run_.push_back(
          {last_s + (reading.time_s - last_s) / static_cast<double>(left + 1),
           {NAN}});
    }
    missing_ = 0;
  }
  run_.push_back(reading);
}

void Track::Emit(bool run_ends) {
  const int size = std::ssize(run_);
  if (size == 0) return;
  FillMissing(run_);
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
  archive(clock_, uneven_, clipping_, spikes_, counts_, slow_rate_hz_, pending_,
          steps_s_, run_, examined_, next_kept_, missing_, run_continues_,
          history_);
  archive.Require(examined_ >= 0 && examined_ <= std::ssize(run_) &&
                  next_kept_ >= 0 && missing_ >= 0 &&
                  (run_.empty() || clock_.period_s() > 0));
}

}  // namespace rigcal
