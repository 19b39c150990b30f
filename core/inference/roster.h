// Decides which IMUs are in the window. An IMU joins when it has been aligned
// with one that is in. It is lost when it strays, and comes back by the same
// alignment: with all that was learnt if only its clock had stepped, and with a
// new pose if it was remounted.
#ifndef RIGCAL_CORE_INFERENCE_ROSTER_H_
#define RIGCAL_CORE_INFERENCE_ROSTER_H_

#include <span>
#include <vector>

#include "rigcal/core/inference/alignment.h"
#include "rigcal/core/inference/misfit.h"
#include "rigcal/core/inference/revision.h"
#include "rigcal/core/input/input_monitor.h"

namespace rigcal {

// Smaller changes of an offset are the window's own business.
inline constexpr double kSmallestClockStepS = 0.004;

struct Member {
  Standing standing = Standing::kWaiting;
  // When it last joined.
  double joined_s = -INFINITY;
  // Samples before this rig time are not to be aligned.
  double since_s = -INFINITY;
  // Of the last conclusive alignment, against the IMU `reference`.
  Verdict verdict = Verdict::kNeedsMotion;
  int reference = 0;
  double rate_ratio = 1;
  AxesFault axes = {};
  int failures = 0;
  // Whether it was lost with no sign that its clock was the cause.
  bool pose_in_doubt = false;
  // Whether it is out only because its clock has yet to be found in this trip.
  bool rested = false;
  // How many seconds of late it has fitted badly, and what that looks like.
  int misfit_s = 0;
  double misfit = 0;
  bool not_rigid = false;
  bool shaken = false;
  // When its stamps last had a gap or a step.
  double clock_event_s = -INFINITY;
  // When its clock last may have stepped, and by how much, unless motion has
  // confirmed the offset since.
  double stepped_s = -INFINITY;
  double clock_doubt_s = 0;
  // When it last came back with nothing changed. What it strayed through is
  // then noise, whose level it is given time to learn.
  double cleared_s = -INFINITY;
  // When an accelerometer's bias last jumped.
  double jumped_s = -INFINITY;
  // After its power was off until now_s.
  void Rest(double now_s);
  void Serialize(Archive& archive);
};

// What the estimator is given each second.
struct Second {
  const RigConfig& config;
  double now_s;
  std::span<const Track> tracks;
  std::span<const ImuCondition> conditions;
  // The rig time at which the trip began.
  double trip_start_s = 0;
};

class Roster {
 public:
  Roster() = default;
  Roster(std::vector<Member> members, int anchor)
      : members_(std::move(members)), anchor_(anchor) {}

  void BeginTrip(double start_s) {
    for (Member& member : members_) member.Rest(start_s);
  }
  // Notes what the stamps did. Loses the IMUs whose clocks are no longer known.
  std::vector<Revision> NoteClocks(const Second& second);
  // The standard deviation by which an offset may step into the new segment.
  double ClockStepS(const Second& second, int imu, bool turning) const;
  // Notes that the newest segment has fixed the offset, and how badly the IMU
  // has lately fitted.
  void NoteFit(const Second& second, int imu, bool offset_seen,
               const Misfit& misfit);

  void NoteBiasJump(double now_s) {
    for (Member& member : members_) member.jumped_s = now_s;
  }

  // Aligns those that are out, or fit badly. The first to join is the anchor.
  std::vector<Revision> Align(const Second& second, const RigState& state);
  // The linear test cannot see a gross fault of a sensor, and may take it for a
  // move. What follows instead, if the samples since the onset show one.
  std::optional<Revision> Overrule(const Second& second, const RigState& state,
                                   const Explanation& move);

  // For Estimator::Apply(). False if the IMU must stay as it is.
  bool SetStanding(const Revision& revision, double now_s);

  bool started() const;
  int anchor() const { return anchor_; }
  const Member& member(int imu) const { return members_[imu]; }
  bool ClockIsSuspect(int imu, double now_s) const;

  void Serialize(Archive& archive) {
    archive.PerImu(members_);
    archive(anchor_, refusals_);
    archive.Require(anchor_ >= 0 && anchor_ < archive.imus() && refusals_ >= 0);
  }

 private:
  int ChooseReference(const Second& second) const;
  bool WantsAlignment(const Second& second, int imu) const;
  std::optional<Revision> WakeFirst(const Second& second) const;
  bool Concludes(int imu, int reference, const Alignment& alignment,
                 double now_s);

  std::vector<Member> members_;
  int anchor_ = 0;
  // Seconds in which no two IMUs would align.
  int refusals_ = 0;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_INFERENCE_ROSTER_H_
