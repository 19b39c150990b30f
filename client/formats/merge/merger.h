#ifndef RIGCAL_CLIENT_FORMATS_MERGE_MERGER_H_
#define RIGCAL_CLIENT_FORMATS_MERGE_MERGER_H_

#include <memory>
#include <optional>
#include <vector>

#include "rigcal/client/formats/merge/motion_profile.h"
#include "rigcal/client/formats/merge/slice_source.h"
#include "rigcal/client/formats/merge/track.h"

namespace rigcal::formats {

// Deals the samples of several IMUs out in the order in which they were taken.
//
// Each IMU's clock is tied to one timeline, which starts at 0 and never steps.
// Where an IMU's stamps jump forward, or start after another's, either it was
// silent meanwhile or its clock differs. It was silent if the others have data
// up to there, unless the motion shows that it never paused. Stamps themselves
// are never changed.
class Merger final : public SliceSource {
 public:
  Merger(std::vector<std::unique_ptr<SampleReader>> readers, TimeRange range);

  absl::StatusOr<bool> Read(Slice& slice) override;
  std::optional<double> progress() const override;

 private:
  struct Lane {
    Track track;
    // The IMU's time at the timeline's 0.
    double epoch_s = 0;
    // The IMU's time at its last sample that was not wild.
    double last_s = 0;
    // The IMU's time at which its data, or its present clock, are known to end.
    std::optional<double> end_s = std::nullopt;
  };
  // What another IMU says about a jump, the most telling last.
  enum class Evidence { kNoData, kSilence, kSameMotion };

  void Start();
  static double StartingEpoch(Lane& lane, const std::vector<Lane*>& started);
  // Returns where on the timeline the lane goes on, unless it has ended.
  std::optional<double> Deal(Lane& lane, std::vector<ImuSample>& samples);
  void FollowJump(Lane& lane, double time_s);
  // For a lane whose next samples belong either at `now_s` or at `landing_s`.
  static Evidence Ask(Lane& other, const std::optional<MotionProfile>& motion,
                      double now_s, double landing_s);
  static std::optional<Track> ScoutTo(Lane& lane, double time_s);

  std::vector<Lane> lanes_;
  TimeRange range_;
  bool started_ = false;
  // All samples before this point of the timeline have been dealt.
  double horizon_s_ = 0;
};

}  // namespace rigcal::formats

#endif  // RIGCAL_CLIENT_FORMATS_MERGE_MERGER_H_
