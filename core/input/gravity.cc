#include "rigcal/core/input/gravity.h"

#include <algorithm>
#include <cmath>

#include "rigcal/core/input/thresholds.h"
#include "rigcal/core/math/prefetch.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

constexpr int kBinsPerSecond = 16;
// The force is averaged over this many seconds, and judged over so many means.
constexpr int kMeanS = 4;
constexpr int kStretchS = 2 * kMemoryS;
// A bias of 0.1 g, and some per cent of scale on top.
constexpr double kWrongScale = 0.14;
// In g. Below it the accelerometer is weightless, unless it is steady.
constexpr double kWeightless = 0.45;
// 4000 °/s: the widest range that gyros are sold with.
constexpr double kFastestRadS = 70;
// Of a vehicle that turns steadily.
constexpr double kFastestMS = 100;

bool IsNear(double value, double expected, double share = kWrongScale) {
  return std::abs(std::log(value / expected)) < share;
}

// In any of the usual units.
bool IsOneG(double reading, double share = kWrongScale) {
  return std::ranges::any_of(
      std::array{1.0, kGravityMS2, kRadPerDeg, kRadPerDeg * kGravityMS2},
      [&](double one_g) { return IsNear(reading, one_g, share); });
}

// Evidence that builds up over seconds.
void Vote(bool in_favour, bool against, double& score, bool& raised) {
  if (in_favour) {
    score = std::min<double>(score + 1, kMemoryS);
  } else if (against) {
    score = std::max(score - 2, 0.0);
  } else if (!raised) {
    score *= 0.8;
  }
  raised = raised ? score > 0 : std::round(score) >= kConfirmations;
}

}  // namespace

// The quartiles of a stretch.
struct GravityCheck::Spread {
  bool steady(double share = kWrongScale / 2) const {
    return IsNear(high, low, share);
  }
  double low, median, high;
};

bool GravityVerdict::wrong_scale() const {
  return scale > 0 && !removed && !swapped && !IsNear(scale, 1);
}

GravityCheck::GravityCheck(const GravityVerdict& verdict)
    : felt_weight_(verdict.scale > 0),
      level_(verdict.scale),
      seconds_told_(verdict.scale > 0 ? kStretchS : 0),
      degrees_score_(verdict.gyro_in_degrees ? kMemoryS : 0),
      mirrored_score_(verdict.turns_the_wrong_way ? kMemoryS : 0),
      verdict_(verdict) {}

// Over the last `count` bins, if the true rate is `gain` times the reading.
double GravityCheck::FixedForce(const std::deque<Bin>& bins, int count,
                                double gain) {
  Vec3 sum = Vec3::Zero(), before = bins.end()[-count].rate;
  for (auto bin = bins.end() - count; bin != bins.end(); ++bin) {
    Vec3 half = (before + bin->rate) * (-gain / (4 * kBinsPerSecond));
    half *= 1 + half.squaredNorm() / 3;
    before = bin->rate;
    // The Cayley rotation of the sum into the present axes.
    const Vec3 across = half.cross(sum);
    sum += 2 / (1 + half.squaredNorm()) * (across + half.cross(across)) +
           bin->force;
  }
  return sum.norm() / count;
}

void GravityCheck::Update(std::span<const TimedReading> readings,
                          const Unscale& unscale) {
  for (const Bin& bin : bins_) Prefetch(&bin);
  for (const Second& earlier : seconds_) Prefetch(&earlier);
  const size_t count = readings.size();
  Second second;
  Vec3 rate = Vec3::Zero();
  for (size_t i = 0; i < kBinsPerSecond; ++i) {
    const size_t first = i * count / kBinsPerSecond;
    const size_t size =
        std::max<size_t>((i + 1) * count / kBinsPerSecond - first, 1);
    Reading sum = {};
    for (const TimedReading& reading : readings.subspan(first, size)) {
      for (int c = 0; c < kChannels; ++c) sum[c] += reading.value[c];
    }
    const double share = 1 / static_cast<double>(size);
    bins_.push_back({unscale.gyro * GyroOf(sum) * share,
                     unscale.accel * AccelOf(sum) * (share / kGravityMS2)});
    rate += bins_.back().rate / kBinsPerSecond;
    second.rate_size += bins_.back().rate.norm() / kBinsPerSecond;
  }
  while (bins_.size() > size_t{kMeanS} * kBinsPerSecond) bins_.pop_front();
  const int bins = std::ssize(bins_);
  Vec3 lasting_rate = Vec3::Zero();
  double rate_size = 0;
  for (const Bin& bin : bins_) {
    second.size += bin.force.norm() / bins;
    lasting_rate += bin.rate / bins;
    rate_size += bin.rate.norm() / bins;
  }
  second.mean_rate = rate.norm();
  second.fixed = FixedForce(bins_, bins, 1);
  if (second.size > 0)
    incoherence_ += (1 - second.fixed / second.size - incoherence_) / kMeanS;
  // In a steady turn the centripetal force does not average out.
  if (lasting_rate.norm() > std::max(kClearRateRadS, 0.9 * rate_size))
    second.fixed = std::sqrt(
        std::max(Square(second.fixed) -
                     Square(kFastestMS * lasting_rate.norm() / kGravityMS2),
                 Square(std::min(second.fixed, 1.0))));
  seconds_.push_back(second);
  if (seconds_.size() > kStretchS) seconds_.pop_front();

  felt_weight_ |= second.size > 1 - 2 * kWrongScale;
  weightless_s_ =
      second.fixed < kWeightless ? std::min(weightless_s_, kLongMemory) + 1 : 0;
  if (seconds_.size() >= kConfirmations) JudgeForce();
  JudgeGyro(bins_.back().rate.cwiseAbs().maxCoeff() > kFastestRadS);
}

GravityCheck::Spread GravityCheck::SpreadOf(double Second::*field) const {
  std::array<double, kStretchS> values = {};
  const size_t count = seconds_.size();
  for (size_t i = 0; i < count; ++i) values[i] = seconds_[i].*field;
  std::ranges::sort(std::span(values).first(count));
  return {values[(count - 1) / 4], values[count / 2],
          values[count - 1 - (count - 1) / 4]};
}

void GravityCheck::JudgeForce() {
  const Spread fixed = SpreadOf(&Second::fixed), size = SpreadOf(&Second::size);
  // A faulty gyro shrinks the first, and motion swells the second. So a scale
  // is too small only by the second, and too large only by the first.
  const bool upright = fixed.steady() && IsNear(fixed.median, size.median);
  const bool small = size.steady() && size.median < 1 - kWrongScale &&
                     (upright || verdict_.gyro_in_degrees);
  const bool plain = (upright && !IsNear(std::min(fixed.median, 1.0), 1)) ||
                     (!upright && size.steady() && IsNear(size.median, 1));
  if ((upright || small || plain) && size.median > 1 / (2 * kGravityMS2)) {
    // A bias that creeps carries the level along, and is no change of scale.
    const bool crept =
        seconds_told_ == kStretchS && IsNear(size.median, level_);
    double level = fixed.median;
    if (small && !upright) level = size.median;
    if (plain && !small) level = crept ? level_ : 1;
    if (!IsNear(level, level_)) seconds_told_ = 0;
    if (seconds_told_ < kStretchS) {
      ++seconds_told_;
      verdict_.scale = level_ = level;
    }
    level_ += (level - level_) / kStretchS;
    verdict_.removed = verdict_.swapped = false;
    return;
  }
  // Nothing falls from the very start, or for a minute.
  if (weightless_s_ >= (felt_weight_ ? kLongMemory : kConfirmations) &&
      size.median < kWeightless && !verdict_.swapped) {
    const Spread rate = SpreadOf(&Second::mean_rate);
    verdict_.swapped =
        !felt_weight_ && rate.low > kConfirmations * kWrongScale &&
        rate.median > 0.9 * SpreadOf(&Second::rate_size).median &&
        seconds_.size() == kConfirmations;
    verdict_.removed = !verdict_.swapped;
  } else if (fixed.low > 1 - 2 * kWrongScale) {
    verdict_.removed = false;
  }
  if (!size.steady(2 * kWrongScale) && seconds_.size() > kMeanS &&
      (verdict_.scale == 0 || seconds_.size() == kStretchS) &&
      SpreadOf(&Second::rate_size).steady(kWrongScale) &&
      IsOneG(SpreadOf(&Second::rate_size).median)) {
    verdict_.swapped = true;
    verdict_.removed = false;
  }
}

void GravityCheck::JudgeGyro(bool too_fast) {
  const double g = verdict_.scale > 0 ? verdict_.scale : 1;
  double size = 0;
  for (auto bin = bins_.end() - kBinsPerSecond; bin != bins_.end(); ++bin)
    size += bin->force.norm() / kBinsPerSecond;
  const Spread sizes = SpreadOf(&Second::size);
  if (!sizes.steady(kWrongScale) ||
      !(IsNear(size, g, 2 * kWrongScale) ||
        IsNear(size, 1 / kGravityMS2, 2 * kWrongScale)))
    return Vote(too_fast, false, degrees_score_, verdict_.gyro_in_degrees);
  const auto held = [&](double gain) {
    return FixedForce(bins_, kBinsPerSecond, gain) / size;
  };
  // A gyro that holds the force still needs no rivals.
  if (seconds_.size() == kStretchS && degrees_score_ + mirrored_score_ < 0.5 &&
      seconds_.back().fixed > (1 - kWrongScale / 2) * seconds_.back().size)
    return;
  const double as_given = held(1), as_degrees = held(kRadPerDeg),
               reversed = held(-1);
  // Axes in the wrong order or sense lose four times as much as no turning.
  const bool scrambled = 1 - as_given > 7 * (1 - as_degrees);
  const auto beats = [](double a, double b) { return a > b + 0.003; };
  Vote(too_fast || (scrambled && as_given < 0.93 * as_degrees),
       beats(as_given, as_degrees), degrees_score_, verdict_.gyro_in_degrees);
  Vote(beats(reversed, as_degrees) && beats(as_degrees, as_given),
       as_given > reversed, mirrored_score_, verdict_.turns_the_wrong_way);
}

bool GravityCheck::looks_swapped() const {
  return !seconds_.empty() &&
         IsOneG(seconds_.back().rate_size, 2 * kWrongScale) &&
         seconds_.back().mean_rate >
             (1 - kWrongScale) * seconds_.back().rate_size &&
         !IsNear(seconds_.back().size, 1, 2 * kWrongScale);
}

void GravityCheck::Serialize(Archive& archive) {
  archive(bins_, seconds_, weightless_s_, felt_weight_, level_, seconds_told_,
          incoherence_, degrees_score_, mirrored_score_, verdict_);
  archive.Require(seconds_.size() <= kStretchS);
}

}  // namespace rigcal
