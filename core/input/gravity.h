// Checks one IMU against gravity, which also shows the faults that all share.
//
// Speeds are bounded, so over some seconds the mean force in fixed axes is
// gravity. Boost, free fall and a steady turn break that for a while. So only a
// stretch in which it holds steady can tell, and its verdict is remembered.
#ifndef RIGCAL_CORE_INPUT_GRAVITY_H_
#define RIGCAL_CORE_INPUT_GRAVITY_H_

#include <deque>
#include <span>

#include "rigcal/core/input/reading.h"

namespace rigcal {

// From readings to SI units: the gyro's scale as estimated, and the
// accelerometer's as stated.
struct Unscale {
  Mat3 gyro = Mat3::Identity();
  Mat3 accel = Mat3::Identity();
};

// What lasts of it.
struct GravityVerdict {
  // What the accelerometer reads for 1 g, or 0 until a stretch could tell. A
  // scale stays or steps, so what creeps is taken for the bias.
  double scale = 0;
  // It shows no gravity; and the gyro's columns look as if they did.
  bool removed = false;
  bool swapped = false;
  bool gyro_in_degrees = false;
  // A hint only: swinging a rig like a pendulum gives the same.
  bool turns_the_wrong_way = false;

  // Whether the scale is off by more than a cheap part's bias can explain.
  bool wrong_scale() const;
  bool sound() const {
    return !wrong_scale() && !removed && !swapped && !gyro_in_degrees;
  }
  void Serialize(Archive& archive) {
    archive(scale, removed, swapped, gyro_in_degrees, turns_the_wrong_way);
  }
};

class GravityCheck {
 public:
  GravityCheck() = default;
  explicit GravityCheck(const GravityVerdict& verdict);

  // Takes in the readings of one second.
  void Update(std::span<const TimedReading> readings, const Unscale& unscale);

  const GravityVerdict& verdict() const { return verdict_; }
  // The mean force in fixed axes of the last few seconds, in g.
  double recent_force() const {
    return seconds_.empty() ? 1 : seconds_.back().fixed;
  }
  // Whether what little force there is has lately averaged out.
  bool weightless() const {
    return !seconds_.empty() &&
           2 * seconds_.back().fixed < seconds_.back().size;
  }
  // The share of the force that the gyro has lately failed to hold still. A
  // gyro that does not match its accelerometer leaves more than a sound one.
  double incoherence() const { return incoherence_; }
  // Whether the gyro has just read as gravity would, and the accelerometer not.
  bool looks_swapped() const;

  void Serialize(Archive& archive);

 private:
  // Means over a sixteenth of a second.
  struct Bin {
    Vec3 rate = Vec3::Zero();
    Vec3 force = Vec3::Zero();
    void Serialize(Archive& archive) { archive(rate, force); }
  };
  // Of the few seconds that end with one: the size of the mean force in fixed
  // axes and its mean size, in g, which are bounds of the scale.
  struct Second {
    double fixed = 0;
    double size = 0;
    // Of this second alone: the size of the mean rate, and the mean size.
    double mean_rate = 0;
    double rate_size = 0;
    void Serialize(Archive& archive) {
      archive(fixed, size, mean_rate, rate_size);
    }
  };
  struct Spread;

  static double FixedForce(const std::deque<Bin>& bins, int count, double gain);
  Spread SpreadOf(double Second::*field) const;
  void JudgeForce();
  void JudgeGyro(bool too_fast);

  std::deque<Bin> bins_;
  std::deque<Second> seconds_;
  // How long the force has been far below gravity, and whether ever not.
  int weightless_s_ = 0;
  bool felt_weight_ = false;
  // What the accelerometer has lately read for 1 g, with its bias.
  double level_ = 0;
  int seconds_told_ = 0;
  double incoherence_ = 0;
  double degrees_score_ = 0;
  double mirrored_score_ = 0;
  GravityVerdict verdict_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_GRAVITY_H_
