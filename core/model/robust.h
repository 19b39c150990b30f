// The one robust weighting.
#ifndef RIGCAL_CORE_MODEL_ROBUST_H_
#define RIGCAL_CORE_MODEL_ROBUST_H_

#include <algorithm>
#include <cmath>

namespace rigcal {

// The factor on a variance under which residuals left `chi2` with `freedom`
// degrees of freedom. It is the scale of a Student-t distribution, which counts
// only the part of χ² that chance does not explain: so it costs clean data
// nothing, has no step, and lets no outlier weigh more than a few usual values.
inline double Inflation(double chi2, double freedom) {
  constexpr double kTailFreedom = 1;
  const double usual = freedom + kTailFreedom + 2 * std::sqrt(2 * freedom);
  return 1 + std::max(chi2 - usual, 0.0) / (kTailFreedom + freedom);
}

}  // namespace rigcal

#endif  // RIGCAL_CORE_MODEL_ROBUST_H_
