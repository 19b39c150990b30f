// Smooth functions of time with exact first and second derivatives.
#ifndef RIGCAL_CORE_SIMULATION_CURVES_H_
#define RIGCAL_CORE_SIMULATION_CURVES_H_

#include <array>
#include <cstdint>
#include <limits>

namespace rigcal::simulation {

// A value and its derivatives, which arithmetic carries along.
struct Jet {
  double value = 0;
  double rate = 0;
  double acceleration = 0;
};

inline Jet operator+(const Jet& a, const Jet& b) {
  return {a.value + b.value, a.rate + b.rate, a.acceleration + b.acceleration};
}
inline Jet operator+(double a, const Jet& b) { return Jet{a} + b; }
inline Jet operator*(double a, const Jet& b) {
  return {a * b.value, a * b.rate, a * b.acceleration};
}
inline Jet operator*(const Jet& a, const Jet& b) {
  return {a.value * b.value, a.rate * b.value + a.value * b.rate,
          a.acceleration * b.value + 2 * a.rate * b.rate +
              a.value * b.acceleration};
}

// Rises from 0 to 1 between start_s and end_s, with three smooth derivatives.
Jet Step(double time_s, double start_s, double end_s);
// Step()'s derivative: a pulse of unit area.
Jet Pulse(double time_s, double start_s, double end_s);

// One span of a uniform quintic B-spline. A cubic one would not do: its
// acceleration has kinks, which alias when sampled.
class QuinticSpan {
 public:
  static constexpr int kControlPoints = 6;

  QuinticSpan() = default;
  explicit QuinticSpan(const double* control_points);
  // `u` runs from 0 to 1 across the span.
  Jet At(double u, double knots_per_s) const;

 private:
  std::array<double, kControlPoints> coefficients_ = {};
};

// A bounded random curve that never repeats, and holds frequencies up to about
// half the rate of its knots.
class RandomCurve {
 public:
  // The RMS of the rate, for unit RMS and knots one second apart.
  static constexpr double kRateRms = 0.9751;

  RandomCurve(uint64_t seed, double rms, double knot_spacing_s);
  Jet At(double time_s);

 private:
  uint64_t seed_;
  double limit_;
  double knots_per_s_;
  double cached_knot_ = std::numeric_limits<double>::infinity();
  QuinticSpan cached_span_;
};

// A random vibration within about a tenth of one frequency.
class RandomTone {
 public:
  RandomTone(uint64_t seed, double rms, double frequency_hz);
  Jet At(double time_s);

 private:
  double frequency_rad_s_;
  RandomCurve in_phase_;
  RandomCurve quadrature_;
};

}  // namespace rigcal::simulation

#endif  // RIGCAL_CORE_SIMULATION_CURVES_H_
