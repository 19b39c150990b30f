// A first estimate of an IMU's time offset and pose, from no guess at all.
//
// The offset comes from the gyros' correlation. The rotation begins at the
// Kabsch solution for the gyros and is then searched for with the
// accelerometers too, which decide it where the rig turns about one axis only.
// For each rotation the lever arm is a linear least-squares problem.
#ifndef RIGCAL_CORE_INFERENCE_ALIGNMENT_H_
#define RIGCAL_CORE_INFERENCE_ALIGNMENT_H_

#include "rigcal/core/spectrum/frames.h"

namespace rigcal {

// Stored: add at the end.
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
};

constexpr bool IsFaultOfBoth(Verdict verdict) {
  return verdict == Verdict::kBothMirrored ||
         verdict == Verdict::kBothInDegrees;
}

// A correction of the map that the IMU was aligned with.
struct Alignment {
  Verdict verdict = Verdict::kNeedsMotion;
  double shift_s = 0;
  Mat3 rotation = Mat3::Identity();
  // Whether no rotation at all fits about as well.
  bool keeps_orientation = false;
  // From the reference, and the gyro's mean excess over it, in the rig's axes.
  Vec3 lever_m = Vec3::Zero();
  Vec3 rate_excess = Vec3::Zero();
  // The gyro's amplitude over the reference's.
  double rate_ratio = 1;
  // Whether the motion rules out the faults of both.
  bool centripetal_confirmed = false;
};

class Aligner {
 public:
  // Uses the reference IMU's history up to the rig time end_s.
  Aligner(const History& reference, const SensorMap& map, double end_s);

  // Uses the other IMU's history from the rig time since_s on. If
  // `orientation_known`, the map's orientation stands where the motion cannot
  // tell.
  Alignment Align(const History& history, SensorMap map, double since_s,
                  bool orientation_known) const;

 private:
  Frames FramesOf(const History& history, const SensorMap& map,
                  double since_s) const;

  double first_s_;
  Frames reference_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_ALIGNMENT_H_
