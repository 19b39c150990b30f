#include "rigcal/core/saving/migration.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "rigcal/core/saving/envelope.h"
#include "rigcal/core/saving/old_belief.h"
#include "rigcal/core/saving/old_moves.h"
#include "rigcal/core/saving/old_state.h"

namespace rigcal {
namespace {

Member MemberOf(const OldMember& old) {
  return {.standing = static_cast<Standing>(old.standing),
          .since_s = old.since_s,
          .verdict = static_cast<Verdict>(old.verdict),
          .reference = old.reference,
          .rate_ratio = old.rate_ratio,
          .failures = old.failures,
          .pose_in_doubt = old.pose_in_doubt,
          .not_rigid = old.not_rigid,
          .clock_event_s = old.clock_event_s,
          .stepped_s = old.stepped_s,
          .clock_doubt_s = old.offset_in_doubt ? KindOf(Unknown::kOffset).prior
                                               : old.small_jump_s};
}

void MigrateLearnt(const OldState& old, Learnt& learnt) {
  for (size_t n = 0; n < old.imus.size(); ++n) {
    const OldImu& imu = old.imus[n];
    learnt.members[n] = MemberOf(imu.member);
    if (!old.started) learnt.members[n].standing = Standing::kWaiting;
    learnt.dispersions[n] = {imu.chi2, imu.freedom, imu.lively_s};
    if (std::ssize(imu.noise_levels) == learnt.noise_levels[n].size())
      std::ranges::copy(imu.noise_levels, learnt.noise_levels[n].data());
  }
  if (!old.started) return;
  learnt.time_s = old.time_s;
  learnt.anchor = old.anchor;
  // What was accepted had been checked for a scale that all gyros share.
  learnt.audited = old.accepted.has_value();
  MigrateBelief(old, learnt);
  BookOldMoves(old, learnt);
}

Accepted AcceptedOf(const OldState& old) {
  Accepted accepted{old.accepted, old.provisional, old.calibrated, {}};
  for (int n = 0; n < std::ssize(old.imus); ++n) {
    const OldImu& imu = old.imus[n];
    const bool watched = imu.moved || WasWatched(old, n);
    accepted.imus.push_back({watched, imu.watchable, imu.moved, imu.drift});
    // The old estimator had begun again, so nothing relates it to the
    // reference.
    accepted.provisional |= imu.reference && !watched;
    accepted.imus[0].watched |= watched;
  }
  return accepted;
}

}  // namespace

absl::StatusOr<Knowledge> Migrate(uint32_t version, std::string_view contents) {
  std::optional<OldState> old = ReadOldState(version, contents);
  if (!old) return Unsound("it does not have the layout of its format version");
  Knowledge knowledge = Knowledge::Blank(old->config);
  knowledge.estimate = std::move(old->estimate);
  knowledge.second = old->second;
  for (size_t n = 0; n < old->imus.size(); ++n)
    knowledge.inputs[n] = std::move(old->imus[n].input);
  MigrateLearnt(*old, knowledge.learnt);
  knowledge.accepted = AcceptedOf(*old);
  return knowledge;
}

}  // namespace rigcal
