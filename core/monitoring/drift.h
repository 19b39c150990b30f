// Compares each IMU's pose with the accepted one, and says which has moved.
#ifndef RIGCAL_CORE_MONITORING_DRIFT_H_
#define RIGCAL_CORE_MONITORING_DRIFT_H_

#include <optional>
#include <span>
#include <vector>

#include "rigcal/core/estimate.h"
#include "rigcal/core/math/rotation.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/core/saving/archive.h"

namespace rigcal {

// An IMU's pose relative to the base.
struct UncertainPose {
  Vec3 position_m = Vec3::Zero();
  Mat3 rotation = Mat3::Identity();
  Mat3 position_covariance = Mat3::Zero();
  Mat3 rotation_covariance = Mat3::Zero();
  void Serialize(Archive& archive) {
    archive(position_m, rotation, position_covariance, rotation_covariance);
  }
};

class DriftMonitor {
 public:
  DriftMonitor() = default;
  explicit DriftMonitor(int imus) : imus_(imus) {}

  // Begins to watch an IMU from this pose, unless it is being watched.
  void Watch(int imu, const UncertainPose& pose);
  // Stops watching any, and ends all alarms.
  void Clear() { imus_.assign(imus_.size(), {}); }
  // Notes that the estimator has let go of a pose, or shifted it. From then on
  // only directions that were unknown are still taken over into the reference.
  void NoteChange(int imu, bool shift_kept);

  // `poses` has none for an IMU whose pose is not known now. A calibration is
  // accepted early, when it is still rough, so while `quiet` the reference is
  // sharpened wherever the estimate has become better and agrees with it.
  void Update(std::span<const std::optional<UncertainPose>> poses, bool quiet,
              const DriftThresholds& thresholds);

  bool watching(int imu) const { return imus_[imu].reference.has_value(); }
  // It stays so until Clear().
  bool moved(int imu) const { return imus_[imu].moved; }
  bool any_moved() const;
  const Drift& drift(int imu) const { return imus_[imu].drift; }
  // Whether nothing tells this IMU's move from one of the base.
  bool ambiguous(int imu) const;

  void Serialize(Archive& archive) { archive(imus_); }

 private:
  struct Imu {
    std::optional<UncertainPose> reference;
    bool changed = false;
    bool shift_kept = false;
    // Counts down from a detected change.
    int seconds_suspected = 0;
    int seconds_over = 0;
    bool moved = false;
    Drift drift;
    // The significance that an alarm needs now.
    double LeastChi2() const;
    void Serialize(Archive& archive);
  };

  std::optional<UncertainPose> FindBaseMove(
      std::span<const std::optional<UncertainPose>> poses,
      const DriftThresholds& thresholds) const;

  std::vector<Imu> imus_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_MONITORING_DRIFT_H_
