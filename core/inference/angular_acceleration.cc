#include "rigcal/core/inference/angular_acceleration.h"

#include <algorithm>
#include <complex>

#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

using std::numbers::pi;

// Little rigid motion is faster, and noise grows with the cube of the cut-off.
constexpr double kHighestCutoffHz = 30;
constexpr double kCutoffShare = 0.32;

// The slope of a sinc under a cos⁴ window, from the phases of the two.
double KernelSlope(double t, double sinc_rate, std::complex<double> sinc_phase,
                   std::complex<double> window_phase) {
  const double c = window_phase.real();
  const double window_slope =
      -4 * c * c * c * window_phase.imag() * pi / (2 * kAngularAccelReachS);
  if (std::abs(t) < 1e-6) return 0;
  const double sinc = sinc_phase.imag() / (pi * t);
  return (sinc_rate * sinc_phase.real() / pi - sinc) / t * Square(c * c) +
         sinc * window_slope;
}

// In the gyro's own axes and units.
std::optional<Vec3> Differentiate(const History& history, double time_s,
                                  double cutoff_hz) {
  const double sinc_rate = 2 * pi * cutoff_hz;
  const double window_rate = pi / (2 * kAngularAccelReachS);
  Vec3 sum = Vec3::Zero(), mean = Vec3::Zero();
  double weight = 0, count = 0, covered_s = 0;
  for (const Stretch& stretch : history) {
    if (stretch.end_s() < time_s - kAngularAccelReachS ||
        stretch.start_s > time_s + kAngularAccelReachS)
      continue;
    if (count > 0 && !stretch.continues) return std::nullopt;
    const double step_s = stretch.period_s;
    const int first = static_cast<int>(std::max(
        std::ceil((time_s - kAngularAccelReachS - stretch.start_s) / step_s),
        0.0));
    double t = stretch.start_s + first * step_s - time_s;
    auto sinc_phase = std::polar(1.0, sinc_rate * t),
         window_phase = std::polar(1.0, window_rate * t);
    const auto sinc_step = std::polar(1.0, sinc_rate * step_s),
               window_step = std::polar(1.0, window_rate * step_s);
    for (int i = first;
         i < std::ssize(stretch.values) && t < kAngularAccelReachS; ++i) {
      const double tap =
          -KernelSlope(t, sinc_rate, sinc_phase, window_phase) * step_s;
      sum += tap * GyroOf(stretch.values[i]);
      mean += GyroOf(stretch.values[i]);
      weight += tap;
      ++count;
      covered_s += step_s;
      t += step_s;
      sinc_phase *= sinc_step;
      window_phase *= window_step;
    }
  }
  if (count == 0 || covered_s * (1 + 1.5 / count) < 2 * kAngularAccelReachS)
    return std::nullopt;
  return sum - weight / count * mean;
}

}  // namespace

std::optional<AngularAcceleration> MeasureAngularAcceleration(
    std::span<const Track> tracks, const Estimator& estimator, double time_s) {
  const Segment& segment = estimator.segments().back();
  // The mean of gyros is that of their bandwidths, so the slow ones stay out.
  double cutoff_hz = 0;
  for (size_t n = 0; n < tracks.size(); ++n) {
    if (segment.imus[n].usable)
      cutoff_hz = std::clamp(kCutoffShare * tracks[n].rate_hz(), cutoff_hz,
                             kHighestCutoffHz);
  }
  Vec3 sum = Vec3::Zero();
  double total = 0;
  for (int n = 0; n < std::ssize(tracks); ++n) {
    if (!segment.imus[n].usable ||
        kCutoffShare * tracks[n].rate_hz() < 0.85 * cutoff_hz)
      continue;
    const SensorMap& map = estimator.state()[n].map;
    const std::optional<Vec3> slope = Differentiate(
        tracks[n].history(),
        time_s - map.offset_s - map.skew * (time_s - map.epoch_s), cutoff_hz);
    if (!slope) continue;
    const double weight = 1 / estimator.noise().level(n).leftCols<3>().sum();
    sum += weight * (1 - map.skew) * map.gyro * *slope;
    total += weight;
  }
  if (!(total > 0)) return std::nullopt;
  return AngularAcceleration{sum / total, 0.5 / cutoff_hz};
}

}  // namespace rigcal
