#include "rigcal/core/simulation/curves.h"

#include <cmath>
#include <numbers>

#include "rigcal/core/simulation/random.h"

namespace rigcal::simulation {
namespace {

// 120 times the weight of each control point in the coefficient of u^row.
constexpr double kBasis[6][6] = {
    {1, 26, 66, 26, 1, 0},    {-5, -50, 0, 50, 5, 0},  {10, 20, -60, 20, 10, 0},
    {-10, 20, 0, -20, 10, 0}, {5, -20, 30, -20, 5, 0}, {-1, 5, -10, 10, -5, 1}};

// The RMS of a spline whose control points are uniform within ± 1.
constexpr double kUnitSplineRms = 0.36236;

// A tone's amplitude and phase change over this many cycles.
constexpr double kCyclesPerKnot = 5;

}  // namespace

Jet Step(double time_s, double start_s, double end_s) {
  if (time_s <= start_s) return {0};
  if (time_s >= end_s) return {1};
  const double x = (time_s - start_s) / (end_s - start_s);
  const Jet pulse = Pulse(time_s, start_s, end_s);
  return {x * x * x * x * (35 + x * (-84 + x * (70 - 20 * x))), pulse.value,
          pulse.rate};
}

Jet Pulse(double time_s, double start_s, double end_s) {
  if (time_s <= start_s || time_s >= end_s) return {0};
  const double per_s = 1 / (end_s - start_s);
  const Jet x = {(time_s - start_s) * per_s, per_s};
  const Jet arch = x * (1 + -1 * x);
  return 140 * per_s * arch * arch * arch;
}

QuinticSpan::QuinticSpan(const double* control_points) {
  for (int power = 0; power < kControlPoints; ++power) {
    for (int i = 0; i < kControlPoints; ++i) {
      coefficients_[power] += kBasis[power][i] * control_points[i];
    }
    coefficients_[power] /= 120;
  }
}

Jet QuinticSpan::At(double u, double knots_per_s) const {
  const auto& c = coefficients_;
  return {c[0] + u * (c[1] + u * (c[2] + u * (c[3] + u * (c[4] + u * c[5])))),
          knots_per_s *
              (c[1] +
               u * (2 * c[2] + u * (3 * c[3] + u * (4 * c[4] + u * 5 * c[5])))),
          knots_per_s * knots_per_s *
              (2 * c[2] + u * (6 * c[3] + u * (12 * c[4] + u * 20 * c[5])))};
}

RandomCurve::RandomCurve(uint64_t seed, double rms, double knot_spacing_s)
    : seed_(seed),
      limit_(rms / kUnitSplineRms),
      knots_per_s_(1 / knot_spacing_s) {}

Jet RandomCurve::At(double time_s) {
  const double knots = time_s * knots_per_s_;
  if (knots < cached_knot_ || knots >= cached_knot_ + 1) {
    cached_knot_ = std::floor(knots);
    auto index = static_cast<int64_t>(cached_knot_);
    std::array<double, QuinticSpan::kControlPoints> points;
    for (double& point : points) {
      point = Random(Subseed(seed_, index++)).Uniform(-limit_, limit_);
    }
    cached_span_ = QuinticSpan(points.data());
  }
  return cached_span_.At(knots - cached_knot_, knots_per_s_);
}

RandomTone::RandomTone(uint64_t seed, double rms, double frequency_hz)
    : frequency_rad_s_(2 * std::numbers::pi * frequency_hz),
      in_phase_(Subseed(seed, 0), rms, kCyclesPerKnot / frequency_hz),
      quadrature_(Subseed(seed, 1), rms, kCyclesPerKnot / frequency_hz) {}

Jet RandomTone::At(double time_s) {
  const double w = frequency_rad_s_;
  const double c = std::cos(w * time_s);
  const double s = std::sin(w * time_s);
  return in_phase_.At(time_s) * Jet{c, -w * s, -w * w * c} +
         quadrature_.At(time_s) * Jet{s, w * c, -w * w * s};
}

}  // namespace rigcal::simulation
