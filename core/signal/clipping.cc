#include "rigcal/core/signal/clipping.h"

#include <algorithm>

namespace rigcal {
namespace {

constexpr int kHitsToBeARail = 3;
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
  bool clipped = false;
  for (int c = 0; c < kChannels; ++c) {
    const float value = reading[c];
    if (!started_) {
      rails_[c] = {Rail{.extreme = value, .near = value},
                   Rail{.extreme = -value, .near = -value}};
    }
    if (value >= rails_[c][0].near)
      clipped |= Reaches(c, 0, value, previous_[c]);
    if (-value >= rails_[c][1].near)
      clipped |= Reaches(c, 1, -value, -previous_[c]);
  }
  started_ = true;
  previous_ = reading;
  return clipped;
}

bool ClippingDetector::Reaches(int channel, int end, float value,
                               float previous) {
  Rail& rail = rails_[channel][end];
  const float swing = rail.extreme + rails_[channel][1 - end].extreme;
  // One wild value must neither unlearn a rail nor hide one for good.
  if (value > rail.extreme) {
    const float credible =
        std::min(value, std::max(previous, rail.extreme + 0.01f * swing));
    if (rail.hits > 4 * kHitsToBeARail && previous <= rail.extreme) return true;
    rail.extreme = credible;
    rail.hits = 0;
  }
  if (value != previous)
    rail.entered_steeply = value - previous > kSteepShare * swing;
  if (value == rail.extreme && rail.entered_steeply &&
      swing > kNarrowestSwing && value > 0) {
    rail.hits = std::min(rail.hits + 1, 1000);
  }
  const bool is_rail = rail.hits >= kHitsToBeARail;
  rail.near = std::min(rail.extreme - (is_rail ? kMarginShare * swing : 0),
                       stated_range_[channel]);
  return is_rail || value >= stated_range_[channel];
}

}  // namespace rigcal
