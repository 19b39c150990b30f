#ifndef RIGCAL_CORE_MATH_STATISTICS_H_
#define RIGCAL_CORE_MATH_STATISTICS_H_

#include <algorithm>
#include <vector>

namespace rigcal {

constexpr double Square(double x) { return x * x; }

// The value that `share` of the others lie below. There must be one.
inline double Quantile(std::vector<double> values, double share) {
  const auto at =
      values.begin() +
      static_cast<int>(share * static_cast<double>(values.size() - 1) + 0.5);
  std::nth_element(values.begin(), at, values.end());
  return *at;
}

}  // namespace rigcal

#endif  // RIGCAL_CORE_MATH_STATISTICS_H_
