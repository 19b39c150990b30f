#include "rigcal/core/input/repair.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "rigcal/core/input/thresholds.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// In units of the mean roughness: 8 standard deviations of Gaussian noise.
constexpr float kSpikeRoughness = 10;

bool IsMissing(const TimedReading& reading) {
  return std::isnan(reading.value[0]);
}

// A value's distance from the cubic through its four neighbours.
inline float Bend(const TimedReading* at, int c) {
  return at[0].value[c] - (4 * (at[-1].value[c] + at[1].value[c]) -
                           at[-2].value[c] - at[2].value[c]) *
                              (1.0f / 6);
}

// A real shock rings, and reaches all IMUs, so it must be left alone: a value
// is replaced only if that leaves the signal around it as smooth as usual.
void MendIfSpike(TimedReading* at, int c, float bend, float roughness) {
  const float slack = static_cast<float>(kBeyondChance) * roughness;
  float& value = at->value[c];
  // A lone spike bends each neighbour by -2/3 of itself.
  if (std::abs(Bend(at + 1, c) + bend * 2 / 3) < slack &&
      std::abs(Bend(at - 1, c) + bend * 2 / 3) < slack) {
    value -= bend;
    return;
  }
  // With a second spike close behind, the other two successors must be on one
  // curve with the past.
  for (const auto& [near, far] :
       {std::pair(1, 2), std::pair(1, 3), std::pair(2, 3)}) {
    const std::array nodes = {at[-3], at[-1], at[near], at[far]};
    const float mended = Interpolate(nodes, at->time_s)[c];
    if (std::abs(Interpolate(nodes, at[-2].time_s)[c] - at[-2].value[c]) <
            slack / 2 &&
        std::abs(mended - value) > 5 * kSpikeRoughness * roughness) {
      value = mended;
      return;
    }
  }
}

}  // namespace

Reading Interpolate(std::span<const TimedReading> nodes, double time_s) {
  std::array<double, kChannels> sum = {};
  for (const TimedReading& node : nodes) {
    double weight = 1;
    for (const TimedReading& other : nodes) {
      if (&other != &node)
        weight *= (time_s - other.time_s) / (node.time_s - other.time_s);
    }
    for (int c = 0; c < kChannels; ++c) sum[c] += weight * node.value[c];
  }
  Reading value;
  std::ranges::transform(sum, value.begin(),
                         [](double x) { return static_cast<float>(x); });
  return value;
}

void SpikeFilter::Apply(std::span<TimedReading> readings, int begin, int end) {
  for (int i = begin; i < end; ++i) {
    examined_ = std::min(examined_ + 1, kLongMemory);
    const float gain = 1.0f / static_cast<float>(examined_);
#pragma GCC unroll 6
    for (int c = 0; c < kChannels; ++c) {
      const float bend = Bend(&readings[i], c);
      float size = std::abs(bend);
      if (size > kSpikeRoughness * roughness_[c] &&
          examined_ > kFewestSamples) {
        MendIfSpike(&readings[i], c, bend, roughness_[c]);
        // Spikes must not hide each other, but a level of zero must rise.
        size = 3 * roughness_[c] + 1e-6f;
      }
      roughness_[c] += gain * (size - roughness_[c]);
    }
  }
}

void UnevenSampling::Observe(std::span<const TimedReading> readings,
                             double period_s) {
  for (double* sum : {&agreement_, &weight_, &scatter_, &count_})
    *sum *= 1 - 1.0 / kLongMemory;
  for (size_t i = 1; i + 1 < readings.size(); ++i) {
    const double span_s = readings[i + 1].time_s - readings[i - 1].time_s;
    if (std::abs(span_s - 2 * period_s) > period_s / 2) continue;
    const double off_centre =
        (readings[i].time_s - readings[i - 1].time_s) / span_s - 0.5;
    const Vec3 before = GyroOf(readings[i - 1].value),
               after = GyroOf(readings[i + 1].value);
    const Vec3 predicted = off_centre * (after - before);
    const Vec3 bend = GyroOf(readings[i].value) - (before + after) / 2;
    if (!bend.allFinite()) continue;
    agreement_ += predicted.dot(bend);
    weight_ += predicted.squaredNorm();
    scatter_ += bend.squaredNorm();
    count_ += 3;
  }
}

// Whether the bends fit a slope of one, as true stamps give, better than none.
bool UnevenSampling::believed() const {
  return (2 * agreement_ - weight_) * count_ > Square(kBeyondChance) * scatter_;
}

void UnevenSampling::MoveToTicks(std::span<const TimedReading> readings,
                                 double period_s, const UnevenSampling* leader,
                                 std::span<TimedReading> ticked) {
  Observe(readings.first(ticked.size()), period_s);
  const TimedReading before =
      std::exchange(before_, readings[ticked.size() - 1]);
  if (!(leader != nullptr ? leader : this)->believed()) return;
  std::vector<TimedReading> nodes;
  for (int i = 0; i < std::ssize(ticked); ++i) {
    if (IsMissing(readings[i]) ||
        std::abs(readings[i].time_s - ticked[i].time_s) > 2 * period_s)
      continue;
    nodes = {readings[i]};
    // The neighbours on both sides, and one more on the side of the tick.
    for (const int j :
         {i - 1, i + 1,
          ticked[i].time_s > readings[i].time_s ? i + 2 : i - 2}) {
      if (j < -1 || j >= std::ssize(readings)) continue;
      const TimedReading& node = j < 0 ? before : readings[j];
      const bool apart =
          std::ranges::all_of(nodes, [&](const TimedReading& other) {
            return std::abs(node.time_s - other.time_s) >
                   kSameInstantPeriods * period_s;
          });
      if (apart && !IsMissing(node)) nodes.push_back(node);
    }
    const Reading moved = Interpolate(nodes, ticked[i].time_s);
    // An accelerometer that some node lacks stays as it was.
    std::copy_n(moved.begin(), std::isnan(moved[3]) ? 3 : kChannels,
                ticked[i].value.begin());
  }
}

}  // namespace rigcal
