// Finds flex that poses as a lever arm.
//
// A mount that sways with the vehicle's rocking acts, near its resonance, like
// a longer arm. That band fits its own arm well, leaves no residual, and has
// the most information, so it would win. Only the slower bands can tell, by
// asking for another arm. So each band's own estimate of each arm is kept.
#ifndef RIGCAL_CORE_ESTIMATION_FLEX_H_
#define RIGCAL_CORE_ESTIMATION_FLEX_H_

#include <array>
#include <optional>
#include <vector>

#include "rigcal/core/estimation/motion_fit.h"
#include "rigcal/core/estimation/scores.h"

namespace rigcal {

// The lowest band whose arm differs from that of the bands below it.
struct BandDisagreement {
  int imu = 0;
  int band = 0;
  Vec3 difference_m = Vec3::Zero();
  double chi2 = 0;
};

class FlexTest {
 public:
  FlexTest() = default;
  explicit FlexTest(int imus) : sums_(imus) {}

  // Takes in a new segment, fitted at `state`.
  void Add(const RigState& state, const MotionFit& fit,
           const Spectrum& regressors);
  // For when a pose has changed.
  void Clear() { sums_.assign(sums_.size(), {}); }

  // The covariance that disagreements short of proof, and those that the slower
  // bands could not yet show, add to an IMU's position.
  Mat3 Doubt(int imu) const;
  // The worst disagreement, if it is beyond doubt and large enough to matter.
  std::optional<BandDisagreement> FindFlex() const;

  void Serialize(Archive& archive) { archive(sums_); }

 private:
  // Per IMU and band, about a position of zero.
  std::vector<std::array<Score<3>, kBands>> sums_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_FLEX_H_
