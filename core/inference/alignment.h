// A first estimate of an IMU's time offset and pose, from no guess at all.
//
// The offset comes from the gyros' correlation. The rotation begins at the
// Kabsch solution for the gyros and is then searched for with the
// accelerometers too, which decide it where the rig turns about one axis only.
// For each rotation the lever arm is a linear least-squares problem.
#ifndef RIGCAL_CORE_INFERENCE_ALIGNMENT_H_
#define RIGCAL_CORE_INFERENCE_ALIGNMENT_H_

#include <array>
#include <optional>

#include "rigcal/core/inference/lag_search.h"
#include "rigcal/core/spectrum/frames.h"

namespace rigcal {

// Stored by number: add at the end.
enum class Verdict {
  kNeedsMotion,
  kAligned,
  // Some of the motion is common, but too little for one rigid body.
  kNotRigid,
  kUnrelated,
  // Only a mirror image fits.
  kMirrored,
  // One gyro reads a multiple of the other.
  kScaled,
  // The two agree, but the centripetal force has the wrong sign, or the size
  // that it has when both gyros are in deg/s.
  kBothMirrored,
  kBothInDegrees,
  // One accelerometer reads a multiple of the other.
  kForceScaled,
  // An IMU's gyro and accelerometer are turned against each other.
  kAxesDiffer,
  // The forces differ far more than the rates, as with vibration that aliases.
  kShaken,
  // The two agree, but both gyros have other axes than their accelerometers.
  kBothTurned,
};

constexpr bool IsFaultOfOne(Verdict verdict) {
  using enum Verdict;
  return verdict == kMirrored || verdict == kScaled ||
         verdict == kForceScaled || verdict == kAxesDiffer;
}

constexpr bool IsFaultOfBoth(Verdict verdict) {
  return verdict == Verdict::kBothMirrored ||
         verdict == Verdict::kBothInDegrees || verdict == Verdict::kBothTurned;
}

// How an IMU's accelerometer lies against its gyro.
struct AxesFault {
  // For each of its axes, the gyro's that it is: 1 to 3, negative if reversed.
  // Zeros if it is none of them.
  std::array<int, 3> of_gyro = {};
  // The angle between the two, unless only one is mirrored.
  double turn_rad = 0;
  // Whether the gyro is left-handed, and whether the accelerometer is.
  std::array<bool, 2> mirrored = {};

  void Serialize(Archive& archive) {
    archive(of_gyro, turn_rad, mirrored);
    for (const int axis : of_gyro) archive.Require(axis >= -3 && axis <= 3);
  }
};

// A correction of the map that the IMU was aligned with.
struct Alignment {
  Verdict verdict = Verdict::kNeedsMotion;
  // At the newest segment, and its growth each second.
  double shift_s = 0;
  double skew = 0;
  // How much later the accelerometer is than the reference's.
  double delay_s = 0;
  Mat3 rotation = Mat3::Identity();
  // Whether no rotation at all fits about as well.
  bool keeps_orientation = false;
  // From the reference, and the gyro's mean excess over it, in the rig's axes.
  Vec3 lever_m = Vec3::Zero();
  Vec3 rate_excess = Vec3::Zero();
  // The gyro's amplitude over the reference's, or for kForceScaled the
  // accelerometer's.
  double rate_ratio = 1;
  AxesFault axes = {};
  // Whether both sensors fit well.
  bool close = false;
  // Whether the motion rules out the faults of both.
  bool centripetal_confirmed = false;
};

class Aligner {
 public:
  // Uses the reference IMU's history up to the rig time end_s.
  Aligner(const History& reference, const SensorMap& map, double end_s);

  // Uses the other IMU's history from the rig time since_s on. If
  // `orientation_known`, the map's orientation stands where the motion cannot
  // tell. If `scale_known`, the map's scales have fitted before.
  Alignment Align(const History& history, const SensorMap& map, double since_s,
                  bool orientation_known, bool scale_known = false) const;

 private:
  struct Timed;

  Timed Time(const History& history, SensorMap map, double since_s) const;
  Frames FramesOf(const History& history, const SensorMap& map,
                  double since_s) const;

  double first_s_;
  Frames reference_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_ALIGNMENT_H_
