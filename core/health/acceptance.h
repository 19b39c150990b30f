// Keeps the rig's state, its accepted calibration and its alarms. It only reads
// the estimator: what must change there is returned as revisions.
#ifndef RIGCAL_CORE_HEALTH_ACCEPTANCE_H_
#define RIGCAL_CORE_HEALTH_ACCEPTANCE_H_

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rigcal/core/health/inheritance.h"
#include "rigcal/core/health/report.h"

namespace rigcal {

// What lasts of it, for one IMU.
struct Watch {
  // Whether its pose has been accepted, and whether it could be now.
  bool watched = false;
  bool watchable = false;
  // It stays so until the next calibration is accepted.
  bool moved = false;
  Drift drift;
  // Of a unit or an IMU that came after the acceptance: whether its own entry
  // is to be filled in when it is CALIBRATED.
  bool renews_unit = false;
  bool renews_pose = false;
  // Of the base: how far it has turned in the vehicle, if that is an alarm.
  std::optional<double> turned_rad = {};
  // Of another IMU with an alarm: the stretch of driving in which that began,
  // and whether those since have shown that the base did not turn so far.
  std::optional<int64_t> alarm_stretch = {};
  bool base_stayed = false;
};

// What lasts of it.
struct Accepted {
  std::optional<Estimate> estimate;
  // Whether the next CALIBRATED estimate is to replace it: it was accepted
  // unasked before there was one, or the model has been corrected since.
  bool provisional = false;
  bool calibrated = false;
  std::vector<Watch> imus;
  // In place of `estimate`, until an operator accepts one.
  Inheritance inherited = {};
};

struct Decision {
  std::vector<Event> events;
  std::vector<Revision> revisions;
};

class Acceptance {
 public:
  Acceptance() = default;
  explicit Acceptance(Accepted accepted)
      : accepted_(std::move(accepted)), counts_(accepted_.imus.size()) {}

  // Completes the report's state, drift and findings.
  Decision Judge(const RigConfig& config, const News& news, Report& report);
  // Makes `estimate`, the last one judged, the accepted one.
  absl::StatusOr<Decision> Accept(Estimate& estimate);

  // What goes on with an estimator of `config` that starts afresh after `last`.
  Acceptance Heir(const Estimate& last, const RigConfig& config) const;

  // Sets an estimate's state, drift and alarms.
  void Describe(Estimate& estimate) const;
  // Of an inheritance, to be added to a sentence. Empty without one.
  std::string WhatStays(const Estimate& estimate) const;

  const Accepted& accepted() const { return accepted_; }
  // Its own, or the inherited one.
  const std::optional<Estimate>& calibration() const {
    return inherits() ? accepted_.inherited.accepted : accepted_.estimate;
  }
  // Whether any pose of the present estimator is watched.
  bool watching() const {
    return accepted_.estimate.has_value() || accepted_.imus[0].watched;
  }

  // All but accepted(), which is saved as knowledge.
  void Serialize(Archive& archive);

 private:
  struct Counts {
    int seconds_watchable = 0;
    int seconds_alarming = 0;
    void Serialize(Archive& archive) {
      archive(seconds_watchable, seconds_alarming);
    }
  };

  void UpdateCalibrated(const RigConfig& config, const Report& report);
  void UpdateDrift(const RigConfig& config, const News& news,
                   const Report& report);
  void UpdateTurn(const VehicleVerdict& vehicle);
  void BeginWatching(int imu, const Estimate& estimate, Decision& decision);
  void Renew(const Estimate& estimate, Decision& decision);
  std::vector<Alarm> Alarms(const Estimate& estimate) const;
  bool any_moved() const;
  bool inherits() const { return accepted_.inherited.accepted.has_value(); }

  Accepted accepted_;
  std::vector<Counts> counts_;
  int seconds_within_ = 0;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_HEALTH_ACCEPTANCE_H_
