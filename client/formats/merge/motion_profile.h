#ifndef RIGCAL_CLIENT_FORMATS_MERGE_MOTION_PROFILE_H_
#define RIGCAL_CLIENT_FORMATS_MERGE_MOTION_PROFILE_H_

#include <array>
#include <optional>

#include "rigcal/client/formats/merge/track.h"

namespace rigcal::formats {

// How fast an IMU turned during some seconds. That is the same all over a rigid
// body, whatever the mounting, so it tells which samples were taken together.
class MotionProfile {
 public:
  // Consumes `track` from `from_s` on its own clock.
  MotionProfile(Track& track, double from_s);

  // The best correlation over small shifts; 0 if the two overlap too little.
  double Match(const MotionProfile& other) const;

 private:
  static constexpr int kBins = 200;
  double Correlation(const MotionProfile& other, int shift) const;

  // Mean angular speed; negative where there was no sample.
  std::array<double, kBins> speeds_ = {};
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_MERGE_MOTION_PROFILE_H_
