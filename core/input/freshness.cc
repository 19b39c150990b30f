#include "rigcal/core/input/freshness.h"

#include <algorithm>
#include <cmath>

#include "rigcal/core/input/thresholds.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// A sensor that repeats itself for longer is stuck, which its checks must see.
constexpr double kLongestFreezeS = 2.5;
// A leap back that was missed must not cost more than this.
constexpr double kLongestWrapS = 30;
// Of any gyro's range, from end to end.
constexpr float kNarrowestRadS = 0.4f;
constexpr float kKeep = 1 - 1.0f / kLongMemory / kConfirmations;
constexpr auto kFar = static_cast<float>(kBeyondChance);

float SizeOf(const float* value) {
  return std::abs(value[0]) + std::abs(value[1]) + std::abs(value[2]);
}

// Whether no reading has the least sign of being made up.
bool IsPlain(std::span<const TimedReading> readings) {
  for (size_t i = 1; i < readings.size(); ++i) {
    const Reading &now = readings[i].value, &before = readings[i - 1].value;
    const float leap = std::abs(now[0] - before[0]) +
                       std::abs(now[1] - before[1]) +
                       std::abs(now[2] - before[2]);
    if (!(leap < kNarrowestRadS) ||
        leap * now[0] * now[1] * now[2] * now[3] == 0 || now[3] == before[3])
      return false;
  }
  return true;
}

}  // namespace

bool Freshness::Sensor::lively() const { return usual_step > kFar * level; }

Freshness::Kind Freshness::Sensor::Classify(const float* value, double time_s) {
  const Triple change = {value[0] - last[0], value[1] - last[1],
                         value[2] - last[2]};
  const float size = SizeOf(change.data());
  // A signal without noise comes to rest, or to zero, ever more slowly.
  const float abrupt = usual_step / Square(kBeyondChance);
  if (SizeOf(value) == 0 &&
      SizeOf(last.data()) > std::max(2 * kFar * level, abrupt))
    return Kind::kZero;
  if (size == 0) {
    repeats = std::min<float>(repeats + 1, kLongMemory * kLongMemory);
    // A hold has shown itself by many short runs, and this is another.
    const bool held = repeats > kLongMemory &&
                      time_s - last_s < kLongestFreezeS / kFewestSamples;
    return lively() && (held || step > abrupt) && repeats > kFar * returns &&
                   time_s - last_s < kLongestFreezeS
               ? Kind::kRepeat
               : Kind::kFresh;
  }
  for (const float axis : change) {
    if (axis != 0) level = std::min(level, std::abs(axis));
  }
  last_s = time_s;
  Follow(value, size);
  return Kind::kFresh;
}

void Freshness::Sensor::Follow(const float* value, float size) {
  const Triple now = {value[0], value[1], value[2]};
  repeats *= kKeep;
  returns = kKeep * returns + (now == before ? 1 : 0);
  before = std::exchange(last, now);
  if (std::isnan(size)) return;
  step_before = step;
  step = size;
  if (usual_step == 0) usual_step = size;
  usual_step +=
      (std::min(size, kFar * usual_step) - usual_step) / kFewestSamples;
}

// An axis that jumps to exactly zero, and never reads the levels next to it.
bool Freshness::InDeadBand(const float* rate) {
  const Sensor& gyro = sensors_[0];
  bool dead = false;
  for (int axis = 0; axis < 3; ++axis) {
    const float near = gyro.level * kFar / 2;
    int& entries = zero_entries_[axis];
    if (std::abs(rate[axis]) > near) continue;
    if (rate[axis] != 0) {
      entries = std::max(entries - 2, 0);
    } else {
      entries += std::abs(gyro.before[axis]) > near && entries < kLongMemory;
      dead |= entries >= kFewestSamples;
    }
  }
  return dead;
}

// An axis that leaps from near its extreme to near the opposite, and has yet to
// leap back.
bool Freshness::Wrapped(const float* rate, double time_s) {
  const Sensor& gyro = sensors_[0];
  bool wrapped = false;
  for (int axis = 0; axis < 3; ++axis) {
    const float from = gyro.before[axis], to = rate[axis];
    float& extreme = extremes_[axis];
    const float leap = std::abs(to - from);
    // A knock leaps too, but not out of a smooth signal and onto its mirror
    // image.
    const float slack = leaps_back_ < kConfirmations
                            ? std::max(gyro.step_before, gyro.usual_step)
                            : gyro.usual_step;
    if (from * to < 0 && leap > kNarrowestRadS &&
        (wraps_[axis] != 0
             ? leap > 1.5f * extreme
             : leap > std::max(1.5f * extreme, 2 * kFar * slack) &&
                   std::abs(from + to) < kFar * slack)) {
      const int way = from > 0 ? 1 : -1;
      leaps_back_ += wraps_[axis] == -way && leaps_back_ < kConfirmations;
      wraps_[axis] = wraps_[axis] == -way ? 0 : way;
      wrapped_s_ = time_s;
    }
    // Twice the range also crosses zero, but a leap that was no wrap does
    // first.
    if (wraps_[axis] != 0 && (time_s - wrapped_s_ > kLongestWrapS ||
                              (leaps_back_ < kConfirmations &&
                               to * static_cast<float>(wraps_[axis]) > 0)))
      wraps_[axis] = 0;
    // It fades, and one wild value is no extreme.
    extreme =
        std::max(extreme * kKeep,
                 from * to > 0 ? std::min(std::abs(from), std::abs(to)) : 0);
    wrapped |= wraps_[axis] != 0;
  }
  return wrapped;
}

int Freshness::Sift(std::span<const TimedReading> readings, bool steady,
                    std::vector<TimedReading>& fresh, StaleCounts& counts) {
  std::vector<size_t> stale;
  fresh.reserve(fresh.size() + readings.size());
  // Then the first and the last few are enough to follow the signal by.
  const bool plain = readings.size() > size_t{2} * kFewestSamples &&
                     wraps_ == std::array{0, 0, 0} && IsPlain(readings);
  for (size_t i = 0; i < readings.size(); ++i) {
    if (plain && i == 1) {
      i = readings.size() - kFewestSamples;
      fresh.insert(fresh.end(), readings.begin() + 1,
                   readings.begin() + static_cast<ptrdiff_t>(i));
      const Reading& last = readings[i - 1].value;
      const float keep = std::pow(kKeep, static_cast<float>(i));
      sensors_[0].last = {last[0], last[1], last[2]};
      sensors_[1].last = {last[3], last[4], last[5]};
      for (Sensor& sensor : sensors_) {
        sensor.repeats *= keep;
        sensor.returns *= keep;
      }
      for (float& extreme : extremes_) extreme *= keep;
      force_[0] = NAN;
    }
    const TimedReading& reading = readings[i];
    const float* const rate = reading.value.data();
    const float* const force = rate + 3;
    if (std::isnan(rate[0])) {
      fresh.push_back(reading);
      continue;
    }
    const Kind of_force = SizeOf(force) == 0
                              ? Kind::kZero
                              : sensors_[1].Classify(force, reading.time_s);
    if (of_force == Kind::kFresh) {
      force_ = {force[0], force[1], force[2]};
    } else {
      ++(of_force == Kind::kZero ? counts.zeros : counts.repeats)[1];
    }

    const Kind of_rate = sensors_[0].Classify(rate, reading.time_s);
    if (of_rate != Kind::kFresh) {
      ++(of_rate == Kind::kZero ? counts.zeros : counts.repeats)[0];
    } else if (sensors_[0].last_s == reading.time_s &&
               Wrapped(rate, reading.time_s)) {
      ++counts.wrapped;
    } else if (InDeadBand(rate)) {
      ++counts.zeros[0];
      ++counts.dead_band;
    } else {
      fresh.push_back(
          {reading.time_s,
           {rate[0], rate[1], rate[2], force_[0], force_[1], force_[2]}});
      force_[0] = NAN;
      continue;
    }
    stale.push_back(fresh.size());
    fresh.push_back({reading.time_s, {NAN}});
  }
  const size_t usual =
      readings.size() / (steady ? kConfirmations : kLongMemory) + 1;
  if (stale.size() <= usual) return 0;
  for (const size_t row : stale) fresh[row].time_s = NAN;
  std::erase_if(fresh,
                [](const TimedReading& row) { return std::isnan(row.time_s); });
  return std::ssize(stale);
}

}  // namespace rigcal
