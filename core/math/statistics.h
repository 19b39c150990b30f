#ifndef RIGCAL_CORE_MATH_STATISTICS_H_
#define RIGCAL_CORE_MATH_STATISTICS_H_

#include <algorithm>
#include <cmath>
#include <vector>

namespace rigcal {

constexpr double Square(double x) { return x * x; }

// The value that `share` of the others lie below. There must be one.
inline double Quantile(std::vector<double> values, double share) {
  const auto at = values.begin() +
                  std::lround(share * static_cast<double>(values.size() - 1));
  std::nth_element(values.begin(), at, values.end());
  return *at;
}

// Minus the logarithm of the chance that χ² with this many degrees of freedom
// exceeds `chi2`. Within 0.1 of that where the chance is below 1 %, and 0 where
// it is not small.
inline double Surprisal(double chi2, double freedom) {
  if (!(chi2 > freedom + 2)) return 0;
  const double a = freedom / 2, x = chi2 / 2;
  // The first terms of the incomplete gamma function's continued fraction.
  const double fraction = x + 1 - a - (1 - a) / (x + 3 - a);
  int sign = 0;  // std::lgamma would write it to a global.
  return std::max(x - a * std::log(x) + lgamma_r(a, &sign) + std::log(fraction),
                  0.0);
}

}  // namespace rigcal

#endif  // RIGCAL_CORE_MATH_STATISTICS_H_
