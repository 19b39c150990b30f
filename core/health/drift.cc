#include "rigcal/core/health/drift.h"

#include <algorithm>

#include "rigcal/core/inference/explanation.h"
#include "rigcal/core/inference/segment.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/math/symmetric.h"

namespace rigcal {
namespace {

// The size in the directions that are evident, or known to within twice the
// threshold.
double Measure(const Vec3& move, const Mat3& covariance, double threshold,
               bool& alarming) {
  const PrincipalAxes principal = PrincipalAxesOf(covariance);
  double chi2 = 0, size2 = 0, evident2 = 0;
  for (int i = 0; i < 3; ++i) {
    const double along2 = Square(principal.axes.col(i).dot(move));
    const double variance = principal.values[i];
    if (!(variance > 0)) continue;
    const bool evident = Surprisal(along2 / variance, 1) > kSignificant;
    chi2 += along2 / variance;
    if (evident || variance < Square(2 * threshold)) size2 += along2;
    if (evident) evident2 += along2;
  }
  // A move is looked for at every onset and in every second, and so is now and
  // then found by chance. An alarm counts each second as a try of its own.
  alarming |=
      Merit(chi2, 3, kSegmentsOfAnEvent) > 0 && evident2 > Square(threshold);
  return std::sqrt(size2);
}

}  // namespace

JudgedDrift JudgeDrift(const RelativeImu& imu,
                       const DriftThresholds& thresholds) {
  JudgedDrift judged;
  Drift& drift = judged.drift;
  drift.position_threshold_m =
      thresholds.position_m + thresholds.position_per_m * imu.position_m.norm();
  drift.orientation_threshold_rad = thresholds.orientation_rad;
  const auto measure = [&](const Move& move, Drift& into, bool& alarming) {
    into.position_m =
        Measure(move.size.head<3>(), move.covariance.topLeftCorner<3, 3>(),
                into.position_threshold_m, alarming);
    into.orientation_rad =
        Measure(move.size.tail<3>(), move.covariance.bottomRightCorner<3, 3>(),
                into.orientation_threshold_rad, alarming);
    into.suspected = into.position_m > into.position_threshold_m ||
                     into.orientation_rad > into.orientation_threshold_rad;
  };
  const Move proven = imu.move.value_or(Move());
  if (imu.move) measure(proven, drift, judged.alarming);
  if (imu.suspicion) {
    Drift feared = drift;
    bool unproven = false;
    measure({proven.size + imu.suspicion->size,
             proven.covariance + imu.suspicion->covariance},
            feared, unproven);
    if (feared.suspected) drift = feared;
  }
  return judged;
}

}  // namespace rigcal
