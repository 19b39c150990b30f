#include "rigcal/core/health/observability.h"

#include <algorithm>

#include "absl/strings/str_format.h"
#include "rigcal/core/inference/explanation.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/math/symmetric.h"
#include "rigcal/core/model/priors.h"

namespace rigcal {
namespace {

// In metres and radians. Standard deviations beyond it are of no use to anyone.
constexpr double kUnobserved = 0.2;
// A direction within 25° of the vertical is called height.
constexpr double kVerticalCosine = 0.9;

double Largest(const Vector3& v) { return std::max({v.x, v.y, v.z}); }

double PositionTolerance(const Tolerances& tolerances, const Vec3& position_m) {
  return tolerances.position_m + tolerances.position_per_m * position_m.norm();
}

}  // namespace

void ReturnBlindDirectionsToPrior(const ImuConfig& config, RelativeImu& imu) {
  auto covariance = imu.pose_covariance.topLeftCorner<3, 3>();
  if (covariance.trace() < Square(kUnobserved)) return;
  const PrincipalAxes principal = PrincipalAxesOf(covariance);
  for (int i = 0; i < 3; ++i) {
    const double variance = principal.values[i];
    if (variance < Square(kUnobserved)) continue;
    const Vec3 direction = principal.axes.col(i);
    // After a remount the nominal position has been forgotten too.
    const bool nominal =
        config.position_m &&
        direction.dot(imu.model_covariance.topLeftCorner<3, 3>() * direction) <
            1.5 * Square(kNominalPositionPriorM);
    const Vec3 prior_m =
        ToEigen(nominal ? config.position_m.value_or(Vector3()) : Vector3());
    imu.position_m += direction * direction.dot(prior_m - imu.position_m);
    const double prior_variance = Square(
        nominal ? kNominalPositionPriorM : KindOf(Unknown::kPosition).prior);
    const Mat3 along = direction * direction.transpose();
    Mat6 drop = Mat6::Identity();
    drop.topLeftCorner<3, 3>() -= along;
    imu.pose_covariance = drop * imu.pose_covariance * drop;
    covariance += prior_variance * along;
  }
}

void DescribePose(const RelativeImu& imu, ImuEstimate& estimate) {
  const Vec6 stddev = imu.pose_covariance.diagonal().cwiseMax(0).cwiseSqrt();
  estimate.position_m = ToVector3(imu.position_m);
  estimate.orientation = ToQuaternion(imu.base_from_imu);
  estimate.position_stddev_m = ToVector3(stddev.head<3>());
  estimate.orientation_stddev_rad = ToVector3(stddev.tail<3>());
  Eigen::Map<Mat6>(estimate.pose_covariance.data()) =
      (imu.pose_covariance + imu.pose_covariance.transpose()) / 2;
  for (int axis = 0; axis < 3; ++axis) {
    estimate.position_unobserved[axis] = stddev[axis] > kUnobserved;
    estimate.orientation_unobserved[axis] = stddev[3 + axis] > kUnobserved;
  }
}

void CopyPose(const ImuEstimate& from, ImuEstimate& to) {
  to.position_m = from.position_m;
  to.orientation = from.orientation;
  to.position_stddev_m = from.position_stddev_m;
  to.orientation_stddev_rad = from.orientation_stddev_rad;
  to.pose_covariance = from.pose_covariance;
  to.position_unobserved = from.position_unobserved;
  to.orientation_unobserved = from.orientation_unobserved;
  to.in_vehicle = from.in_vehicle;
}

Shortfall WorstShortfall(const ImuEstimate& imu, const Tolerances& tolerances) {
  const auto of = [](const char* quantity, double stddev, double tolerance,
                     double per_si, const char* unit) {
    return Shortfall{stddev / tolerance, quantity, tolerance * per_si, unit};
  };
  return std::max(
      {of("position", Largest(imu.position_stddev_m),
          PositionTolerance(tolerances, ToEigen(imu.position_m)), 1e3, "mm"),
       of("orientation", Largest(imu.orientation_stddev_rad),
          tolerances.orientation_rad, 1 / kRadPerDeg, "deg"),
       of("gyro misalignment", Largest(imu.gyro_misalignment_stddev_rad),
          tolerances.gyro_misalignment_rad, 1 / kRadPerDeg, "deg"),
       of("time offset", imu.time_offset_stddev_s, tolerances.time_offset_s,
          1e3, "ms")},
      [](const Shortfall& a, const Shortfall& b) { return a.ratio < b.ratio; });
}

bool IsWatchable(const RelativeImu& imu, const Tolerances& tolerances) {
  const auto middle_variance = [&](int first) {
    return PrincipalAxesOf(imu.pose_covariance.block<3, 3>(first, first))
        .values[1];
  };
  // Rough will do: the reference is sharpened as the estimate improves.
  constexpr double kSlack = 1.5;
  // A small rig that turns gently never gets within its tolerance.
  constexpr double kRoughPositionM = 0.02;
  return middle_variance(0) <
             Square(std::max(
                 kSlack * PositionTolerance(tolerances, imu.position_m),
                 kRoughPositionM)) &&
         middle_variance(3) < Square(kSlack * tolerances.orientation_rad);
}

std::optional<Finding> Advise(const ImuEstimate& imu,
                              const RelativeImu& relative,
                              const Tolerances& tolerances, const Vec3& up,
                              bool level) {
  const std::string& id = imu.imu_id;
  const auto any = [](const std::array<bool, 3>& axes) {
    return axes[0] || axes[1] || axes[2];
  };
  if (any(imu.orientation_unobserved)) {
    return Finding{
        FindingCode::kOrientationUnobserved, id,
        absl::StrFormat(
            "%s's orientation is not observed about every axis: turn the rig "
            "about a second axis, or speed up and brake",
            id)};
  }
  const Shortfall shortfall = WorstShortfall(imu, tolerances);
  if (shortfall.ratio < 1 && !any(imu.position_unobserved)) return std::nullopt;
  const PrincipalAxes principal =
      PrincipalAxesOf(relative.pose_covariance.topLeftCorner<3, 3>());
  const Vec3 weakest = principal.axes.col(2);
  const bool is_height = std::abs(weakest.dot(up)) > kVerticalCosine;
  const char* const tilt =
      level ? "drive over bumps or a ramp, or tilt the rig to and fro"
            : "tilt the rig to and fro";
  if (principal.values[1] > Square(kUnobserved)) {
    return Finding{FindingCode::kPositionUnobserved, id,
                   absl::StrFormat("%s's position is not observed: turn the "
                                   "rig briskly, about at least two axes",
                                   id)};
  }
  if (any(imu.position_unobserved)) {
    return Finding{
        FindingCode::kPositionUnobserved, id,
        is_height
            ? absl::StrFormat("%s's height is not observed: %s", id, tilt)
            : absl::StrFormat(
                  "%s's position along (%.2f, %.2f, %.2f) is not observed: "
                  "turn the rig about another axis than that",
                  id, weakest.x(), weakest.y(), weakest.z())};
  }
  const bool of_position = shortfall.quantity == std::string_view("position");
  const double tolerance_m = PositionTolerance(tolerances, relative.position_m);
  const double of_scale_m = std::sqrt(relative.scale_variance) *
                            relative.position_m.cwiseAbs().maxCoeff();
  const std::string reached = absl::StrFormat(
      "%s's %s is known to ±%.3g %s, and its tolerance is %.3g %s", id,
      of_position && is_height ? "height" : shortfall.quantity,
      shortfall.ratio * shortfall.tolerance, shortfall.unit,
      shortfall.tolerance, shortfall.unit);
  // No motion helps against that.
  if (of_position && of_scale_m > kEntryShare * tolerance_m &&
      2 * Square(of_scale_m) > Square(Largest(imu.position_stddev_m))) {
    return Finding{
        FindingCode::kScaleUnknown, id,
        absl::StrFormat("%s. The sensors' scale is uncertain by %.1f "
                        "%%, and the arm with it: give their M "
                        "matrices in the rig file, or widen the "
                        "tolerance",
                        reached, 100 * std::sqrt(relative.scale_variance))};
  }
  const char* const remedy =
      of_position && is_height ? tilt
      : level ? "drive more bends and bumps, or turn the rig about every axis"
              : "keep moving, with brisk turns about every axis";
  // Ten times the data would not do.
  return Finding{
      FindingCode::kNeedsMotion, id,
      absl::StrFormat(
          "%s: %s%s", reached, remedy,
          Square(shortfall.ratio) > 10
              ? ". More of the same motion is unlikely to "
                "be enough; if it is all there is, widen the tolerance"
              : "")};
}

std::optional<Finding> CheckNominal(const ImuConfig& config,
                                    const RelativeImu& imu) {
  const Vec3 nominal_m = ToEigen(config.position_m.value_or(Vector3()));
  const Vec3 along = nominal_m.normalized();
  const double variance =
      along.dot(imu.pose_covariance.topLeftCorner<3, 3>() * along);
  const double found_m = along.dot(imu.position_m);
  if (found_m >= -nominal_m.norm() / 4 ||
      Square(found_m) < 2 * kSignificant * variance || nominal_m.isZero(0))
    return std::nullopt;
  return Finding{
      FindingCode::kOpposesNominal, config.id,
      absl::StrFormat(
          "%s's position opposes the nominal one: %.0f mm along it, "
          "not %.0f. All accelerometers may be negated, or all gyros, "
          "which reverses every arm; or the rig file has it backwards",
          config.id, 1e3 * found_m, 1e3 * nominal_m.norm())};
}

}  // namespace rigcal
