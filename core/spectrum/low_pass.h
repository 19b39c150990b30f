// Undoes a sensor's low-pass filter on its samples.
//
// The inverse of a first- or second-order filter is 1 + a₁s + a₂s². Most of
// that is a delay, which no data tell from a clock's offset, so the unknown is
// what is left: the shape (c₂, c₃) in log(inverse) = a₁s + c₂s² + c₃s³ + ...
// Shapes of filters in series add, so differences between sensors are linear in
// them. Unlike a₁ and a₂, they also change the signal at first order around
// zero, which lets a test find them and a solver start there.
#ifndef RIGCAL_CORE_SPECTRUM_LOW_PASS_H_
#define RIGCAL_CORE_SPECTRUM_LOW_PASS_H_

#include <complex>
#include <numbers>

#include "rigcal/core/estimate.h"
#include "rigcal/core/input/history.h"

namespace rigcal {

// The unit of s: that of the slowest filters, whose shapes are then near 0.5.
inline constexpr double kShapeRateRadS = 2 * std::numbers::pi * 4;

// The polynomial 1 + a₁s + a₂s² + a₃s³ that has a given shape. a₃ is zero for
// the shape of any real filter, and else as small as it can be.
struct Unfilter {
  static Unfilter Of(const Eigen::Vector2d& shape);

  bool none() const { return a1 == 0 && a2 == 0 && a3 == 0; }
  // How much earlier it makes slow motion.
  double lead_s() const { return a1 / kShapeRateRadS; }
  // The filter that it undoes.
  LowPassFilter Describe() const;

  // With the lead taken out again, the output's change with c₂ and c₃ is these
  // factors on its second and third derivative, at one frequency.
  std::array<std::complex<double>, 2> Slopes(double rate_rad_s) const;

  // The readings of one sensor (first_channel 0 or 3) from begin_s to end_s, or
  // more, with the polynomial applied by central differences. Runs lose their
  // first and last 40 ms.
  History Apply(const History& history, int first_channel, double begin_s,
                double end_s) const;

  double a1 = 0;
  double a2 = 0;
  double a3 = 0;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_SPECTRUM_LOW_PASS_H_
