// Decides which IMUs are in the window. An IMU joins when it has been aligned
// with one that is in. It is lost when the others contradict it, and comes back
// by the same alignment: with all that was learnt if only its clock had
// stepped, and with a new pose if it was remounted.
#ifndef RIGCAL_CORE_ESTIMATION_ESTIMATOR_H_
#define RIGCAL_CORE_ESTIMATION_ESTIMATOR_H_

#include <span>
#include <vector>

#include "rigcal/core/estimation/window.h"
#include "rigcal/core/inference/alignment.h"
#include "rigcal/core/input/input_monitor.h"

namespace rigcal {

// A block's centre lies this long before the last completed second.
inline constexpr double kKnotDelayS = kTrackDelayS + 1.1;

// Stored: add at the end.
enum class Standing { kWaiting, kJoined, kLost };

struct Member {
  Standing standing = Standing::kWaiting;
  // Samples before this rig time are not to be aligned.
  double since_s = -1e9;
  // Of the last conclusive alignment, against the IMU `reference`.
  Verdict verdict = Verdict::kNeedsMotion;
  int reference = 0;
  double rate_ratio = 1;
  int failures = 0;
  int misfits_in_a_row = 0;
  double clock_event_s = -1e9;
  // Whether it was lost with no sign that its clock was the cause.
  bool pose_in_doubt = false;
  // Whether its clock has stepped, and no motion has confirmed the offset
  // since.
  bool offset_in_doubt = false;
  bool not_rigid = false;
  // When its clock last may have stepped, and by how much if that was too
  // little to put the offset in doubt and the window has yet to reach it.
  double stepped_s = -1e9;
  double small_jump_s = 0;
  void Serialize(Archive& archive);
};

// What one second changed about an IMU, apart from its estimate.
struct Revision {
  bool remounted = false;
  // The size of a clock step that only the motion revealed.
  double clock_step_s = 0;
};

struct EstimatorNews {
  SegmentNews segment;
  std::vector<Revision> revisions;
  // Whether a lever arm that had been learnt turned out to be flex.
  bool found_flex = false;
};

class Estimator {
 public:
  Estimator() = default;
  // See shared_scale.h for `gyro_scale_freed`.
  explicit Estimator(const RigConfig& config, bool gyro_scale_freed = false)
      : window_(config),
        members_(config.imus.size()),
        gyro_scale_freed_(gyro_scale_freed) {}

  // Takes in the second that ends at the rig time now_s.
  EstimatorNews Step(const RigConfig& config, double now_s,
                     std::span<const Track> tracks,
                     std::span<const ImuCondition> conditions);

  // Forgets as much of an IMU's pose as these standard deviations say, and its
  // samples from before the last `keep_s` seconds.
  void LetGo(std::span<const Track> tracks, int imu, double position_m,
             double orientation_rad, double keep_s);

  // Moves an IMU by a shift that has been found in the samples up to now.
  void Shift(std::span<const Track> tracks, int imu, const Vec3& shift_m,
             const Vec3& stddev_m);

  // Rig time less local time, one second after the last step.
  std::vector<double> NextOffsetsS() const;

  bool gyro_scale_freed() const { return gyro_scale_freed_; }
  Window& window() { return window_; }
  const Window& window() const { return window_; }
  const Member& member(int imu) const { return members_[imu]; }

  void Serialize(Archive& archive) {
    archive(window_, members_, anchor_, anchor_attempts_, gyro_scale_freed_);
  }

 private:
  struct Second;
  void Open(const Second& second);
  bool LoseMisfits(Second& second);
  void Lose(int imu, double since_s);
  bool AlignOutsiders(Second& second);
  int ChooseReference(const Second& second);
  bool WantsAlignment(const Second& second, int imu) const;
  void Join(const Second& second, int imu, int reference,
            const Alignment& alignment);
  bool Rejoin(Second& second, int imu, int reference,
              const Alignment& alignment);
  bool RejoinIfTilted(Second& second, int imu, int reference);
  double centre_s() const { return window_.segments().back().centre_s; }

  Window window_;
  std::vector<Member> members_;
  int anchor_ = 0;
  int anchor_attempts_ = 0;
  bool gyro_scale_freed_ = false;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_ESTIMATION_ESTIMATOR_H_
