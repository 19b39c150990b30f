#include "rigcal/core/health/inheritance.h"

#include <Eigen/LU>
#include <algorithm>
#include <utility>

#include "rigcal/core/parts/rebase.h"

namespace rigcal {
namespace {

using Judgements = std::vector<std::optional<JudgedDrift>>;

// In radians, and as a share. Sensor models that differ by more are not both of
// the same unit, and must not blind the comparison.
constexpr double kLargestModelGap = 0.05;

// How far apart two configs' models of one unit's sensors are. A pose takes up
// what its model leaves out.
struct ModelGap {
  ModelGap(const ImuEstimate& before, const ImuEstimate& now) {
    for (const auto field :
         {&ImuEstimate::accelerometer_scale, &ImuEstimate::gyroscope_scale}) {
      const Mat3 ratio = ToEigen(now.*field) * ToEigen(before.*field).inverse();
      Mat3 strain =
          ((ratio + ratio.transpose()) / 2 - Mat3::Identity()).cwiseAbs();
      stretch += Capped(strain.maxCoeff());
      strain.diagonal().setZero();
      shear = std::max(shear, Capped(strain.maxCoeff()));
    }
    if (IsHeld(before) == IsHeld(now)) return;
    const ImuEstimate& known = IsHeld(now) ? before : now;
    const Vec3 turn = Log(ToEigen(known.gyro_misalignment));
    to_gyro = (IsHeld(now) ? -1 : 1) * Capped(turn.norm()) * turn.normalized();
    stretch += to_gyro.norm();
  }

  static double Capped(double gap) {
    return gap < kLargestModelGap ? gap : kLargestModelGap;
  }
  static bool IsHeld(const ImuEstimate& imu) {
    return imu.gyro_misalignment_stddev_rad == Vector3();
  }

  // By how much arms may have changed, as a share, and its axes, in radians.
  double stretch = 0;
  double shear = 0;
  // Without a misalignment, an IMU's frame lies between its accelerometer's and
  // its gyro's. So it may have turned by up to this, in its own axes.
  Vec3 to_gyro = Vec3::Zero();
};

// An IMU as it was and as it is.
struct Pair {
  int imu = 0;
  const ImuEstimate& before;
  const ImuEstimate& now;
  ModelGap gap;
};

// What is left of a move that may have been feigned: by `feigned` or a part of
// it, which differs from axis to axis, and by `more` in any direction.
Vec3 Beyond(const Vec3& move, const Vec3& feigned, double more) {
  const Vec3 from_centre = move - feigned / 2;
  return std::max(from_centre.norm() - feigned.norm() / 2 - more, 0.0) *
         from_centre.normalized();
}

JudgedDrift JudgeFrom(const Pair& pivot, const Pair& other,
                      const DriftThresholds& thresholds) {
  const ImuEstimate before = RelativeTo(pivot.before, other.before);
  const ImuEstimate now = RelativeTo(pivot.now, other.now);
  const Vec3 arm_m = ToEigen(now.position_m);
  const Mat3 pivot_from_imu = ToEigen(now.orientation);
  const double shear = pivot.gap.shear + other.gap.shear;
  const Vec3 feigned_rad =
      pivot_from_imu * other.gap.to_gyro - pivot.gap.to_gyro;
  RelativeImu imu{.position_m = arm_m};
  Move& move = imu.move.emplace();
  move.size << Beyond(
      arm_m - ToEigen(before.position_m), arm_m.cross(pivot.gap.to_gyro),
      std::max(pivot.gap.stretch, other.gap.stretch) * arm_m.norm()),
      Beyond(Log(pivot_from_imu * ToEigen(before.orientation).transpose()),
             feigned_rad, shear);
  move.covariance = PoseCovarianceOf(before) + PoseCovarianceOf(now);
  return JudgeDrift(imu, thresholds);
}

Judgements Compare(const Estimate& reference, const Estimate& estimate,
                   std::span<const int> relearnt,
                   const DriftThresholds& thresholds) {
  std::vector<Pair> pairs;
  for (const int n : relearnt) {
    const ImuEstimate& now = estimate.imus[n];
    if (const ImuEstimate* before = PoseIn(reference, now.imu_id))
      pairs.push_back({n, *before, now, ModelGap(*before, now)});
  }
  Judgements best(estimate.imus.size());
  size_t fewest = pairs.size();
  for (size_t i = 0; i < pairs.size() && fewest > 1; ++i) {
    Judgements judged(estimate.imus.size());
    size_t alarms = 0;
    for (const Pair& other : pairs) {
      const JudgedDrift own = &other == &pairs[i]
                                  ? JudgeDrift({}, thresholds)
                                  : JudgeFrom(pairs[i], other, thresholds);
      alarms += own.alarming;
      judged[other.imu] = own;
    }
    // From an IMU whose own pose is vague, no move shows at all.
    if (alarms < fewest && (alarms > 0 || i == 0)) {
      best = std::move(judged);
      fewest = alarms;
    }
  }
  return best;
}

}  // namespace

const ImuEstimate* PoseIn(const Estimate& estimate, const std::string& imu_id) {
  const auto imu =
      std::ranges::find(estimate.imus, imu_id, &ImuEstimate::imu_id);
  return imu == estimate.imus.end() ||
                 std::ranges::count(imu->orientation_unobserved, true) == 3
             ? nullptr
             : &*imu;
}

Judgements JudgeAgainst(const Inheritance& inherited, const Estimate& estimate,
                        std::span<const int> relearnt,
                        const DriftThresholds& thresholds) {
  Judgements all(estimate.imus.size());
  for (const auto* reference : {&inherited.accepted, &inherited.latest}) {
    if (!reference->has_value()) continue;
    const Judgements judged =
        Compare(**reference, estimate, relearnt, thresholds);
    for (size_t n = 0; n < all.size(); ++n) {
      const std::optional<JudgedDrift>& own = judged[n];
      if (own) all[n] = Worse(all[n].value_or(*own), *own);
    }
  }
  return all;
}

const JudgedDrift& Worse(const JudgedDrift& a, const JudgedDrift& b) {
  const auto rank = [](const JudgedDrift& judged) {
    const Drift& drift = judged.drift;
    return std::pair(
        judged.alarming,
        std::max(drift.position_m / drift.position_threshold_m,
                 drift.orientation_rad / drift.orientation_threshold_rad));
  };
  return rank(b) > rank(a) ? b : a;
}

}  // namespace rigcal
