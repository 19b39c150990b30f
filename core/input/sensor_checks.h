// What can be told about one IMU from its own samples.
#ifndef RIGCAL_CORE_INPUT_SENSOR_CHECKS_H_
#define RIGCAL_CORE_INPUT_SENSOR_CHECKS_H_

#include "rigcal/core/input/history.h"
#include "rigcal/core/input/thresholds.h"

namespace rigcal {

// The inverses of an IMU's scale matrices.
struct Unscale {
  Mat3 gyro = Mat3::Identity();
  Mat3 accel = Mat3::Identity();
};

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

  bool accel_in_g() const { return force_low_ && near_one_share_ > 0.6; }
  bool gravity_removed() const { return force_low_ && !accel_in_g(); }
  bool accel_too_large() const { return force_high_; }
  double mean_force() const { return mean_force_; }
  bool gyro_in_degrees() const { return degrees_.raised; }
  // A hint only: swinging a rig like a pendulum gives the same.
  bool turns_the_wrong_way() const { return mirrored_.raised; }
  // The channel, or -1.
  int stuck_channel() const;
  // Whether none of the faults above, but the hint, is present.
  bool sound() const;

  void Serialize(Archive& archive);

 private:
  // Evidence that builds up over seconds.
  struct Votes {
    void Cast(bool in_favour, bool against);
    double score = 0;
    bool raised = false;
    void Serialize(Archive& archive) { archive(score, raised); }
  };

  void CheckForce(double mean_norm, const Vec3& mean);
  void CheckTurningOfGravity(std::span<const TimedReading> readings,
                             const Unscale& nominal, double mean_norm);
  void CheckStuck(std::span<const TimedReading> readings);

  bool has_samples_ = false;
  int seconds_ = 0;
  int seconds_still_ = kConfirmations;
  double rate_stddev_ = 0;
  Vec3 rate_rms_ = Vec3::Zero();
  double mean_force_ = 0;
  double low_share_ = 0;
  double high_share_ = 0;
  double near_one_share_ = 0;
  bool force_low_ = false;
  bool force_high_ = false;
  Votes degrees_;
  Votes mirrored_;
  std::array<bool, kChannels> constant_ = {};
  std::array<int, kChannels> seconds_stuck_ = {};
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_SENSOR_CHECKS_H_
