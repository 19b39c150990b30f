#include "rigcal/core/paper/track.h"

#include <algorithm>
#include <cmath>

namespace rigcal::paper {
namespace {

// No IMU reads more, in m/s² or rad/s, and squares of it stay finite.
constexpr double kLargestReading = 1e6;
// A sensor counts as clipped from this share of its stated range.
constexpr double kClippedShare = 0.999;
// An interval this many times the usual one is a gap.
constexpr double kGapIntervals = 2.5;
// About 30 years: stamps further from the origin belong to no common recording.
constexpr double kFurthestNs = 1e18;

bool IsClipped(const Vec3& reading, std::optional<double> range) {
  return range && reading.cwiseAbs().maxCoeff() >= kClippedShare * *range;
}

Mat3 Unscale(const std::optional<Matrix3>& scale) {
  return ToEigen(scale.value_or(kIdentityMatrix3)).inverse();
}

}  // namespace

Track::Track(const ImuConfig& config, std::span<const ImuSample> samples,
             int64_t origin_ns) {
  const Mat3 unscale_accelerometer = Unscale(config.accelerometer_scale);
  const Mat3 unscale_gyro = Unscale(config.gyroscope_scale);
  health_.samples = samples.size();
  for (const ImuSample& sample : samples) {
    const Vec3 accelerometer = ToEigen(sample.accel_m_s2);
    const Vec3 gyro = ToEigen(sample.gyro_rad_s);
    const double since_ns =
        static_cast<long double>(sample.stamp_ns) - origin_ns;
    const double time_s = 1e-9 * since_ns;
    if (!(accelerometer.norm() + gyro.norm() < kLargestReading)) {
      ++health_.dropped_non_finite;
    } else if (size() > 0 && time_s == times_s_.back()) {
      ++health_.dropped_duplicate;
    } else if (std::abs(since_ns) > kFurthestNs ||
               (size() > 0 && time_s < times_s_.back())) {
      ++health_.dropped_late;
    } else if (IsClipped(accelerometer, config.accelerometer_range_m_s2) ||
               IsClipped(gyro, config.gyroscope_range_rad_s)) {
      ++health_.clipped_samples;
    } else {
      stamps_ns_.push_back(sample.stamp_ns);
      times_s_.push_back(time_s);
      readings_.emplace_back() << unscale_accelerometer * accelerometer,
          unscale_gyro * gyro;
    }
  }
  if (size() > 1) MeasureRate();
}

void Track::MeasureRate() {
  std::vector<double> intervals_s;
  for (int k = 1; k < size(); ++k) {
    intervals_s.push_back(times_s_[k] - times_s_[k - 1]);
  }
  // Not the median, which is near zero where stamps come in bursts.
  const auto usual = intervals_s.begin() + intervals_s.size() * 9 / 10;
  std::nth_element(intervals_s.begin(), usual, intervals_s.end());
  longest_interval_s_ = kGapIntervals * *usual;
  double covered_s = 0;
  for (const double interval_s : intervals_s) {
    if (interval_s > longest_interval_s_) {
      ++health_.gaps;
    } else {
      covered_s += interval_s;
    }
  }
  health_.rate_hz = (intervals_s.size() - health_.gaps) / covered_s;
  Vec3 squares = Vec3::Zero();
  for (const Vec6& reading : readings_)
    squares += reading.tail<3>().cwiseAbs2();
  health_.excitation_rad_s = ToVector3((squares / size()).cwiseSqrt());
  health_.in_use = true;
}

Vec6 Track::Slope(int k) const {
  const int before = std::max(k - 1, 0);
  const int after = std::min(k + 1, size() - 1);
  return (readings_[after] - readings_[before]) /
         (times_s_[after] - times_s_[before]);
}

std::optional<Vec6> Track::At(double time_s) const {
  const int k = std::lower_bound(times_s_.begin(), times_s_.end(), time_s) -
                times_s_.begin();
  if (k == size()) return std::nullopt;
  if (times_s_[k] == time_s) return readings_[k];
  if (k == 0) return std::nullopt;
  const double interval_s = times_s_[k] - times_s_[k - 1];
  if (interval_s > longest_interval_s_) return std::nullopt;
  const double u = (time_s - times_s_[k - 1]) / interval_s;
  const double v = 1 - u;
  return Vec6(v * v * (1 + 2 * u) * readings_[k - 1] +
              u * u * (1 + 2 * v) * readings_[k] +
              u * v * interval_s * (v * Slope(k - 1) - u * Slope(k)));
}

}  // namespace rigcal::paper
