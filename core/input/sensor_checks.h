// What can be told about one IMU from its own samples.
#ifndef RIGCAL_CORE_INPUT_SENSOR_CHECKS_H_
#define RIGCAL_CORE_INPUT_SENSOR_CHECKS_H_

#include "rigcal/core/input/gravity.h"
#include "rigcal/core/input/history.h"
#include "rigcal/core/input/thresholds.h"

namespace rigcal {

class SensorChecks {
 public:
  // Looks at the second of history that ends at the local time end_s. `nominal`
  // gives the scales.
  void Update(const History& history, double end_s, const Unscale& nominal);
  // A sensor whose three axes are all constant may just be at rest; this says
  // whether another IMU shows that it is not.
  void NoteRigTurning(bool turning);

  bool has_samples() const { return has_samples_; }
  // Whether the gyro's reading has varied in the last few seconds.
  bool turning() const { return seconds_still_ < kConfirmations; }
  // Whether it has by far more than vibration would explain.
  bool swinging() const;
  const Vec3& rate_rms() const { return rate_rms_; }

  const GravityCheck& gravity() const { return gravity_; }
  // The channel, or -1.
  int stuck_channel() const;
  // Whether neither shows a fault.
  bool sound() const;

  // Goes on from these verdicts, which take some seconds to reach.
  void Resume(const GravityVerdict& verdict, int stuck_channel);

  void Serialize(Archive& archive);

 private:
  void CheckStuck(std::span<const TimedReading> readings);

  bool has_samples_ = false;
  int seconds_ = 0;
  int seconds_still_ = kConfirmations;
  double rate_stddev_ = 0;
  Vec3 rate_rms_ = Vec3::Zero();
  GravityCheck gravity_;
  std::array<bool, kChannels> constant_ = {};
  std::array<int, kChannels> seconds_stuck_ = {};
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_SENSOR_CHECKS_H_
