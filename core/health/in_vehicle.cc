#include "rigcal/core/health/in_vehicle.h"

#include <Eigen/LU>
#include <algorithm>

#include "absl/strings/str_format.h"
#include "rigcal/core/health/findings.h"
#include "rigcal/core/health/observability.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/vehicle/tracker.h"

namespace rigcal {
namespace {

using vehicle::Placement;
using vehicle::SpeedUse;
using vehicle::Tracker;

enum Axis { kX, kY, kZ, kRoll, kPitch, kYaw };

// What no amount of driving averages out. Roads lean to one side, and a drive's
// speeds and bends are of one kind.
constexpr double kCrownRad = 1.2 * kRadPerDeg;
constexpr double kLastingAxisRad = 0.08 * kRadPerDeg;
constexpr double kLastingPositionM = 0.035;
// Two clocks wander against each other.
constexpr double kLastingDelayS = 0.015;
// What scale and non-orthogonality of the usual size turn a direction by, and
// the share that they add to an arm.
constexpr double kUnstatedScaleRad = 0.3 * kRadPerDeg;
constexpr double kUnstatedScale = 0.015;

// A load may pitch and roll the body by so much.
constexpr double kLoadRad = 1 * kRadPerDeg;
// Of the part of a turn that is beyond its threshold.
constexpr double kAlarmChi2 = 12;
// Wheels and tyres do not differ from their nominal size by more.
constexpr double kWidestSpeedScale = 1.25;

VehiclePose Described(const Vec3& position_m, const Mat3& vehicle_from_imu,
                      const Mat6& covariance) {
  ImuEstimate described;
  DescribePose({.position_m = position_m,
                .base_from_imu = vehicle_from_imu,
                .pose_covariance = covariance},
               described);
  return {described.position_m,
          described.orientation,
          described.position_stddev_m,
          described.orientation_stddev_rad,
          described.pose_covariance,
          described.position_unobserved,
          described.orientation_unobserved};
}

bool HasSpeed(const Placement& placement) {
  return placement.speed_factor_stddev <
         std::min(vehicle::PriorStddevs()[vehicle::kSpeedFactor] / 2,
                  placement.values[vehicle::kSpeedFactor] / 2);
}

VehiclePose PoseOfBase(const ImuConfig& base, const Placement& placement) {
  Vec3 position_m = placement.position_m();
  Mat6 covariance = placement.covariance;
  const double unstated = base.accelerometer_scale ? 0 : 1;
  for (const Axis axis : {kX, kY}) {
    covariance(axis, axis) +=
        Square(kLastingPositionM) +
        unstated * Square(kUnstatedScale) * position_m.head<2>().squaredNorm();
  }
  constexpr double kRoughPositionM = 0.5;
  // Without bends, which show x, the sensors' biases pose as roll too.
  const bool straight = covariance(kX, kX) > Square(kRoughPositionM);
  covariance(kRoll, kRoll) += Square((straight ? 2 : 1) * kCrownRad);
  for (const Axis axis : {kPitch, kYaw}) {
    covariance(axis, axis) +=
        Square(kLastingAxisRad) + unstated * Square(kUnstatedScaleRad);
  }
  // The rows do see these, but from wherever the body rolls about.
  for (const Axis axis : {kY, kZ}) {
    if (axis == kY && HasSpeed(placement)) continue;
    position_m[axis] = 0;
    covariance.row(axis).setZero();
    covariance.col(axis).setZero();
    covariance(axis, axis) = Square(vehicle::PriorStddevs()[vehicle::kArm]);
  }
  return Described(position_m, placement.vehicle_from_imu, covariance);
}

// The two poses come from different signals: one IMU's slow motion, and the
// differences between IMUs.
VehiclePose Through(const VehiclePose& base, const ImuEstimate& imu) {
  const Mat3 vehicle_from_base = ToEigen(base.orientation);
  const Vec3 arm_m = vehicle_from_base * ToEigen(imu.position_m);
  Mat6 by_base = Mat6::Identity(), by_own = Mat6::Zero();
  by_base.topRightCorner<3, 3>() = -Hat(arm_m);
  by_own.topLeftCorner<3, 3>() = by_own.bottomRightCorner<3, 3>() =
      vehicle_from_base;
  const auto carried = [](const Mat6& by, const std::array<double, 36>& of) {
    const Mat6 half = by.lazyProduct(Eigen::Map<const Mat6>(of.data()));
    return Mat6(half.lazyProduct(by.transpose()));
  };
  return Described(ToEigen(base.position_m) + arm_m,
                   vehicle_from_base * ToEigen(imu.orientation),
                   carried(by_base, base.pose_covariance) +
                       carried(by_own, imu.pose_covariance));
}

// The allowed turns are an ellipsoid: a load's pitch and roll, and the
// threshold in yaw.
JudgedDrift JudgeTurn(const vehicle::Reference& reference,
                      const Placement& placement, double threshold_rad) {
  const Vec3 turn =
      Log(placement.vehicle_from_imu * reference.vehicle_from_imu.transpose());
  const double load_rad = std::max(kLoadRad, threshold_rad);
  const Vec3 allowed(load_rad, load_rad, threshold_rad);
  const double over = turn.cwiseQuotient(allowed).norm();
  const Mat3 covariance =
      reference.covariance + placement.covariance.bottomRightCorner<3, 3>();
  // Of its distance from them, which is greatest along one of these directions.
  double chi2 = 0;
  for (const double share : {0.01, 0.03, 0.1, 0.3, 1.0}) {
    const Mat3 spread =
        covariance + share * Mat3(allowed.cwiseAbs2().asDiagonal());
    const Vec3 direction = spread.inverse() * turn;
    const double excess =
        direction.dot(turn) - allowed.cwiseProduct(direction).norm();
    if (excess > 0)
      chi2 = std::max(chi2,
                      Square(excess) / direction.dot(covariance * direction));
  }
  JudgedDrift judged;
  judged.drift.orientation_rad = turn.norm();
  judged.drift.orientation_threshold_rad =
      over > 0 ? turn.norm() / over : load_rad;
  judged.drift.suspected = chi2 > 1;
  judged.alarming = chi2 > kAlarmChi2;
  return judged;
}

void DescribeSpeed(const Placement& placement, Estimate& estimate) {
  if (!HasSpeed(placement)) return;
  const double scale = 1 / placement.values[vehicle::kSpeedFactor];
  // The IMU's own scale is what it is measured with.
  const double stddev =
      scale *
      std::hypot(scale * placement.speed_factor_stddev, kUnstatedScale / 2);
  estimate.speed = {scale, stddev, placement.values[vehicle::kSpeedDelay],
                    std::hypot(placement.speed_delay_stddev_s, kLastingDelayS)};
  if (std::abs(std::log(scale)) <
      std::log(kWidestSpeedScale) + 3 * stddev / scale)
    return;
  const char* unit = "";
  for (const auto& [per_m_s, name] : {std::pair(1.944, ", like one in knots"),
                                      {2.237, ", like one in mph"},
                                      {3.6, ", like one in km/h"}}) {
    if (std::abs(scale / per_m_s - 1) < 0.07) unit = name;
  }
  estimate.health.findings.push_back(
      {FindingCode::kSpeedUnits, "",
       absl::StrFormat("the speed signal reads %.2f for each m/s%s. That is "
                       "allowed for, but give it in m/s",
                       scale, unit)});
}

void AddTroubles(const Tracker& tracker, std::vector<Finding>& findings) {
  // A ferry or a rough yard does not unsay a drive.
  if (tracker.not_on_wheels >= (tracker.shown == 0 ? 2 : 10)) {
    findings.push_back(
        {FindingCode::kNotDriving, "",
         "the base does not move as a vehicle on an unsteered axle does, so "
         "this motion is left out: check that it is fixed to the vehicle"});
  }
  const auto add = [&](FindingCode code, const char* trouble) {
    findings.push_back(
        {code, "", absl::StrFormat("the speed signal %s", trouble)});
  };
  if (!tracker.has_speed && !tracker.had_speed) return;
  if (tracker.speed == SpeedUse::kAbsent) {
    add(FindingCode::kSpeedAbsent,
        "has no readings for the last driving: check its source, and that its "
        "stamps are on the base's clock");
  } else if (tracker.speed == SpeedUse::kStuck) {
    add(FindingCode::kSpeedStuck,
        "stays the same while the vehicle's speed changes, and is left out: "
        "check its source");
  } else if (tracker.speed == SpeedUse::kDisagrees) {
    add(FindingCode::kSpeedDisagrees,
        "does not follow the driving that the base shows, and is left out: "
        "check its source and its clock");
  }
}

Finding Advice(const std::string& id, const VehiclePose& pose, bool settled) {
  if (!settled) {
    return {FindingCode::kNeedsMotion, id,
            absl::StrFormat("%s has yet to be placed in the vehicle within its "
                            "tolerance: drive some bends, brake and speed up",
                            id)};
  }
  return {FindingCode::kPositionUnobserved, id,
          absl::StrFormat("driving does not show %s's height in the vehicle%s: "
                          "take that from a drawing",
                          id,
                          pose.position_unobserved[kY]
                              ? ", nor its sideways position without a speed "
                                "signal in bends"
                              : "")};
}

}  // namespace

VehiclePose UnknownVehiclePose() {
  Vec6 stddevs;
  stddevs << Vec3::Constant(vehicle::PriorStddevs()[vehicle::kArm]),
      Vec3::Constant(std::numbers::pi / 2);
  return Described(Vec3::Zero(), Mat3::Identity(),
                   stddevs.cwiseAbs2().asDiagonal());
}

VehicleVerdict DescribeVehicle(const RigConfig& config, const Tracker& tracker,
                               Estimate& estimate) {
  VehicleVerdict verdict;
  verdict.stretches = tracker.shown;
  std::vector<Finding>& findings = estimate.health.findings;
  const std::string& id = config.imus[0].id;
  const bool faulted = std::ranges::any_of(findings, [&](const Finding& f) {
    return f.imu_id == id && IsSensorFault(f.code);
  });
  AddTroubles(tracker, findings);
  VehiclePose base = UnknownVehiclePose();
  // What was learnt before a fault showed may already have been spoilt by it.
  const std::optional<Placement> placement =
      faulted && !tracker.reference ? std::nullopt : tracker.placement();
  if (placement) {
    base = PoseOfBase(config.imus[0], *placement);
    for (ImuEstimate& imu : estimate.imus) imu.in_vehicle = Through(base, imu);
    DescribeSpeed(*placement, estimate);
    const Vector3& stddev = base.orientation_stddev_rad;
    verdict.shortfall =
        std::max(stddev.y, stddev.z) / config.tolerances.orientation_rad;
    if (tracker.reference) {
      JudgedDrift turn = JudgeTurn(*tracker.reference, *placement,
                                   config.drift_thresholds.orientation_rad);
      // A stretch that has yet to be weighed may be a skid.
      turn.alarming &= !tracker.open;
      verdict.turn = turn;
    }
  }
  const Finding advice = Advice(id, base, verdict.shortfall <= kEntryShare);
  if (!faulted && !Holds(findings, advice.code, id) &&
      !Holds(findings, FindingCode::kNotDriving, ""))
    findings.push_back(advice);
  return verdict;
}

std::optional<vehicle::Reference> ReferenceFrom(const Estimate& accepted,
                                                const RigConfig& config) {
  for (const ImuEstimate& imu : accepted.imus) {
    if (imu.imu_id != config.imus[0].id || !imu.in_vehicle ||
        imu.in_vehicle->orientation_unobserved[2])
      continue;
    const Eigen::Map<const Mat6> covariance(
        imu.in_vehicle->pose_covariance.data());
    return vehicle::Reference{ToEigen(imu.in_vehicle->orientation),
                              covariance.bottomRightCorner<3, 3>()};
  }
  return std::nullopt;
}

}  // namespace rigcal
