// One IMU's recording as a function of its own time.
#ifndef RIGCAL_CORE_PAPER_TRACK_H_
#define RIGCAL_CORE_PAPER_TRACK_H_

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "rigcal/core/estimate.h"
#include "rigcal/core/paper/model.h"
#include "rigcal/core/rig_config.h"
#include "rigcal/core/sample.h"

namespace rigcal::paper {

class Track {
 public:
  // Drops and counts the samples that are unusable, and applies given scales.
  // Time is counted in seconds from `origin_ns`.
  Track(const ImuConfig& config, std::span<const ImuSample> samples,
        int64_t origin_ns);

  int size() const { return static_cast<int>(times_s_.size()); }
  double time_s(int k) const { return times_s_[k]; }
  int64_t stamp_ns(int k) const { return stamps_ns_[k]; }
  const Vec6& reading(int k) const { return readings_[k]; }
  // The central difference at a sample.
  Vec6 Slope(int k) const;
  const ImuHealth& health() const { return health_; }

  // By cubic interpolation. Absent outside the recording and in its gaps.
  std::optional<Vec6> At(double time_s) const;

 private:
  void MeasureRate();

  std::vector<int64_t> stamps_ns_;
  std::vector<double> times_s_;
  std::vector<Vec6> readings_;
  double longest_interval_s_ = 0;
  ImuHealth health_;
};

}  // namespace rigcal::paper

#endif  // RIGCAL_CORE_PAPER_TRACK_H_
