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
// A search over many shifts compares this many bins, and needs a third of them.
constexpr int kSearchedBins = 600;
// Each second's samples at 10 kHz. It bounds the work where stamps are stuck.
constexpr double kMostSamplesPerS = 10000;
// Below this share of the squared speed, a variance is only rounding.
constexpr double kLeastVariance = 1e-9;

}  // namespace

MotionProfile::MotionProfile(Track& track, double from_s, double span_s)
    : speeds_(std::lround(span_s / kBinS)) {
  const int bins = std::ssize(speeds_);
  std::vector<int> counts(bins);
  for (int i = 0; i < kMostSamplesPerS * span_s && track.Peek() != nullptr;
       ++i, track.Pop()) {
    const double since_s = TimeOf(*track.Peek()) - from_s;
    const Vector3 w = track.Peek()->sample.gyro_rad_s;
    if (since_s < -2 * kJumpS || since_s >= span_s) break;
    const double speed = std::sqrt(w.x * w.x + w.y * w.y + w.z * w.z);
    if (since_s < 0 || !std::isfinite(speed)) continue;
    const int bin = std::min(static_cast<int>(since_s / kBinS), bins - 1);
    speeds_[bin] += speed;
    ++counts[bin];
  }
  for (int bin = 0; bin < bins; ++bin) {
    speeds_[bin] = counts[bin] > 0 ? speeds_[bin] / counts[bin] : -1;
  }
  while (!speeds_.empty() && speeds_.back() < 0) speeds_.pop_back();
}

double MotionProfile::Match(const MotionProfile& other) const {
  double best = 0;
  for (int shift = -kMostShiftBins; shift <= kMostShiftBins; ++shift) {
    best = std::max(best, Correlation(other, shift, kFewestSharedBins,
                                      std::ssize(speeds_)));
  }
  return best;
}

std::optional<double> MotionProfile::FindStartIn(
    const MotionProfile& other) const {
  const int first = -static_cast<int>(speeds_.size());
  std::vector<double> left;
  for (int shift = first; shift <= std::ssize(other.speeds_); ++shift)
    left.push_back(1 -
                   Correlation(other, shift, kSearchedBins / 3, kSearchedBins));
  const auto best = std::min_element(left.begin(), left.end());
  for (auto rival = left.begin(); rival != left.end(); ++rival) {
    if (std::abs(rival - best) > 2 * kMostShiftBins &&
        *rival < kMismatchRatio * *best + kMismatchMargin)
      return std::nullopt;
  }
  if (*best > 1 - kLeastMatch) return std::nullopt;
  return static_cast<double>(best - left.begin() + first) * kBinS;
}

double MotionProfile::Correlation(const MotionProfile& other, int shift,
                                  int fewest, int most) const {
  double n = 0, a = 0, b = 0, aa = 0, ab = 0, bb = 0;
  const int begin = std::max(0, -shift);
  const auto end = std::min<ptrdiff_t>(
      {begin + most, std::ssize(speeds_), std::ssize(other.speeds_) - shift});
  for (int i = begin; i < end; ++i) {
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
  if (n < fewest || !(own_variance > kLeastVariance * a * a) ||
      !(their_variance > kLeastVariance * b * b)) {
    return 0;
  }
  return (n * ab - a * b) / std::sqrt(own_variance * their_variance);
}

}  // namespace rigcal::formats
