#include "rigcal/core/vehicle/stretch.h"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>

namespace rigcal::vehicle {

std::optional<double> DriveStretch::SpeedAt(double time_s) const {
  // A receiver of satellites gives one a second.
  constexpr double kLongestIntervalS = 1.5;
  time_s += start_s;
  const auto after =
      std::ranges::upper_bound(speeds, time_s, {}, &SpeedReading::time_s);
  if (after == speeds.begin() || after == speeds.end()) return std::nullopt;
  const SpeedReading& before = after[-1];
  const double interval_s = after->time_s - before.time_s;
  if (interval_s > kLongestIntervalS) return std::nullopt;
  return std::abs(std::lerp(before.value, after->value,
                            (time_s - before.time_s) / interval_s));
}

std::optional<Step> StepAt(const History& history, const ImuConfig& imu,
                           double start_s) {
  Step sum;
  double covered_s = 0;
  for (const Stretch& run : history) {
    // In periods. Each sample stands for the half period on either side of it.
    const double size = static_cast<double>(run.values.size());
    const double first = (start_s - run.start_s) / run.period_s + 0.5;
    const double begin = std::clamp(first, 0.0, size);
    const double end = std::clamp(first + kStepS / run.period_s, 0.0, size);
    for (int i = static_cast<int>(begin); i < end; ++i) {
      const Vec3 rate = GyroOf(run.values[i]), force = AccelOf(run.values[i]);
      if (!rate.allFinite() || !force.allFinite()) continue;
      const double share_s = run.period_s * (std::min<double>(i + 1, end) -
                                             std::max<double>(i, begin));
      sum.rate += share_s * rate;
      sum.force += share_s * force;
      covered_s += share_s;
    }
  }
  if (covered_s < kStepS / 2) return std::nullopt;
  const auto undo = [&](const std::optional<Matrix3>& scale, const Vec3& v) {
    return Vec3((scale ? ToEigen(*scale).inverse() * v : v) / covered_s);
  };
  return Step{undo(imu.gyroscope_scale, sum.rate),
              undo(imu.accelerometer_scale, sum.force)};
}

}  // namespace rigcal::vehicle
