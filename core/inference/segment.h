// What is remembered of each of the last seconds: the two-second block of all
// IMUs' samples around it, as it was last fitted.
#ifndef RIGCAL_CORE_INFERENCE_SEGMENT_H_
#define RIGCAL_CORE_INFERENCE_SEGMENT_H_

#include <deque>
#include <optional>
#include <vector>

#include "rigcal/core/input/track.h"
#include "rigcal/core/model/motion_fit.h"

namespace rigcal {

// A segment's centre lies this long before the last completed second.
inline constexpr double kSegmentDelayS = kTrackDelayS + 1.1;
// Noise and excitation are judged over this many, marginalized or not.
inline constexpr int kRememberedSegments = 16;
// Segments overlap, so one event reaches into this many.
inline constexpr int kSegmentsOfAnEvent = 3;

// Coefficient 0 of the motion, as a Jacobian last used it.
struct HeldMean {
  MotionRow value = MotionRow::Zero();
  bool set = false;
  void Serialize(Archive& archive) { archive(value, set); }
};

struct SegmentImu {
  // Whether its samples may be used.
  bool usable = false;
  // Empty if it took no part.
  ResidualSums residuals;
  void Serialize(Archive& archive) { archive(usable, residuals); }
};

struct Segment {
  void Note(const std::optional<MotionFit>& fit) {
    motion.reset();
    for (SegmentImu& imu : imus) imu.residuals = {};
    if (!fit) return;
    motion = fit->motion;
    for (const FitMember& member : fit->members)
      imus[member.imu].residuals = member.sums;
  }

  double centre_s = 0;
  std::vector<SegmentImu> imus;
  // Absent unless two IMUs took part.
  std::optional<Motion> motion;
  HeldMean held_mean;
  void Serialize(Archive& archive) {
    archive(centre_s, motion, held_mean);
    archive.PerImu(imus);
  }
};

// Oldest first. The last ones are the window's stages.
using Segments = std::deque<Segment>;

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_SEGMENT_H_
