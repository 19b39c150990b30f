#include "rigcal/core/monitoring/drift.h"

#include <Eigen/Eigenvalues>
#include <algorithm>

#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// With three degrees of freedom, chance exceeds this once in 1e7 tries, and the
// two covariances overstate that of the difference.
constexpr double kAlarmChi2 = 36;
// After the change detector has fired, the pose only has to confirm it.
constexpr double kConfirmingChi2 = 22;
// A shift that was kept shows at once, before chance has had many tries.
constexpr double kKeptShiftChi2 = 14;
constexpr int kKeptShiftS = 4;
// A pose that was let go is at first solved from the very samples that made the
// detector fire, which confirm nothing.
constexpr int kSameSamplesS = 12;
constexpr int kSecondsToConfirm = 120;
constexpr int kSecondsToAlarm = 3;
// A direction counts towards the reported distance if it is known to within
// this many thresholds, or its change is this many standard deviations.
constexpr double kObservedThresholds = 2;
constexpr double kEvidentStddevs = 2.5;
// A reference this much finer than the threshold needs no sharpening.
constexpr double kSharpShare = 0.05;
// The evidence by which one explanation must beat the other.
constexpr double kBlameMarginChi2 = 9;

using Eigen3 = Eigen::SelfAdjointEigenSolver<Mat3>;

struct Gap {
  // Over the observed directions, and over those whose change is evident.
  double size = 0;
  double evident_size = 0;
  double chi2 = 0;
  bool Alarms(double threshold, double least_chi2) const {
    return chi2 > least_chi2 && evident_size > threshold;
  }
};

Gap Measure(const Vec3& difference, const Mat3& covariance, double threshold) {
  const Eigen3 solver(covariance);
  Gap gap;
  for (int i = 0; i < 3; ++i) {
    const double along2 = Square(solver.eigenvectors().col(i).dot(difference));
    const double variance = std::max(solver.eigenvalues()[i], 1e-18);
    const bool evident = along2 > Square(kEvidentStddevs) * variance;
    gap.chi2 += along2 / variance;
    if (evident || variance < Square(kObservedThresholds * threshold))
      gap.size += along2;
    if (evident) gap.evident_size += along2;
  }
  return {std::sqrt(gap.size), std::sqrt(gap.evident_size), gap.chi2};
}

struct Comparison {
  Drift drift;
  double chi2 = 0;
  bool alarms = false;
};

Comparison Compare(const UncertainPose& now, const UncertainPose& then,
                   const DriftThresholds& thresholds,
                   double least_chi2 = kAlarmChi2) {
  const double limit_m = thresholds.position_m +
                         thresholds.position_per_m * then.position_m.norm();
  const Gap shift =
      Measure(now.position_m - then.position_m,
              now.position_covariance + then.position_covariance, limit_m);
  const Gap turn = Measure(Log(now.rotation * then.rotation.transpose()),
                           now.rotation_covariance + then.rotation_covariance,
                           thresholds.orientation_rad);
  return {{shift.size, turn.size, limit_m, thresholds.orientation_rad},
          shift.chi2 + turn.chi2,
          shift.Alarms(limit_m, least_chi2) ||
              turn.Alarms(thresholds.orientation_rad, least_chi2)};
}

// The move of the base that takes an IMU from `then` to `now`.
UncertainPose MoveBetween(const UncertainPose& now, const UncertainPose& then) {
  UncertainPose move;
  move.rotation = now.rotation * then.rotation.transpose();
  move.position_m = now.position_m - move.rotation * then.position_m;
  move.rotation_covariance =
      now.rotation_covariance +
      move.rotation * then.rotation_covariance * move.rotation.transpose();
  const Mat3 arm = Hat(now.position_m);
  move.position_covariance =
      now.position_covariance +
      move.rotation * then.position_covariance * move.rotation.transpose() +
      arm * move.rotation_covariance * arm.transpose();
  return move;
}

// Where an IMU that was at `pose` is after the base's move.
UncertainPose After(const UncertainPose& move, const UncertainPose& pose) {
  const Mat3 arm = Hat(move.rotation * pose.position_m);
  return {move.rotation * pose.position_m + move.position_m,
          move.rotation * pose.rotation,
          move.rotation * pose.position_covariance * move.rotation.transpose() +
              move.position_covariance +
              arm * move.rotation_covariance * arm.transpose(),
          move.rotation * pose.rotation_covariance * move.rotation.transpose() +
              move.rotation_covariance};
}

// The part of `difference` to take over, along the directions in which
// `reference` is coarser than `coarse` and clearly coarser than `now`.
Vec3 Sharpen(const Vec3& difference, const Mat3& now, double coarse,
             Mat3& reference) {
  Vec3 taken = Vec3::Zero();
  if (reference.trace() < Square(coarse)) return taken;
  const Eigen3 solver(reference);
  Mat3 take = Mat3::Zero();
  for (int i = 0; i < 3; ++i) {
    const Vec3 direction = solver.eigenvectors().col(i);
    const double before = solver.eigenvalues()[i];
    if (before > Square(coarse) &&
        direction.dot(now * direction) < 0.7 * before &&
        Square(direction.dot(difference)) < 25 * before) {
      take += direction * direction.transpose();
    }
  }
  const Mat3 keep = Mat3::Identity() - take;
  reference = keep * reference * keep + take * now * take;
  return take * difference;
}

}  // namespace

void DriftMonitor::Watch(int imu, const UncertainPose& pose) {
  if (!watching(imu)) imus_[imu].reference = pose;
}

void DriftMonitor::NoteChange(int imu, bool shift_kept) {
  for (int n = 0; n < std::ssize(imus_); ++n) {
    if (!watching(n) || (imu != 0 && imu != n)) continue;
    imus_[n].changed = true;
    imus_[n].shift_kept = shift_kept;
    imus_[n].seconds_suspected = kSecondsToConfirm;
  }
}

void DriftMonitor::Update(std::span<const std::optional<UncertainPose>> poses,
                          bool quiet, const DriftThresholds& thresholds) {
  const std::optional<UncertainPose> base_move =
      FindBaseMove(poses, thresholds);
  for (int n = 0; n < std::ssize(imus_); ++n) {
    Imu& imu = imus_[n];
    if (n > 0 && (!imu.reference || !poses[n])) continue;
    const Comparison comparison =
        n == 0 ? Compare(base_move.value_or(UncertainPose()), {}, thresholds)
               : Compare(*poses[n],
                         base_move ? After(*base_move, *imu.reference)
                                   : *imu.reference,
                         thresholds, base_move ? kAlarmChi2 : imu.LeastChi2());
    imu.seconds_suspected = std::max(imu.seconds_suspected - 1, 0);
    if (n > 0 || base_move || !imu.moved) imu.drift = comparison.drift;
    // A move of the base shows in the others first, so any of them will do.
    const bool over = n == 0 ? base_move.has_value() : comparison.alarms;
    imu.seconds_over = over ? imu.seconds_over + 1 : 0;
    imu.moved |= imu.seconds_over >= kSecondsToAlarm;
    if (n == 0 || !quiet || over || any_moved()) continue;

    UncertainPose& reference = *imu.reference;
    const double share = imu.changed ? kObservedThresholds : kSharpShare;
    reference.position_m += Sharpen(poses[n]->position_m - reference.position_m,
                                    poses[n]->position_covariance,
                                    share * imu.drift.position_threshold_m,
                                    reference.position_covariance);
    reference.rotation =
        Exp(Sharpen(Log(poses[n]->rotation * reference.rotation.transpose()),
                    poses[n]->rotation_covariance,
                    share * thresholds.orientation_rad,
                    reference.rotation_covariance)) *
        reference.rotation;
  }
}

// If an IMU seems to have moved, and most others moved with it, the base has.
std::optional<UncertainPose> DriftMonitor::FindBaseMove(
    std::span<const std::optional<UncertainPose>> poses,
    const DriftThresholds& thresholds) const {
  const auto known = [&](int n) { return imus_[n].reference && poses[n]; };
  // Few tries suffice: most IMUs would do.
  int tries = 3;
  for (int n = 1; n < std::ssize(imus_) && tries > 0; ++n) {
    if (!known(n) || !(moved(0) || Compare(*poses[n], *imus_[n].reference,
                                           thresholds, imus_[n].LeastChi2())
                                       .alarms))
      continue;
    --tries;
    const UncertainPose move = MoveBetween(*poses[n], *imus_[n].reference);
    int votes = 0;
    for (int other = 1; other < std::ssize(imus_); ++other) {
      if (other == n || !known(other)) continue;
      const UncertainPose with_it = After(move, *imus_[other].reference);
      UncertainPose unmoved = with_it;
      unmoved.position_m = imus_[other].reference->position_m;
      unmoved.rotation = imus_[other].reference->rotation;
      const double with_chi2 = Compare(*poses[other], with_it, thresholds).chi2;
      const double unmoved_chi2 =
          Compare(*poses[other], unmoved, thresholds).chi2;
      votes += unmoved_chi2 > 2 * with_chi2 + kBlameMarginChi2 / 3 ? 1
               : with_chi2 > unmoved_chi2 + kBlameMarginChi2       ? -1
                                                                   : 0;
    }
    if (votes > 0) return move;
  }
  return std::nullopt;
}

bool DriftMonitor::any_moved() const {
  return std::ranges::any_of(imus_, &Imu::moved);
}

bool DriftMonitor::ambiguous(int imu) const {
  return imu > 0 && std::ranges::count_if(imus_, [](const Imu& other) {
                      return other.reference.has_value();
                    }) == 1;
}

double DriftMonitor::Imu::LeastChi2() const {
  if (seconds_suspected == 0) return kAlarmChi2;
  const int age_s = kSecondsToConfirm - seconds_suspected;
  if (shift_kept) return age_s < kKeptShiftS ? kKeptShiftChi2 : kConfirmingChi2;
  return age_s < kSameSamplesS ? kAlarmChi2 : kConfirmingChi2;
}

void DriftMonitor::Imu::Serialize(Archive& archive) {
  archive(reference, changed, seconds_suspected, seconds_over, moved,
          drift.position_m, drift.orientation_rad, drift.position_threshold_m,
          drift.orientation_threshold_rad);
  if (archive.version() >= 2) archive(shift_kept);
}

}  // namespace rigcal
