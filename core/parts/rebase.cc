#include "rigcal/core/parts/rebase.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "rigcal/core/health/observability.h"
#include "rigcal/core/health/report.h"
#include "rigcal/core/math/rotation.h"

namespace rigcal {
namespace {

void MakeBase(ImuEstimate& imu) {
  DescribePose({}, imu);
  imu.time_offset_s = imu.time_offset_stddev_s = 0;
  imu.clock_skew = imu.clock_skew_stddev = 0;
}

}  // namespace

Mat6 PoseCovarianceOf(const ImuEstimate& imu) {
  return Eigen::Map<const Mat6>(imu.pose_covariance.data());
}

ImuEstimate RelativeTo(const ImuEstimate& base, ImuEstimate imu) {
  const Mat3 from_old = ToEigen(base.orientation).transpose();
  const Vec3 arm_m = ToEigen(imu.position_m) - ToEigen(base.position_m);
  Mat6 by_own = Mat6::Zero();
  by_own.topLeftCorner<3, 3>() = by_own.bottomRightCorner<3, 3>() = from_old;
  Mat6 by_base = -by_own;
  by_base.topRightCorner<3, 3>() = from_old * Hat(arm_m);
  const Mat6 covariance = by_own.lazyProduct(PoseCovarianceOf(imu))
                              .eval()
                              .lazyProduct(by_own.transpose()) +
                          by_base.lazyProduct(PoseCovarianceOf(base))
                              .eval()
                              .lazyProduct(by_base.transpose());
  DescribePose({.position_m = from_old * arm_m,
                .base_from_imu = from_old * ToEigen(imu.orientation),
                .pose_covariance = covariance},
               imu);
  imu.time_offset_s -= base.time_offset_s;
  imu.clock_skew -= base.clock_skew;
  imu.time_offset_stddev_s =
      std::hypot(imu.time_offset_stddev_s, base.time_offset_stddev_s);
  imu.clock_skew_stddev =
      std::hypot(imu.clock_skew_stddev, base.clock_skew_stddev);
  return imu;
}

Estimate Rebased(const Estimate& estimate, const RigConfig& config) {
  const auto find = [&](const std::string& id) {
    return std::ranges::find(estimate.imus, id, &ImuEstimate::imu_id);
  };
  const ImuEstimate& base = *find(config.imus[0].id);
  const bool same_base = &base == estimate.imus.data();
  Estimate next = estimate;
  next.imus = PriorEstimate(config).imus;
  for (ImuEstimate& imu : next.imus) {
    const auto old = find(imu.imu_id);
    if (old == estimate.imus.end()) continue;
    imu = same_base ? *old : RelativeTo(base, *old);
  }
  std::erase_if(next.health.findings, [&](const Finding& finding) {
    return !finding.imu_id.empty() &&
           std::ranges::count(config.imus, finding.imu_id, &ImuConfig::id) == 0;
  });
  if (same_base) return next;
  MakeBase(next.imus[0]);
  next.angular_acceleration_rad_s2 =
      ToVector3(ToEigen(base.orientation).transpose() *
                ToEigen(estimate.angular_acceleration_rad_s2));
  for (int64_t* stamp_ns : {&next.data_time_ns, &next.trip.start_time_ns,
                            &next.angular_acceleration_time_ns})
    *stamp_ns = WrappingDifference(*stamp_ns, Nanoseconds(base.time_offset_s));
  return next;
}

absl::StatusOr<RigConfig> WithBase(RigConfig config, std::string_view imu_id) {
  std::vector<ImuConfig>& imus = config.imus;
  const auto found = std::ranges::find(imus, imu_id, &ImuConfig::id);
  if (found == imus.end())
    return absl::NotFoundError(
        absl::StrCat("the rig has no IMU \"", std::string(imu_id), "\""));
  if (found == imus.begin()) return config;
  const ImuConfig base = *found;
  imus[0].position_m = Vector3();
  imus[0].orientation = Quaternion();
  imus[0].time_offset_s.reset();
  const Mat3 from_old =
      ToEigen(base.orientation.value_or(Quaternion())).transpose();
  for (ImuConfig& imu : imus) {
    if (imu.position_m && base.position_m && base.orientation) {
      imu.position_m = ToVector3(
          from_old * (ToEigen(*imu.position_m) - ToEigen(*base.position_m)));
    } else {
      imu.position_m.reset();
    }
    if (imu.orientation && base.orientation) {
      imu.orientation = ToQuaternion(from_old * ToEigen(*imu.orientation));
    } else {
      imu.orientation.reset();
    }
    if (base.time_offset_s)
      imu.time_offset_s = imu.time_offset_s.value_or(0) - *base.time_offset_s;
  }
  std::rotate(imus.begin(), found, found + 1);
  imus[0].position_m.reset();
  imus[0].orientation.reset();
  imus[0].time_offset_s.reset();
  return config;
}

}  // namespace rigcal
