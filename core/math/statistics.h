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

}  // namespace rigcal

#endif  // RIGCAL_CORE_MATH_STATISTICS_H_
