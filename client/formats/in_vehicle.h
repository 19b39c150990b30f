// Lets what shows a pose in the base's frame show it in the vehicle's.
#ifndef RIGCAL_CLIENT_FORMATS_IN_VEHICLE_H_
#define RIGCAL_CLIENT_FORMATS_IN_VEHICLE_H_

#include <algorithm>
#include <vector>

#include "rigcal/core/estimate.h"

namespace rigcal::formats {

inline bool HasVehicle(const Estimate& estimate) {
  return !estimate.imus.empty() &&
         std::ranges::all_of(estimate.imus, [](const ImuEstimate& imu) {
           return imu.in_vehicle.has_value();
         });
}

// `imu` with its pose in the vehicle in place of that in the base's frame. If
// it has none, all is unobserved.
inline ImuEstimate InVehicle(ImuEstimate imu) {
  VehiclePose unknown;
  unknown.position_unobserved.fill(true);
  unknown.orientation_unobserved.fill(true);
  const VehiclePose pose = imu.in_vehicle.value_or(unknown);
  imu.position_m = pose.position_m;
  imu.orientation = pose.orientation;
  imu.position_stddev_m = pose.position_stddev_m;
  imu.orientation_stddev_rad = pose.orientation_stddev_rad;
  imu.pose_covariance = pose.pose_covariance;
  imu.position_unobserved = pose.position_unobserved;
  imu.orientation_unobserved = pose.orientation_unobserved;
  return imu;
}

inline std::vector<ImuEstimate> InVehicle(std::vector<ImuEstimate> imus) {
  for (ImuEstimate& imu : imus) imu = InVehicle(imu);
  return imus;
}

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_IN_VEHICLE_H_
