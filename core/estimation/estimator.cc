#include "rigcal/core/estimation/estimator.h"

#include <Eigen/LU>
#include <algorithm>

#include "rigcal/core/estimation/misfit.h"
#include "rigcal/core/estimation/priors.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

constexpr int kMisfitsToLose = 2;
// Before this, scale errors that have yet to be learnt leave a misfit too.
constexpr int kSecondsToJudgeRigidity = 5;
// A misfit this soon after a gap or step in the stamps is put down to the
// clock.
constexpr double kClockSuspectS = 5;
// An alignment that keeps failing is tried only every few seconds.
constexpr int kEagerAttempts = 12;
constexpr int kPatientIntervalS = 4;
// The base gets this many tries to be the anchor before the others get one.
constexpr int kAttemptsPerAnchor = 3;
// Smaller changes of the offset are the window's own business.
constexpr double kSmallestClockStepS = 0.004;
// Biases cannot turn gravity by this much.
constexpr double kSmallestTiltRad = 0.12;

}  // namespace

struct Estimator::Second {
  const RigConfig& config;
  double now_s;
  std::span<const Track> tracks;
  std::span<const ImuCondition> conditions;
  EstimatorNews news;
};

EstimatorNews Estimator::Step(const RigConfig& config, double now_s,
                              std::span<const Track> tracks,
                              std::span<const ImuCondition> conditions) {
  Second second{
      config,
      now_s,
      tracks,
      conditions,
      {.segment = {}, .revisions = std::vector<Revision>(tracks.size())}};
  Open(second);
  bool revised = false;
  if (window_.started()) {
    second.news.segment = window_.Update(tracks);
    revised = LoseMisfits(second);
    if (const std::optional<BandDisagreement> flex =
            window_.flex().FindFlex()) {
      window_.LeaveOutFlex(*flex);
      revised = second.news.found_flex = true;
    }
  }
  revised |= AlignOutsiders(second);
  if (revised) {
    window_.Resolve(tracks);
    second.news.segment = {};
  }
  return std::move(second.news);
}

void Estimator::Open(const Second& second) {
  std::vector<SegmentImu> imus(members_.size());
  for (int n = 0; n < std::ssize(members_); ++n) {
    const ImuCondition& condition = second.conditions[n];
    Member& member = members_[n];
    const double jump_s = std::abs(condition.jump_s);
    if (condition.clock_event || jump_s > 0)
      member.clock_event_s = second.now_s;
    member.offset_in_doubt |=
        condition.stepped_alone || jump_s > kSmallestClockStepS;
    if (condition.stepped_alone || jump_s > 0) member.stepped_s = second.now_s;
    if (jump_s <= kSmallestClockStepS)
      member.small_jump_s = std::max(member.small_jump_s, jump_s);
    if (condition.placed_blindly && member.standing == Standing::kJoined)
      Lose(n, second.now_s - 1);
    imus[n].usable = condition.sound && member.standing == Standing::kJoined;
    // What the sample clock has just corrected, the offset may have to undo.
    if (window_.excitation().turning_axes() > 0) {
      imus[n].jolt.offset_s2 = Square(std::min(
          std::abs(second.tracks[n].clock().slew_s()), kSmallestClockStepS));
    }
    imus[n].jolt.offset_s2 += Square(member.small_jump_s);
    if (member.stepped_s < second.now_s - kKnotDelayS) member.small_jump_s = 0;
  }
  window_.Open(second.now_s - kKnotDelayS, std::move(imus));
}

bool Estimator::LoseMisfits(Second& second) {
  const Segment& segment = window_.segments().back();
  const std::vector<ImuScores>& scores = second.news.segment.scores;
  const std::optional<int> worst = WorstMisfit(segment, second.news.segment);
  const bool is_pair =
      std::ranges::count_if(scores, &ImuScores::took_part) == 2;
  std::optional<int> lost;
  for (int n = 0; n < std::ssize(members_); ++n) {
    Member& member = members_[n];
    if (!scores[n].took_part) continue;
    // Of two, either may be at fault, and the later one is taken to be.
    const bool blamed = is_pair ? worst.has_value() : worst == n;
    member.misfits_in_a_row = blamed ? member.misfits_in_a_row + 1 : 0;
    if (member.misfits_in_a_row >= kMisfitsToLose ||
        JumpedImplausibly(segment.imus[n]) || (is_pair && lost))
      lost = n;

    const double misfit = LastingMisfit(window_, n);
    member.not_rigid = member.not_rigid ? misfit > kNotRigidShare / 2
                                        : misfit > kNotRigidShare &&
                                              SecondsFitted(window_, n) >=
                                                  kSecondsToJudgeRigidity;
    const bool offset_seen =
        scores[n].offset.information(0, 0) > 1 / Square(kSmallestClockStepS);
    if (offset_seen && !blamed && member.stepped_s < segment.centre_s - 1)
      member.offset_in_doubt = false;
    if (segment.imus[n].jolt.offset_s2 > 4 * Square(kSmallestClockStepS) &&
        member.clock_event_s > second.now_s - kClockSuspectS) {
      const Knot& before = window_.segments().end()[-2].imus[n].knot;
      const double step_s = before.offset_s - segment.imus[n].knot.offset_s;
      if (std::abs(step_s) > kSmallestClockStepS)
        second.news.revisions[n].clock_step_s = step_s;
    }
  }
  if (!lost) return false;
  Lose(*lost, segment.centre_s);
  const auto clock_suspect = [&](int n) {
    return members_[n].clock_event_s > second.now_s - kClockSuspectS;
  };
  members_[*lost].pose_in_doubt =
      !clock_suspect(*lost) && !(is_pair && clock_suspect(anchor_));
  for (Member& member : members_) member.misfits_in_a_row = 0;
  return true;
}

void Estimator::Lose(int imu, double since_s) {
  Member& member = members_[imu];
  // The last one in defines the rig's frame and clock.
  if (std::ranges::count(members_, Standing::kJoined, &Member::standing) < 2)
    return;
  member.standing = Standing::kLost;
  member.since_s = since_s;
  member.verdict = Verdict::kNeedsMotion;
  member.failures = 0;
  window_.SetUsable(imu, false, since_s - kMisfitsToLose - 0.5, INFINITY);
}

int Estimator::ChooseReference(const Second& second) {
  const int count = std::ssize(members_);
  // Until two agree, any IMU may be the odd one, so the anchor's role goes
  // round.
  const int first = window_.started() ? anchor_
                    : count > 2 ? anchor_attempts_ / kAttemptsPerAnchor % count
                                : 0;
  int fallback = -1;
  for (int i = 0; i < count; ++i) {
    const int n = (first + i) % count;
    if (!second.conditions[n].sound ||
        (window_.started() && members_[n].standing != Standing::kJoined))
      continue;
    if (!members_[n].not_rigid) return n;
    if (fallback < 0) fallback = n;
  }
  return fallback;
}

bool Estimator::WantsAlignment(const Second& second, int imu) const {
  const Member& member = members_[imu];
  const bool due =
      static_cast<int64_t>(second.now_s + imu) % kPatientIntervalS == 0;
  if (!second.conditions[imu].sound) return false;
  // A slow change can hide a wrong offset or pose behind a raised noise level.
  if (member.standing == Standing::kJoined)
    return (member.not_rigid || IsFaultOfBoth(member.verdict)) && due;
  return member.failures < kEagerAttempts || due;
}

bool Estimator::AlignOutsiders(Second& second) {
  const int reference = ChooseReference(second);
  std::optional<Aligner> aligner;
  bool revised = false;
  bool refused = false;
  for (int n = 0; reference >= 0 && n < std::ssize(members_); ++n) {
    Member& member = members_[n];
    if (!second.conditions[n].sound) member.since_s = second.now_s - 1;
    if (n == reference || !WantsAlignment(second, n)) continue;
    if (!second.conditions[reference].turning &&
        !second.conditions[n].turning) {
      revised |= member.standing == Standing::kLost &&
                 RejoinIfTilted(second, n, reference);
      continue;
    }
    if (!aligner)
      aligner.emplace(second.tracks[reference].history(),
                      window_.estimate()[reference].Map(centre_s()),
                      second.now_s - kTrackDelayS);
    const bool first_time = member.standing == Standing::kWaiting;
    const bool orientation_known =
        !first_time || (second.config.imus[n].orientation && reference == 0);
    const Alignment alignment = aligner->Align(
        second.tracks[n].history(), window_.estimate()[n].Map(centre_s()),
        member.since_s, orientation_known);
    ++member.failures;
    if (alignment.verdict == Verdict::kNeedsMotion) continue;
    // Unrelated motions match in part now and then, by chance.
    if (member.verdict == Verdict::kUnrelated &&
        alignment.verdict == Verdict::kNotRigid)
      continue;
    if (IsFaultOfBoth(member.verdict) && !alignment.centripetal_confirmed)
      continue;
    member.verdict = alignment.verdict;
    member.reference = reference;
    member.rate_ratio = alignment.rate_ratio;
    if (alignment.verdict != Verdict::kAligned) {
      refused = true;
    } else if (first_time) {
      Join(second, n, reference, alignment);
      revised = true;
    } else {
      revised |= Rejoin(second, n, reference, alignment);
    }
  }
  anchor_attempts_ += refused && !window_.started();
  return revised;
}

void Estimator::Join(const Second& second, int imu, int reference,
                     const Alignment& alignment) {
  if (!window_.started()) {
    anchor_ = reference;
    window_.Start(InitialBelief(second.config, window_.estimate(), anchor_,
                                gyro_scale_freed_),
                  anchor_);
    members_[anchor_].standing = Standing::kJoined;
    members_[anchor_].verdict = Verdict::kAligned;
    window_.SetUsable(anchor_, true, members_[anchor_].since_s, INFINITY);
  }
  ImuState start = window_.estimate()[imu];
  start.rig_from_imu = alignment.rotation * start.rig_from_imu;
  start.knot.gyro_bias += start.Map(0).gyro.inverse() * alignment.rate_excess;
  ImuState mean = start;
  start.position_m =
      window_.estimate()[reference].position_m + alignment.lever_m;
  // Nominal positions are relative to the base.
  const bool nominal = second.config.imus[imu].position_m && anchor_ == 0;
  if (!nominal) mean.position_m = window_.estimate()[anchor_].position_m;
  window_.Place(imu, start, mean);
  if (nominal) window_.Tighten(imu, kNominalPositionPriorM);
  window_.ShiftClock(imu, alignment.shift_s, -INFINITY);
  window_.SetUsable(imu, true, members_[imu].since_s, INFINITY);
  members_[imu].standing = Standing::kJoined;
  members_[imu].offset_in_doubt = false;
}

bool Estimator::Rejoin(Second& second, int imu, int reference,
                       const Alignment& alignment) {
  Member& member = members_[imu];
  const bool stepped = std::abs(alignment.shift_s) > kSmallestClockStepS;
  if (member.standing == Standing::kJoined) {
    if (alignment.keeps_orientation &&
        std::abs(alignment.shift_s) < 5 * kSmallestClockStepS)
      return false;
    member.since_s = std::max(member.since_s, second.now_s - kHistoryS);
  }
  if (member.pose_in_doubt && alignment.keeps_orientation && !stepped) {
    // Nothing has changed, so the misfit was a disturbance, such as vibration
    // that aliases. Its samples stay out, and the biases stay loose.
    window_.SetUsable(imu, true, centre_s(), INFINITY);
    member.standing = Standing::kJoined;
    member.pose_in_doubt = member.offset_in_doubt = false;
    return true;
  }
  if (!alignment.keeps_orientation) {
    ImuState start = window_.estimate()[imu];
    start.rig_from_imu = alignment.rotation * start.rig_from_imu;
    const ImuState mean = start;
    if (!alignment.lever_m.isZero(0))
      start.position_m =
          window_.estimate()[reference].position_m + alignment.lever_m;
    window_.Loosen(imu, Vec3::Constant(kPositionPriorM), kOrientationPriorRad);
    window_.Place(imu, start, mean);
    window_.SetUsable(imu, false, -INFINITY, INFINITY);
    second.news.revisions[imu].remounted = true;
  } else if (stepped) {
    second.news.revisions[imu].clock_step_s = -alignment.shift_s;
  }
  // A block that reaches back to before the change would mislead.
  const double first_centre_s =
      member.since_s + std::max(alignment.shift_s, 0.0) + 0.9;
  window_.Calm(imu, member.since_s - kMisfitsToLose - 0.5);
  window_.ShiftClock(imu, alignment.shift_s, first_centre_s);
  window_.SetUsable(imu, true, first_centre_s, INFINITY);
  member.standing = Standing::kJoined;
  member.pose_in_doubt = member.offset_in_doubt = false;
  return true;
}

// A rig at rest cannot be aligned, but gravity still shows a remount.
bool Estimator::RejoinIfTilted(Second& second, int imu, int reference) {
  const auto mean_force = [&](int n) {
    const Frames frames = FormFrames(second.tracks[n].history(),
                                     window_.estimate()[n].Map(centre_s()),
                                     centre_s(), kFramesPerSecond);
    const bool whole = std::ranges::count(frames.valid, 0) == 0;
    return whole
               ? Vec3(
                     frames.values.middleCols<3>(kForceColumn).colwise().mean())
               : Vec3::Zero();
  };
  if (centre_s() < members_[imu].since_s + 1) return false;
  const Vec3 from = mean_force(imu), to = mean_force(reference);
  if (std::abs(from.norm() / kGravityMS2 - 1) > 0.1 ||
      std::abs(to.norm() / kGravityMS2 - 1) > 0.1)
    return false;
  const Vec3 axis = from.cross(to).norm() > 1e-6 ? from.cross(to).normalized()
                                                 : from.unitOrthogonal();
  const double angle = std::atan2(from.cross(to).norm(), from.dot(to));
  if (angle < kSmallestTiltRad) return false;
  return Rejoin(second, imu, reference,
                {.verdict = Verdict::kAligned, .rotation = Exp(angle * axis)});
}

void Estimator::LetGo(std::span<const Track> tracks, int imu, double position_m,
                      double orientation_rad, double keep_s) {
  window_.Loosen(imu, Vec3::Constant(position_m), orientation_rad);
  window_.SetUsable(imu, false, -INFINITY, centre_s() - keep_s);
  window_.Resolve(tracks);
}

void Estimator::Shift(std::span<const Track> tracks, int imu,
                      const Vec3& shift_m, const Vec3& stddev_m) {
  ImuState shifted = window_.estimate()[imu];
  shifted.position_m += shift_m;
  window_.Loosen(imu, stddev_m, 0);
  window_.Place(imu, shifted, shifted);
  window_.SetUsable(imu, false, -INFINITY, INFINITY);
  window_.Resolve(tracks);
}

std::vector<double> Estimator::NextOffsetsS() const {
  std::vector<double> offsets_s;
  for (const ImuState& imu : window_.estimate())
    offsets_s.push_back(imu.knot.offset_s + imu.knot.skew * (kKnotDelayS + 1));
  return offsets_s;
}

void Member::Serialize(Archive& archive) {
  archive(standing, since_s, verdict, reference, rate_ratio, failures,
          misfits_in_a_row, clock_event_s, pose_in_doubt, offset_in_doubt,
          not_rigid);
  if (archive.version() >= 2) return archive(stepped_s, small_jump_s);
  stepped_s = clock_event_s;
}

}  // namespace rigcal
