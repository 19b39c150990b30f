#include "rigcal/core/inference/roster.h"

#include <Eigen/LU>
#include <algorithm>

#include "rigcal/core/inference/dispersion.h"
#include "rigcal/core/inference/segment.h"

namespace rigcal {
namespace {

using enum Unknown;

// An alignment that has failed for a whole history is tried only this often.
constexpr int kPatientIntervalS = 4;
// Far more than an alignment is off by, and as far as the window's solver goes.
constexpr double kShiftErrorS = 0.1;
// Biases cannot turn gravity by this much, nor change its size by this share.
constexpr double kSmallestTilt = 0.12;

// Lets the IMU's clock, and its accelerometer's delay, jump as was found.
void Retime(const std::string& id, const Alignment& alignment,
            Revision& revision) {
  const auto jump = [&](Unknown kind, double mean, double stddev) {
    revision.jumps.push_back(
        JumpOf(KeyOf(kind, id), stddev, Eigen::VectorXd::Constant(1, mean)));
  };
  jump(kOffset, alignment.shift_s, kShiftErrorS);
  for (const auto& [kind, mean] :
       {std::pair(kSkew, alignment.skew),
        std::pair(kAccelOffset, -alignment.delay_s)}) {
    if (mean == 0) continue;
    revision.freed.push_back(KeyOf(kind, id));
    jump(kind, mean, std::abs(mean));
  }
}

void NoteVerdict(const Alignment& alignment, int reference, Member& member) {
  member.verdict = alignment.verdict;
  member.axes = alignment.axes;
  member.reference = reference;
  member.rate_ratio = alignment.rate_ratio;
}

Revision Join(const std::string& id, const ImuState& own,
              const ImuState& reference, const Alignment& alignment,
              double since_s) {
  const Vec3 gyro_bias =
      own.map.gyro_bias +
      (alignment.rotation * own.map.gyro).inverse() * alignment.rate_excess;
  Revision revision{
      .standing = Standing::kJoined,
      .uses = {{true, since_s}},
      .guesses = {{KeyOf(kPosition, id),
                   reference.position_m + alignment.lever_m},
                  {KeyOf(kGyroBias, id), gyro_bias}},
      .jumps = {JumpOf(KeyOf(kOrientation, id), 0, Log(alignment.rotation))},
      .explains_from_s = -INFINITY};
  Retime(id, alignment, revision);
  return revision;
}

std::optional<Revision> Rejoin(const std::string& id, const Member& member,
                               const ImuState& reference,
                               const Alignment& alignment, double now_s) {
  const double shift_s = std::abs(alignment.shift_s) +
                         std::abs(alignment.delay_s) +
                         std::abs(alignment.skew) * kHistoryS;
  const bool joined = member.standing == Standing::kJoined;
  // The samples that an IMU strayed in can mislead the alignment too. So a turn
  // that the window could solve by itself is believed only if the IMU has just
  // been let back in without it, and has strayed again.
  const bool remounted =
      !alignment.keeps_orientation &&
      (joined || Log(alignment.rotation).norm() > 4 * kSmallestTilt ||
       member.since_s - member.joined_s < kHistoryS);
  if (joined && !remounted && shift_s < 5 * kSmallestClockStepS)
    return std::nullopt;
  Revision revision{.standing = Standing::kJoined};
  if (member.pose_in_doubt && !member.rested && !remounted &&
      shift_s < kSmallestClockStepS) {
    // Nothing has changed, so it strayed through a disturbance, such as
    // vibration that aliases. Those samples stay out.
    revision.uses = {{true, now_s - kSegmentDelayS}};
    return revision;
  }
  // A segment that reaches back to before the change would mislead.
  revision.onset_s = std::max(member.since_s, now_s - kHistoryS) +
                     std::max(alignment.shift_s, 0.0) + 1;
  revision.uses = {{true, revision.onset_s}};
  Retime(id, alignment, revision);
  revision.explains_from_s = member.since_s - kSegmentsOfAnEvent;
  if (!remounted) return revision;
  revision.explains_from_s = -INFINITY;
  revision.Move(KeyOf(kOrientation, id), Log(alignment.rotation),
                KindOf(kOrientation).prior * Mat3::Identity());
  revision.Move(KeyOf(kPosition, id), Vec3::Zero(),
                KindOf(kPosition).prior * Mat3::Identity());
  if (!alignment.lever_m.isZero(0))
    revision.guesses = {
        {KeyOf(kPosition, id), reference.position_m + alignment.lever_m}};
  return revision;
}

// A rig at rest cannot be aligned, but gravity still shows a remount.
Alignment AlignByGravity(const Second& second, const RigState& state, int imu,
                         int reference) {
  const auto mean_force = [&](int n) {
    const Frames frames =
        FormFrames(second.tracks[n].history(), state[n].map,
                   second.now_s - kSegmentDelayS, kFramesPerSecond);
    const Vec3 mean =
        frames.values.middleCols<3>(kForceColumn).colwise().mean();
    const bool is_gravity =
        std::ranges::count(frames.valid, 0) == 0 &&
        std::abs(mean.norm() / kGravityMS2 - 1) < kSmallestTilt;
    return is_gravity ? std::optional(mean) : std::nullopt;
  };
  const std::optional<Vec3> from = mean_force(imu), to = mean_force(reference);
  if (!from || !to) return {};
  // The same numbers in other columns, or with other signs, may be a driver's
  // doing, which only motion can tell.
  const auto sizes = [&](const Vec3& force) {
    Vec3 own = (state[imu].rig_from_imu.transpose() * force).cwiseAbs();
    std::sort(own.begin(), own.end());
    return own;
  };
  if ((sizes(*from) - sizes(*to)).norm() < kSmallestTilt / 2 * kGravityMS2)
    return {};
  const Vec3 across = from->cross(*to);
  const double angle = std::atan2(across.norm(), from->dot(*to));
  if (angle < kSmallestTilt) return {};
  return {.verdict = Verdict::kAligned,
          .rotation = Exp(angle * (across.isZero() ? from->unitOrthogonal()
                                                   : across.normalized()))};
}

}  // namespace

std::vector<Revision> Roster::NoteClocks(const Second& second) {
  std::vector<Revision> revisions;
  for (int n = 0; n < std::ssize(members_); ++n) {
    const ImuCondition& condition = second.conditions[n];
    Member& member = members_[n];
    const double doubt_s = condition.stepped_alone ? KindOf(kOffset).prior
                                                   : std::abs(condition.jump_s);
    if (condition.clock_event || doubt_s > 0)
      member.clock_event_s = second.now_s;
    if (doubt_s > 0) member.stepped_s = second.now_s;
    member.clock_doubt_s = std::max(member.clock_doubt_s, doubt_s);
    if (!condition.sound) member.since_s = second.now_s - 1;
    if (condition.placed_blindly && member.standing == Standing::kJoined)
      revisions.push_back({.imu = n,
                           .standing = Standing::kLost,
                           .uses = {{false, second.now_s - kSegmentsOfAnEvent}},
                           .onset_s = second.now_s - 1});
  }
  return revisions;
}

double Roster::ClockStepS(const Second& second, int imu, bool turning) const {
  const Member& member = members_[imu];
  const bool straddles = second.now_s - member.stepped_s < kSegmentsOfAnEvent;
  // What the sample clock has just corrected, the offset may have to undo.
  const double slew_s = turning && !second.conditions[imu].shares_stamps
                            ? second.tracks[imu].clock().slew_s()
                            : 0;
  return std::hypot(
      std::min(std::abs(slew_s), kSmallestClockStepS),
      straddles ? std::min(member.clock_doubt_s, kShiftErrorS) : 0);
}

void Roster::NoteFit(const Second& second, int imu, bool offset_seen,
                     const Misfit& misfit) {
  Member& member = members_[imu];
  const bool misfits =
      misfit.share > (member.not_rigid || member.shaken ? 0.5 : 1);
  member.not_rigid = misfits && !misfit.shaken;
  member.misfit = misfit.share;
  member.shaken = misfits && misfit.shaken;
  member.misfit_s =
      std::clamp(std::min(member.misfit_s, kLongMemory) + (misfits ? 1 : -2), 0,
                 2 * kRememberedSegments);
  if (offset_seen && second.now_s - member.stepped_s >= kSegmentsOfAnEvent)
    member.clock_doubt_s = 0;
}

bool Roster::started() const {
  return members_[anchor_].standing != Standing::kWaiting;
}

bool Roster::ClockIsSuspect(int imu, double now_s) const {
  return now_s - members_[imu].clock_event_s <
         kSegmentDelayS + kSegmentsOfAnEvent;
}

int Roster::ChooseReference(const Second& second) const {
  const int count = std::ssize(members_);
  // Until two agree, any IMU may be the odd one, so the anchor's role goes
  // round.
  const int first = started()   ? anchor_
                    : count > 2 ? refusals_ / kSegmentsOfAnEvent % count
                                : 0;
  int fallback = -1;
  for (int i = 0; i < count; ++i) {
    const int n = (first + i) % count;
    if (!second.conditions[n].sound ||
        (started() && members_[n].standing != Standing::kJoined))
      continue;
    if (!members_[n].not_rigid) return n;
    if (fallback < 0) fallback = n;
  }
  return fallback;
}

bool Roster::WantsAlignment(const Second& second, int imu) const {
  const Member& member = members_[imu];
  const bool due =
      static_cast<int64_t>(second.now_s + imu) % kPatientIntervalS == 0;
  if (!second.conditions[imu].sound) return false;
  // A slow change can hide a wrong offset or pose behind a raised noise level,
  // and a fault that all IMUs share behind biases that keep jumping.
  if (member.standing == Standing::kJoined)
    return (member.not_rigid || member.shaken ||
            IsFaultOfBoth(member.verdict) ||
            second.now_s - member.jumped_s < kHistoryS) &&
           due;
  return member.failures < kHistoryS || due;
}

bool Roster::Concludes(int imu, int reference, const Alignment& alignment,
                       double now_s) {
  Member& member = members_[imu];
  ++member.failures;
  // Unrelated motions match in part now and then, by chance.
  if (alignment.verdict == Verdict::kNeedsMotion ||
      (member.verdict == Verdict::kUnrelated &&
       alignment.verdict == Verdict::kNotRigid) ||
      (IsFaultOfBoth(member.verdict) && !alignment.centripetal_confirmed &&
       !IsFaultOfOne(alignment.verdict)))
    return false;
  // With its clock unknown, the first seconds of motion can look like a fault.
  if (member.rested && alignment.verdict != member.verdict) {
    member.misfit_s =
        alignment.verdict == Verdict::kAligned ? 0 : member.misfit_s + 1;
    if (member.misfit_s > 0 && member.misfit_s < kMemoryS) return false;
    member.misfit_s = 0;
  }
  // A fault that was shown stands until the samples fit without it.
  const bool fault_gone =
      IsFaultOfOne(member.verdict) && !IsFaultOfOne(alignment.verdict);
  if (fault_gone && !alignment.close) return false;
  if (fault_gone && now_s - member.since_s > kMemoryS) {
    // The fault may have ended, but these samples are in part from before that.
    member.since_s = now_s - 1;
    member.failures = 0;
    return false;
  }
  // What is in, and fits, is not put out by a few seconds that mislead.
  if (member.standing == Standing::kJoined && member.misfit_s == 0 &&
      IsFaultOfOne(alignment.verdict))
    return false;
  NoteVerdict(alignment, reference, member);
  return true;
}

// Some IMU's clock must be the trip's, and needs no alignment.
std::optional<Revision> Roster::WakeFirst(const Second& second) const {
  const int count = std::ssize(members_);
  for (int i = 0; i < count; ++i) {
    const int n = (anchor_ + i) % count;
    const Member& member = members_[n];
    if (member.rested && second.conditions[n].sound &&
        !IsFaultOfOne(member.verdict))
      return Revision{.imu = n,
                      .standing = Standing::kJoined,
                      .uses = {{true, member.since_s + 1}}};
  }
  return std::nullopt;
}

std::vector<Revision> Roster::Align(const Second& second,
                                    const RigState& state) {
  const int reference = ChooseReference(second);
  if (std::ranges::count(members_, Standing::kJoined, &Member::standing) == 0) {
    if (std::optional<Revision> first = WakeFirst(second))
      return {*std::move(first)};
  }
  std::optional<Aligner> aligner;
  std::vector<Revision> revisions;
  bool refused = false;
  for (int n = 0; reference >= 0 && n < std::ssize(members_); ++n) {
    if (n == reference || !WantsAlignment(second, n)) continue;
    const Member& member = members_[n];
    const bool first_time = member.standing == Standing::kWaiting;
    Alignment alignment;
    if (second.conditions[reference].turning || second.conditions[n].turning) {
      if (!aligner)
        aligner.emplace(second.tracks[reference].history(),
                        state[reference].map, second.now_s - kTrackDelayS);
      alignment = aligner->Align(
          second.tracks[n].history(), state[n].map, member.since_s,
          !first_time || (second.config.imus[n].orientation && reference == 0),
          !first_time);
      if (!Concludes(n, reference, alignment, second.now_s)) continue;
      if (member.standing == Standing::kJoined && IsFaultOfOne(member.verdict))
        revisions.push_back(Lose(n, second.now_s - kMemoryS));
      // On one clock, what the alignment finds is its own error.
      if (second.conditions[n].shares_clock && !first_time && !member.rested &&
          std::abs(alignment.shift_s) < kFrameSpacingS)
        alignment.shift_s = alignment.skew = 0;
      refused |= alignment.verdict != Verdict::kAligned;
    } else if (member.standing == Standing::kLost &&
               !IsFaultOfOne(member.verdict) &&
               second.now_s - kSegmentDelayS >= member.since_s + 1) {
      alignment = AlignByGravity(second, state, n, reference);
      // With the clocks apart, pulling away looks like a small tilt.
      if (member.rested && Log(alignment.rotation).norm() <= 4 * kSmallestTilt)
        continue;
    }
    if (alignment.verdict != Verdict::kAligned) continue;

    if (!started() && revisions.empty())
      revisions.push_back({.imu = reference,
                           .standing = Standing::kJoined,
                           .uses = {{true, members_[reference].since_s}}});
    const std::string& id = second.config.imus[n].id;
    std::optional<Revision> revision =
        first_time
            ? Join(id, state[n], state[reference], alignment, member.since_s)
            : Rejoin(id, member, state[reference], alignment, second.now_s);
    if (!revision) continue;
    revision->imu = n;
    if (!first_time && revision->jumps.empty() && alignment.keeps_orientation)
      members_[n].cleared_s = second.now_s;
    if (first_time && second.conditions[n].shares_clock && alignment.skew == 0)
      revision->removed = {KeyOf(kSkew, id)};
    revisions.push_back(*std::move(revision));
  }
  refusals_ += refused && revisions.empty() && !started();
  return revisions;
}

std::optional<Revision> Roster::Overrule(const Second& second,
                                         const RigState& state,
                                         const Explanation& move) {
  int reference = 0;
  while (reference < std::ssize(members_) &&
         (reference == move.imu || !second.conditions[reference].sound ||
          members_[reference].standing != Standing::kJoined))
    ++reference;
  if (reference == std::ssize(members_)) return std::nullopt;
  const double since_s = std::max(move.onset_s + 1, second.now_s - kHistoryS);
  const Alignment alignment =
      Aligner(second.tracks[reference].history(), state[reference].map,
              second.now_s - kTrackDelayS)
          .Align(second.tracks[move.imu].history(), state[move.imu].map,
                 since_s,
                 /*orientation_known=*/true);
  if (alignment.verdict == Verdict::kAligned && alignment.delay_s != 0) {
    Revision revision{.imu = move.imu,
                      .uses = {{false, move.onset_s - 1, move.onset_s + 1}},
                      .onset_s = move.onset_s,
                      .explains_from_s = -INFINITY};
    Retime(second.config.imus[move.imu].id, {.delay_s = alignment.delay_s},
           revision);
    // It may be the reference's accelerometer that is late.
    revision.jumps.push_back(
        JumpOf(KeyOf(kSharedAccelOffset), std::abs(alignment.delay_s)));
    return revision;
  }
  if (!IsFaultOfOne(alignment.verdict) && !IsFaultOfBoth(alignment.verdict))
    return std::nullopt;
  Member& member = members_[move.imu];
  NoteVerdict(alignment, reference, member);
  return Lose(move.imu, since_s);
}

bool Roster::SetStanding(const Revision& revision, double now_s) {
  Member& member = members_[revision.imu];
  const auto joined =
      std::ranges::count(members_, Standing::kJoined, &Member::standing);
  if (revision.standing == Standing::kJoined) {
    if (!started()) anchor_ = revision.imu;
    member.standing = Standing::kJoined;
    member.joined_s = now_s;
    member.verdict = Verdict::kAligned;
    member.pose_in_doubt = member.rested = false;
    member.clock_doubt_s = 0;
    return true;
  }
  // The last one in defines the rig's frame and clock.
  if (joined < 2) return false;
  member.standing = Standing::kLost;
  member.since_s = revision.onset_s;
  if (!IsFaultOfOne(member.verdict) && !IsFaultOfBoth(member.verdict))
    member.verdict = Verdict::kNeedsMotion;
  member.failures = 0;
  member.pose_in_doubt = !ClockIsSuspect(revision.imu, now_s) &&
                         !(joined == 2 && ClockIsSuspect(anchor_, now_s));
  return true;
}

void Member::Rest(double now_s) {
  const bool waits = standing == Standing::kWaiting;
  const bool faulty = IsFaultOfOne(verdict) || IsFaultOfBoth(verdict);
  *this = {.standing = waits ? standing : Standing::kLost,
           .since_s = now_s,
           .verdict = faulty ? verdict : Verdict::kNeedsMotion,
           .reference = reference,
           .rate_ratio = rate_ratio,
           .axes = axes,
           .pose_in_doubt = pose_in_doubt,
           .rested = !waits};
}

void Member::Serialize(Archive& archive) {
  archive(standing, since_s, verdict, reference, rate_ratio, failures,
          pose_in_doubt, not_rigid, clock_event_s, stepped_s, clock_doubt_s,
          jumped_s, joined_s, axes, misfit_s, misfit, shaken, cleared_s,
          rested);
  archive.Require(reference >= 0 && reference < archive.imus());
}

}  // namespace rigcal
