#include "rigcal/core/input/sample_clock.h"

#include <algorithm>
#include <cmath>

#include "rigcal/core/input/thresholds.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// A rise of the envelope by less than this many periods is slewed out.
constexpr double kSmallestJumpPeriods = 0.41;
// A sensor's oscillator wanders with temperature, per √s.
constexpr double kRateWalk = 2e-6;
// Stamps are whole nanoseconds, and local time is a double.
constexpr double kSmallestJitterS = 1e-8;

// The least-squares line through points (sample number, seconds).
struct LineFit {
  void Add(double x, double y) {
    count += 1;
    sum_x += x;
    sum_y += y;
    sum_xx += x * x;
    sum_xy += x * y;
    sum_yy += y * y;
  }
  double mean_x() const { return sum_x / count; }
  double mean_y() const { return sum_y / count; }
  double spread_x() const { return std::max(sum_xx - sum_x * mean_x(), 1e-9); }
  double slope() const { return (sum_xy - sum_x * mean_y()) / spread_x(); }
  double variance() const {
    const double rest =
        sum_yy - sum_y * mean_y() - slope() * slope() * spread_x();
    return std::max(rest, 0.0) / std::max(count - 2, 1.0);
  }

  double count = 0, sum_x = 0, sum_y = 0, sum_xx = 0, sum_xy = 0, sum_yy = 0;
};

// Whether a reading came in one burst with the next.
bool Bunched(std::span<const TimedReading> readings, int i, double period_s) {
  return readings[i + 1].time_s - readings[i].time_s <
         kSameInstantPeriods * period_s;
}

// The sample numbers of stamps that lie on a grid with many holes, or else
// nothing. Stamps that are merely rounded to a grid keep close to a line.
std::vector<double> NumbersOnGrid(std::span<const TimedReading> readings) {
  std::vector<double> intervals_s;
  for (size_t i = 1; i < readings.size(); ++i)
    intervals_s.push_back(readings[i].time_s - readings[i - 1].time_s);
  const double short_s = Quantile(intervals_s, 0.15);
  if (!(short_s > 1 / kHighestRateHz)) return {};
  double sum_s = 0, singles = 0;
  for (const double interval_s : intervals_s) {
    if (std::round(interval_s / short_s) != 1) continue;
    sum_s += interval_s;
    ++singles;
  }
  const double period_s = sum_s / singles;
  std::vector<double> numbers = {0};
  for (const double interval_s : intervals_s) {
    const double periods = std::max(std::round(interval_s / period_s), 1.0);
    if (std::abs(interval_s / period_s - periods) > kSameInstantPeriods)
      return {};
    numbers.push_back(numbers.back() + periods);
  }
  const double mean = numbers.back() / std::ssize(intervals_s);
  // Stamps within a burst may be on a grid too, but a far finer one.
  for (size_t i = 0; i < numbers.size() && mean < kConfirmations; ++i) {
    if (std::abs(numbers[i] - mean * static_cast<double>(i)) > 1.5)
      return numbers;
  }
  return {};
}

}  // namespace

// Sample numbers for the readings, and what their stamps say of the line.
struct SampleClock::Numbering {
  // Here time_s holds only the sum of the phase jumps up to each tick.
  std::vector<Tick> ticks;
  LineFit residuals;
  // The same without the stamps that a burst delayed.
  LineFit on_time;
  // The number of the tick after the last.
  double end = 0;
  int jumps = 0;
  int bunched = 0;
  double lowest_s = INFINITY;
  double lowest_ahead_s = 0;
};

std::vector<Tick> SampleClock::Retime(std::span<const TimedReading> readings,
                                      int count, std::optional<double> next_s) {
  slew_s_ = 0;
  jump_s_ = FindJump(readings, next_s);
  bool restarted = period_s() == 0;
  if (count == 0 || (restarted && !Acquire(readings))) return {};
  Numbering numbering = Number(readings, count);
  // Jumps at every turn mean that the rate has changed.
  // A scatter that hides lost samples may itself come from having missed some.
  const bool derailed = numbering.jumps > kConfirmations + count / 3;
  if (!restarted &&
      (derailed || kBeyondChance * std::sqrt(envelope_s2_) > period_s())) {
    SampleClock fresh;
    const bool only_lost = std::ranges::none_of(numbering.ticks, &Tick::broken);
    if (fresh.Acquire(readings) &&
        (9 * fresh.envelope_s2_ + Square(kSmallestStepS) < envelope_s2_ ||
         (derailed && !(only_lost && std::abs(fresh.period_s() - period_s()) <
                                         kSameInstantPeriods * period_s())))) {
      fresh.jump_s_ = jump_s_;
      *this = fresh;
      restarted = true;
      numbering = Number(readings, count);
    }
  }
  const double expected_s = next_tick_s_ + numbering.end * period_s();
  Correct(numbering);

  std::vector<Tick>& ticks = numbering.ticks;
  if (restarted) next_tick_s_ = line_[0] - numbering.end * period_s();
  slew_s_ = restarted ? 0 : line_[0] - expected_s;
  const double step_s =
      std::max((line_[0] - next_tick_s_) / numbering.end, 1 / kHighestRateHz);
  const double jumps_s = ticks.back().time_s;
  ticks[0].broken |= restarted;
  double number = 0;
  for (Tick& tick : ticks) {
    number += static_cast<double>(tick.missing);
    tick.time_s += next_tick_s_ + number * step_s;
    ++number;
  }
  next_tick_s_ += number * step_s + jumps_s;
  line_[0] += jumps_s;
  return std::move(ticks);
}

bool SampleClock::Acquire(std::span<const TimedReading> readings) {
  const int count = std::ssize(readings);
  if (count < kFewestSamples) return false;
  // Spans of many samples see through bursts, and their median through a gap.
  const int span = count / 4;
  std::vector<double> periods;
  for (int i = span; i < count; ++i) {
    periods.push_back((readings[i].time_s - readings[i - span].time_s) / span);
  }
  double period_s = Quantile(periods, 0.5);
  if (period_s < 1 / kHighestRateHz) return false;

  // Only the last stamp of a burst is on time. Without bursts, each is one.
  std::vector<int> ends;
  for (int i = 0; i + 1 < count; ++i) {
    if (!Bunched(readings, i, period_s)) ends.push_back(i);
  }
  if (ends.size() < kConfirmations) return false;
  const double bunched_share =
      1 - static_cast<double>(ends.size()) / (count - 1);
  const auto pause_s = [&](size_t j) {
    return readings[ends[j]].time_s - readings[ends[j - 1]].time_s;
  };
  periods.clear();
  for (size_t j = 1; j < ends.size(); ++j)
    periods.push_back(pause_s(j) / (ends[j] - ends[j - 1]));
  // Lost samples lengthen the spans, but leave the usual pause alone.
  const double usual_s = Quantile(periods, 0.5);
  const double spread_s =
      (Quantile(periods, 0.75) - Quantile(periods, 0.25)) / (1 - bunched_share);
  if (spread_s < 0.25 * usual_s)
    period_s = std::max(usual_s, 1 / kHighestRateHz);

  std::vector<double> numbers = NumbersOnGrid(readings);
  const bool on_grid = !numbers.empty();
  if (on_grid)
    period_s = (readings.back().time_s - readings[0].time_s) / numbers.back();
  numbers.resize(count);
  for (int i = 1, j = 1; i < count && !on_grid; ++i) {
    numbers[i] = numbers[i - 1] + 1;
    if (j == std::ssize(ends) || i != ends[j - 1] + 1) continue;
    const double excess_s = pause_s(j) - (ends[j] - ends[j - 1]) * period_s;
    if (excess_s > 2.5 * spread_s)
      numbers[i] += std::round(excess_s / period_s);
    ++j;
  }
  const auto lateness_s = [&](int i) {
    return readings[i].time_s - readings[0].time_s - numbers[i] * period_s;
  };
  LineFit fit, on_time;
  for (int i = 0; i < count; ++i) fit.Add(numbers[i], lateness_s(i));
  for (const int i : ends) on_time.Add(numbers[i], lateness_s(i));
  period_s = std::max(period_s + on_time.slope(), 1 / kHighestRateHz);
  line_ = {readings[0].time_s + on_time.mean_y() -
               on_time.slope() * on_time.mean_x(),
           period_s};
  covariance_ = Eigen::Vector2d(1, 1e-2).asDiagonal() * (period_s * period_s);
  jitter_s2_ = fit.variance();
  scatter_s2_ = on_time.variance();
  bunched_share_ = bunched_share;
  envelope_s_ = 0;
  for (int i = 0; i < count; ++i) {
    envelope_s_ = std::min(
        envelope_s_, readings[i].time_s - line_[0] - numbers[i] * period_s);
  }
  envelope_s2_ = lowest_s2_ = scatter_s2_;
  corrections_ = 0;
  return true;
}

// Stamps that scatter more have excursions that look like a jump.
bool SampleClock::precise() const {
  constexpr double kMostJitterPeriods = 0.02;
  return jitter_s() <= kMostJitterPeriods * period_s();
}

double SampleClock::FindJump(std::span<const TimedReading> readings,
                             std::optional<double> next_s) const {
  const int last = std::ssize(readings) - (next_s ? 0 : 1);
  if (period_s() == 0 || last < 1) return 0;
  const double last_s = next_s.value_or(readings.back().time_s);
  const double jump_s = last_s - line_[0] - last * period_s();
  const double before_s =
      readings[last - 1].time_s - line_[0] - (last - 1) * period_s();
  const Eigen::Vector2d ahead(1, (last_s - line_[0]) / period_s());
  const double chance_s =
      kBeyondChance *
      std::sqrt(jitter_s2_ + wander_s2_ + ahead.dot(covariance_ * ahead));
  const bool wide =
      std::abs(jump_s) > kSmallestJumpPeriods * period_s() + chance_s;
  // No delay makes a stamp early.
  if (!precise()) return wide || jump_s < -chance_s ? jump_s : 0;
  // Two stamps must agree on a small jump, as those of a delay would not.
  const bool shown =
      wide || (std::abs(jump_s) > kSmallestStepS + chance_s &&
               std::abs(jump_s - before_s) < kSmallestStepS + chance_s);
  // Stamps may be rounded to microseconds.
  return shown && std::abs(std::remainder(jump_s, period_s())) > chance_s + 2e-6
             ? jump_s
             : 0;
}

SampleClock::Numbering SampleClock::Number(
    std::span<const TimedReading> readings, int count) const {
  const double period = period_s();
  const int size = std::ssize(readings);
  const auto lateness_s = [&](int i) {
    return readings[i].time_s - line_[0] - i * period;
  };
  std::vector<double> lowest_ahead_s(size + 1, INFINITY);
  for (int i = size - 1; i >= 0; --i)
    lowest_ahead_s[i] = std::min(lowest_ahead_s[i + 1], lateness_s(i));
  const double chance_s = kBeyondChance * std::sqrt(envelope_s2_);
  const double smallest_jump_s =
      std::max(kSmallestJumpPeriods * period, chance_s);

  Numbering numbering;
  numbering.ticks.resize(count);
  double skipped = 0;
  double jumps_s = 0;
  for (int i = 0; i < count; ++i) {
    Tick& tick = numbering.ticks[i];
    const double floor_s = envelope_s_ + skipped * period + jumps_s;
    const double rise_s = lowest_ahead_s[i] - floor_s;
    if (rise_s > smallest_jump_s) {
      tick.missing = std::llround(rise_s / period);
      const double rest_s = rise_s - static_cast<double>(tick.missing) * period;
      // Anything but whole periods is a new phase, which only the stamps know.
      tick.broken =
          std::abs(rest_s) > std::max(kSameInstantPeriods * period, chance_s);
      if (tick.broken) jumps_s += rest_s;
      skipped += static_cast<double>(tick.missing);
      ++numbering.jumps;
    } else if (i + 2 < size && lateness_s(i) < floor_s - smallest_jump_s) {
      const double fall_s =
          std::max({lateness_s(i), lateness_s(i + 1), lateness_s(i + 2)}) -
          floor_s;
      tick.broken = fall_s < -smallest_jump_s;
      if (tick.broken) jumps_s += fall_s;
      numbering.jumps += tick.broken;
    }
    tick.time_s = jumps_s;
    const double residual_s = lateness_s(i) - skipped * period - jumps_s;
    numbering.residuals.Add(i + skipped, residual_s);
    if (!bursty() || i + 1 == count || !Bunched(readings, i, period))
      numbering.on_time.Add(i + skipped, residual_s);
    numbering.lowest_s = std::min(numbering.lowest_s, residual_s);
    numbering.bunched += i > 0 && Bunched(readings, i - 1, period);
  }
  numbering.end = count + skipped;
  numbering.lowest_ahead_s =
      lowest_ahead_s[count - 1] - skipped * period - jumps_s;
  return numbering;
}

void SampleClock::Correct(const Numbering& numbering) {
  const LineFit& fit = numbering.on_time;
  Eigen::Vector2d correction = Eigen::Vector2d::Zero();
  const auto advance = [&](double ticks) {
    Eigen::Matrix2d step;
    step << 1, ticks, 0, 1;
    correction = step * correction;
    covariance_ = step * covariance_ * step.transpose();
  };
  const auto observe = [&](int index, double value, double variance) {
    const double innovation = value - correction[index];
    if (Square(innovation) >
        Square(kBeyondChance) * (covariance_(index, index) + variance)) {
      covariance_(index, index) += Square(innovation);
    }
    const Eigen::Vector2d gain =
        covariance_.col(index) / (covariance_(index, index) + variance);
    Eigen::Matrix2d keep = Eigen::Matrix2d::Identity();
    keep.col(index) -= gain;
    correction += gain * innovation;
    covariance_ = keep * covariance_ * keep.transpose() +
                  variance * gain * gain.transpose();
  };

  const double gain = 1.0 / std::min(++corrections_ + 1, kMemoryS);
  if (const LineFit& all = numbering.residuals; all.count >= kFewestSamples) {
    jitter_s2_ += gain * (all.variance() - jitter_s2_);
    bunched_share_ += gain * (numbering.bunched / all.count - bunched_share_);
  }
  // A step within this call must not pass for wander.
  const double usual_s2 = std::min(scatter_s2_, fit.variance());
  if (fit.count > kConfirmations)
    scatter_s2_ += gain * (fit.variance() - scatter_s2_);
  const double variance =
      std::max({scatter_s2_, fit.variance(), Square(kSmallestJitterS)});
  covariance_(1, 1) +=
      Square(kRateWalk * period_s()) * numbering.end * period_s();
  advance(fit.mean_x());
  const double chance_s2 =
      kConfirmations * (variance / fit.count +
                        (corrections_ < kMemoryS ? covariance_(0, 0) : 0));
  wander_s2_ += gain * (std::clamp(Square(fit.mean_y()) - chance_s2, 0.0,
                                   kConfirmations * usual_s2) -
                        wander_s2_);
  // Some of it stays for good.
  covariance_(0, 0) += wander_s2_ / kLongMemory;
  if (fit.count > 1)
    observe(1, fit.slope(),
            (variance + fit.count * wander_s2_) / fit.spread_x());
  observe(0, fit.mean_y(), variance / fit.count + kConfirmations * wander_s2_);

  const double envelope_s = numbering.lowest_s - correction[0];
  const double error_s2 =
      std::max(Square(numbering.lowest_ahead_s - envelope_s_),
               Square(numbering.lowest_s - envelope_s_));
  envelope_s2_ += gain * (error_s2 - envelope_s2_);
  lowest_s2_ += gain * (Square(numbering.lowest_s - envelope_s_) - lowest_s2_);
  envelope_s_ += gain * (std::min(envelope_s, 0.0) - envelope_s_);
  advance(numbering.end - fit.mean_x());
  line_[0] += numbering.end * period_s() + correction[0];
  line_[1] = std::max(line_[1] + correction[1], 1 / kHighestRateHz);
}

// Jitter as wide as the period bunches a quarter of the stamps by chance.
bool SampleClock::bursty() const { return bunched_share_ > 0.4; }

double SampleClock::stddev_s() const {
  return std::sqrt(covariance_(0, 0) + wander_s2_ +
                   (bursty() ? lowest_s2_ : 0));
}

void SampleClock::Serialize(Archive& archive) {
  archive(line_, covariance_, next_tick_s_, jitter_s2_, scatter_s2_,
          bunched_share_, envelope_s_, envelope_s2_, corrections_, lowest_s2_,
          wander_s2_);
  archive.Require(
      IsTime(line_[0]) && IsTime(next_tick_s_) && IsTime(envelope_s_) &&
      (period_s() == 0 || IsPeriod(period_s())) && corrections_ >= 0);
}

}  // namespace rigcal
