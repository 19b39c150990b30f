// Keeps the rig's state, its accepted calibration and its events.
#ifndef RIGCAL_CORE_MONITORING_SUPERVISOR_H_
#define RIGCAL_CORE_MONITORING_SUPERVISOR_H_

#include <optional>
#include <span>
#include <vector>

#include "absl/status/status.h"
#include "rigcal/core/estimate.h"
#include "rigcal/core/monitoring/drift.h"

namespace rigcal {

// What is known of one IMU's pose at present.
struct PoseKnowledge {
  // Absent for an IMU whose pose is not being estimated.
  std::optional<UncertainPose> pose;
  // Whether it is good enough to be accepted.
  bool watchable = false;
  void Serialize(Archive& archive) { archive(pose, watchable); }
};

class Supervisor {
 public:
  Supervisor() = default;
  explicit Supervisor(int imus) : drift_(imus), seconds_watchable_(imus) {}

  // Completes the estimate's state, drift and findings. `quiet` is the change
  // detector's.
  std::vector<Event> Judge(const RigConfig& config,
                           std::vector<PoseKnowledge> poses, bool quiet,
                           Estimate& estimate);
  // Makes `estimate`, the last one judged, the accepted one.
  absl::Status Accept(const RigConfig& config, Estimate& estimate,
                      std::vector<Event>& events);
  // For when the poses are about to change though nothing has moved. The next
  // calibration is accepted in their place, unless an alarm stands.
  void WithdrawAcceptance();
  void NoteChange(int imu, bool shift_kept) {
    drift_.NoteChange(imu, shift_kept);
  }

  const std::optional<Estimate>& accepted() const { return accepted_; }

  void Serialize(Archive& archive);

 private:
  bool UpdateCalibrated(const RigConfig& config, const Estimate& estimate);
  bool AcceptUnasked(bool calibrated);
  void DescribeDrift(Estimate& estimate) const;
  void SetState(Estimate& estimate) const;

  DriftMonitor drift_;
  std::vector<PoseKnowledge> poses_;
  std::vector<int> seconds_watchable_;
  int seconds_within_ = 0;
  bool calibrated_ = false;
  std::optional<Estimate> accepted_;
  // Whether that was accepted unasked, for a rig that was not yet CALIBRATED.
  bool provisional_ = false;
};

// The events that lead from one estimate to the next.
std::vector<Event> EventsBetween(const Estimate& before, const Estimate& after);

// An event that comes with `estimate`.
Event EventAt(const Estimate& estimate, EventType type, std::string message);

}  // namespace rigcal

#endif  // RIGCAL_CORE_MONITORING_SUPERVISOR_H_
