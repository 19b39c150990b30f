#include "rigcal/core/input/clipping.h"

#include <algorithm>
#include <cmath>

namespace rigcal {
namespace {

// Counts are halved here, so that they follow a change.
constexpr int kMostCounted = 1000;
// Chance puts about this many times as many samples on these levels below an
// extreme as on the extreme itself.
constexpr float kNearLevels = 8.5f;
// In m/s² or rad/s. A narrower signal meets its extremes through quantization.
constexpr float kNarrowestSwing = 0.4f;
// As shares of the swing: the least step onto a rail, and the zone before it in
// which the sensor's own filter smears clipped values.
constexpr float kSteepShare = 0.003f;
constexpr float kMarginShare = 0.005f;

}  // namespace

ClippingDetector::ClippingDetector(std::optional<double> gyro_range,
                                   std::optional<double> accel_range) {
  for (int c = 0; c < kChannels; ++c) {
    const double range = (c < 3 ? gyro_range : accel_range).value_or(1e30);
    stated_range_[c] = static_cast<float>(range) * (1 - 2 * kMarginShare);
  }
}

bool ClippingDetector::IsClipped(const Reading& reading) {
  if (!started_) {
    if (std::isnan(reading[3])) return false;
    for (int c = 0; c < kChannels; ++c) {
      rails_[c] = {Rail{.extreme = reading[c], .near = reading[c]},
                   Rail{.extreme = -reading[c], .near = -reading[c]}};
    }
    started_ = true;
  }
  bool clipped = false;
#pragma GCC unroll 6
  for (int c = 0; c < kChannels; ++c) {
    // A row may lack the accelerometer.
    if (c == 3 && std::isnan(reading[c])) break;
    const float value = reading[c];
    const float step = std::abs(value - previous_[c]);
    if ((step < quantum_[c] || quantum_[c] == 0) && step > 0)
      quantum_[c] = step;
    if (value >= rails_[c][0].near)
      clipped |= Reaches(c, 0, value, previous_[c]);
    if (-value >= rails_[c][1].near)
      clipped |= Reaches(c, 1, -value, -previous_[c]);
    previous_[c] = value;
  }
  return clipped;
}

bool ClippingDetector::Reaches(int channel, int end, float value,
                               float previous) {
  Rail& rail = rails_[channel][end];
  const float swing = rail.extreme + rails_[channel][1 - end].extreme;

  const float near_levels = kNearLevels * quantum_[channel];
  // One wild value must neither unlearn a rail nor hide one for good.
  if (value > rail.extreme) {
    const float credible = std::min(
        value, std::max(previous, rail.extreme + kMarginShare * swing));
    if (rail.confirmed() && previous <= rail.extreme) return true;
    rail.misses =
        credible - rail.extreme < near_levels ? rail.misses + rail.hits : 0;
    rail.extreme = credible;
    rail.hits = 0;
  }
  if (value != previous)
    rail.entered_steeply =
        value - previous > std::max(kSteepShare * swing, near_levels / 3);
  rail.hits += value == rail.extreme && rail.entered_steeply &&
               swing > kNarrowestSwing && value > 0;
  rail.misses += value < rail.extreme && value > rail.extreme - near_levels;
  if (rail.hits + rail.misses > kMostCounted) {
    rail.hits /= 2;
    rail.misses /= 2;
  }
  const bool is_rail = rail.confirmed();
  const float margin = is_rail ? kMarginShare * swing : 0;
  rail.near = std::min(rail.extreme - std::max(margin, near_levels),
                       stated_range_[channel]);
  return (is_rail && value >= rail.extreme - margin) ||
         value >= stated_range_[channel];
}

}  // namespace rigcal
