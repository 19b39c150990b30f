#ifndef RIGCAL_CLIENT_FORMATS_MERGE_MOTION_PROFILE_H_
#define RIGCAL_CLIENT_FORMATS_MERGE_MOTION_PROFILE_H_

#include <optional>
#include <vector>

#include "rigcal/client/formats/merge/track.h"

namespace rigcal::formats {

// Motions are the same if they correlate this well, and the alternative leaves
// several times as much unexplained.
inline constexpr double kLeastMatch = 0.9;
inline constexpr double kMismatchRatio = 4;
inline constexpr double kMismatchMargin = 0.02;

// How fast an IMU turned during some seconds. That is the same all over a rigid
// body, whatever the mounting, so it tells which samples were taken together.
class MotionProfile {
 public:
  // Consumes `track` from `from_s` on its own clock.
  MotionProfile(Track& track, double from_s, double span_s = 20);

  // The best correlation over small shifts; 0 if the two overlap too little.
  double Match(const MotionProfile& other) const;

  // How long after the other's start this one begins, which may be negative.
  // Nothing unless one shift fits well, and far better than any that is not
  // near it.
  std::optional<double> FindStartIn(const MotionProfile& other) const;

 private:
  // Of at most `most` bins, from where the two begin to overlap.
  double Correlation(const MotionProfile& other, int shift, int fewest,
                     int most) const;

  // Mean angular speed; negative where there was no sample.
  std::vector<double> speeds_;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_MERGE_MOTION_PROFILE_H_
