#include "rigcal/core/inference/explanation.h"

#include <algorithm>
#include <cmath>

#include "rigcal/core/math/statistics.h"

namespace rigcal {

double Merit(double chi2, double freedom, double span_s) {
  return Surprisal(chi2, freedom) + std::log(span_s / kFalseAlarmIntervalS);
}

double Threshold(double freedom, double span_s) {
  double chi2 = 2 * freedom + 2 * kSignificant;
  for (int i = 0; i < 3; ++i) chi2 -= 2 * Merit(chi2, freedom, span_s);
  return chi2;
}

std::optional<Explanation> Judge(std::span<const Explanation> explanations) {
  const auto best =
      std::ranges::max_element(explanations, {}, &Explanation::merit);
  if (best == explanations.end() || best->merit <= 0) return std::nullopt;
  const Explanation* rival = nullptr;
  for (const Explanation& other : explanations) {
    // Those that lead to the same remedy are no rivals.
    const bool alike =
        other.keys == best->keys ||
        (other.cause == best->cause && other.cause != Cause::kHeldWrong &&
         other.cause != Cause::kSensorChanged &&
         (other.imu == best->imu || other.cause != Cause::kMoved));
    if (!alike && (rival == nullptr || other.merit > rival->merit))
      rival = &other;
  }
  // What costs only a little information is acted on at once.
  const bool cheap =
      best->cause == Cause::kStepped || best->cause == Cause::kStrayed;
  if (cheap || rival == nullptr || best->merit - rival->merit > kSignificant)
    return *best;
  // A shift along the arm and a gain that all gyros share part only slowly.
  const bool slow = (best->cause == Cause::kSensorChanged && best->imu < 0) ||
                    (rival->cause == Cause::kSensorChanged && rival->imu < 0);
  if (best->merit < (slow ? kSignificant : 1) * std::log(kFalseAlarmIntervalS))
    return std::nullopt;
  return best->cause == Cause::kMoved && rival->cause != Cause::kMoved ? *rival
                                                                       : *best;
}

}  // namespace rigcal
