#include "rigcal/client/formats/merge/motion_profile.h"

#include <algorithm>
#include <cmath>

namespace rigcal::formats {
namespace {

constexpr double kBinS = 0.1;
// Clocks that share an epoch still differ by up to a second.
constexpr int kMostShiftBins = 15;
// In less than five seconds, unrelated motions match by chance.
constexpr int kFewestSharedBins = 50;
// The profile's length at 10 kHz. It bounds the work where stamps are stuck.
constexpr int kMostSamples = 200000;
// Below this share of the squared speed, a variance is only rounding.
constexpr double kLeastVariance = 1e-9;

}  // namespace

MotionProfile::MotionProfile(Track& track, double from_s) {
  std::array<int, kBins> counts = {};
  for (int i = 0; i < kMostSamples && track.Peek() != nullptr;
       ++i, track.Pop()) {
    const double since_s = TimeOf(*track.Peek()) - from_s;
    const Vector3 w = track.Peek()->sample.gyro_rad_s;
    if (since_s < -2 * kJumpS || since_s >= kBins * kBinS) break;
    const double speed = std::sqrt(w.x * w.x + w.y * w.y + w.z * w.z);
    if (since_s < 0 || !std::isfinite(speed)) continue;
    const int bin = std::min(static_cast<int>(since_s / kBinS), kBins - 1);
    speeds_[bin] += speed;
    ++counts[bin];
  }
  for (int bin = 0; bin < kBins; ++bin) {
    speeds_[bin] = counts[bin] > 0 ? speeds_[bin] / counts[bin] : -1;
  }
}

double MotionProfile::Match(const MotionProfile& other) const {
  double best = 0;
  for (int shift = -kMostShiftBins; shift <= kMostShiftBins; ++shift) {
    best = std::max(best, Correlation(other, shift));
  }
  return best;
}

double MotionProfile::Correlation(const MotionProfile& other, int shift) const {
  double n = 0, a = 0, b = 0, aa = 0, ab = 0, bb = 0;
  for (int i = std::max(0, -shift); i < std::min(kBins, kBins - shift); ++i) {
    const double own = speeds_[i];
    const double theirs = other.speeds_[i + shift];
    if (own < 0 || theirs < 0) continue;
    n += 1;
    a += own;
    b += theirs;
    aa += own * own;
    ab += own * theirs;
    bb += theirs * theirs;
  }
  const double own_variance = n * aa - a * a;
  const double their_variance = n * bb - b * b;
  if (n < kFewestSharedBins || !(own_variance > kLeastVariance * a * a) ||
      !(their_variance > kLeastVariance * b * b)) {
    return 0;
  }
  return (n * ab - a * b) / std::sqrt(own_variance * their_variance);
}

}  // namespace rigcal::formats
