// Findings about samples that are lost, and readings that a driver made up.
#ifndef RIGCAL_CORE_INPUT_SAMPLING_H_
#define RIGCAL_CORE_INPUT_SAMPLING_H_

#include <array>
#include <string>
#include <vector>

#include "rigcal/core/estimate.h"
#include "rigcal/core/input/track.h"

namespace rigcal {

class SamplingMonitor {
 public:
  SamplingMonitor() = default;
  explicit SamplingMonitor(const TrackCounts& counts) : before_(counts) {}

  // Call it once a second.
  void Update(const TrackCounts& counts);
  void AddFindings(const std::string& id, std::vector<Finding>& findings) const;

  void Serialize(Archive& archive) {
    archive(before_, seconds_, rows_, lost_, gaps_, dead_band_, repeats_,
            zeros_, raised_);
  }

 private:
  TrackCounts before_;
  // Fading sums.
  double seconds_ = 0;
  double rows_ = 0;
  double lost_ = 0;
  double gaps_ = 0;
  double dead_band_ = 0;
  std::array<double, 2> repeats_ = {};
  std::array<double, 2> zeros_ = {};
  // Whether loss, repeats and zeros are being reported.
  std::array<bool, 3> raised_ = {};
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INPUT_SAMPLING_H_
