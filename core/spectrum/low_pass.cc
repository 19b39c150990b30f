#include "rigcal/core/spectrum/low_pass.h"

#include <algorithm>
#include <cmath>

#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// Between the differences' samples. Closer ones would magnify noise so far that
// its square shows in ωωᵀ; this is right to 0.2 % at 4 Hz.
constexpr double kSpacingS = 0.02;

}  // namespace

Unfilter Unfilter::Of(const Eigen::Vector2d& shape) {
  // No filter comes near the limit, and the history would not reach.
  const double c2 = std::clamp(shape[0], -4.0, 4.0),
               c3 = std::clamp(shape[1], -4.0, 4.0);
  const auto a3_for = [&](double a1) {
    return c3 + a1 * (c2 + Square(a1) / 6);
  };
  // The largest root of a₃, or where there is none, its minimum.
  double a1 = std::sqrt(std::max(-2 * c2, 0.0));
  if (a3_for(a1) < 0) {
    a1 = std::sqrt(6 * std::abs(c2)) + std::cbrt(6 * std::abs(c3));
    for (double last = INFINITY; a1 < last && a3_for(a1) > 0;) {
      last = a1;
      a1 -= a3_for(a1) / (c2 + Square(a1) / 2);
    }
  }
  return {a1, c2 + Square(a1) / 2, a3_for(a1)};
}

LowPassFilter Unfilter::Describe() const {
  if (a1 == 0) return {};
  // |1 + a₁s + a₂s²|² = 2 is a quadratic in the squared frequency.
  const double half = Square(a1) / 2 - a2;
  const double rate2 = 1 / (half + std::hypot(half, a2));
  // Two equal poles have a₂ = a₁² / 4.
  return {a2 > Square(a1) / 8 ? 2 : 1,
          std::sqrt(rate2) * kShapeRateRadS / (2 * std::numbers::pi)};
}

std::array<std::complex<double>, 2> Unfilter::Slopes(double rate_rad_s) const {
  const std::complex<double> s(0, rate_rad_s / kShapeRateRadS);
  const std::complex<double> gain = 1.0 + s * (a1 + s * (a2 + s * a3));
  const std::complex<double> inverse =
      std::conj(gain) /
      (std::max(std::norm(gain), 1.0) * Square(kShapeRateRadS));
  return {(1.0 + a1 * s) * inverse, inverse / kShapeRateRadS};
}

History Unfilter::Apply(const History& history, int first_channel,
                        double begin_s, double end_s) const {
  History undone;
  // The run so far, of which the first `done` readings have been the centre.
  std::vector<TimedReading> run;
  int done = 0, stride = 1;
  for (const Stretch& stretch : history) {
    if (stretch.end_s() < begin_s - 1 || stretch.start_s > end_s + 1) continue;
    if (!stretch.continues || run.empty()) {
      run.clear();
      done = 0;
      stride = std::max<int>(1, std::lround(kSpacingS / stretch.period_s));
    }
    for (int i = 0; i < std::ssize(stretch.values); ++i)
      run.push_back(
          {stretch.start_s + i * stretch.period_s, stretch.values[i]});
    const int first = std::max(done, 2 * stride);
    const int count = std::ssize(run) - 2 * stride - first;
    if (count <= 0) continue;

    const double per_step = 1 / (stride * stretch.period_s * kShapeRateRadS);
    const double b1 = a1 * per_step, b2 = a2 * Square(per_step),
                 b3 = a3 * per_step * Square(per_step);
    const double odd_near = b1 * 2 / 3 - b3, odd_far = b3 / 2 - b1 / 12;
    Stretch& out = undone.emplace_back(Stretch{
        run[first].time_s,
        count > 1
            ? (run[first + count - 1].time_s - run[first].time_s) / (count - 1)
            : stretch.period_s,
        done > 0, std::vector<Reading>(count)});
    for (int i = 0; i < count; ++i) {
      for (int c = first_channel; c < first_channel + 3; ++c) {
        const auto x = [&](int steps) -> double {
          return run[first + i + steps * stride].value[c];
        };
        out.values[i][c] = static_cast<float>(
            x(0) + odd_near * (x(1) - x(-1)) + odd_far * (x(2) - x(-2)) +
            b2 / 12 * (16 * (x(1) + x(-1)) - x(2) - x(-2) - 30 * x(0)));
      }
    }
    done = first + count;
  }
  return undone;
}

}  // namespace rigcal
