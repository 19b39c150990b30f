#include "rigcal/core/saving/validation.h"

#include <algorithm>
#include <cmath>

#include "rigcal/core/model/priors.h"
#include "rigcal/core/saving/envelope.h"
#include "rigcal/core/saving/knowledge.h"
#include "rigcal/core/saving/public_types.h"

namespace rigcal {
namespace {

using enum Unknown;

// The estimator gives up long before a block is this many priors from zero.
constexpr double kMostPriors = 2000;

bool IsOfRig(const RigConfig& config, const Estimate& estimate) {
  return HasName(estimate.health.state) &&
         std::ranges::equal(estimate.imus, config.imus, {},
                            &ImuEstimate::imu_id, &ImuConfig::id);
}

bool IsCount(int count) { return count >= 0 && count < INT32_MAX; }

bool AreInRange(const Layout& layout, const Eigen::VectorXd& values) {
  return values.allFinite() &&
         std::ranges::all_of(layout.blocks(), [&](const Block& block) {
           const UnknownKind& kind = KindOf(block.key);
           const double size = block.Of(values).norm();
           if (kind.id == kOffset) return IsTime(size);
           // Absurd samples may take these anywhere.
           return kind.id == kPosition || kind.id == kAccelBias ||
                  kind.id == kGyroBias || kind.start == Start::kAbsent ||
                  size < kMostPriors * kind.prior;
         });
}

bool IsSound(const Learnt& learnt) {
  const Belief& belief = learnt.belief;
  if (!IsTime(learnt.time_s) || !AreInRange(learnt.layout, belief.point) ||
      !belief.cost.information.allFinite() || !belief.cost.pull.allFinite())
    return false;
  const std::optional<Minimum> minimum = belief.Minimize(learnt.layout);
  return minimum &&
         AreInRange(learnt.layout,
                    learnt.layout.Retract(belief.point, minimum->change));
}

bool IsSound(const Knowledge& knowledge, int imu) {
  const Learnt& learnt = knowledge.learnt;
  const Member& member = learnt.members[imu];
  const Dispersion::Record& dispersion = learnt.dispersions[imu];
  const bool waiting = member.standing == Standing::kWaiting;
  return (waiting || member.standing == Standing::kJoined ||
          member.standing == Standing::kLost) &&
         (knowledge.started() ? !waiting || imu != learnt.anchor : waiting) &&
         member.reference >= 0 &&
         member.reference < std::ssize(learnt.members) &&
         IsCount(member.failures) &&
         (member.since_s == -INFINITY || IsTime(member.since_s)) &&
         member.clock_doubt_s >= 0 && IsTime(member.clock_doubt_s) &&
         dispersion.chi2.minCoeff() >= 0 &&
         dispersion.freedom.minCoeff() >= 0 && dispersion.lively_s >= 0 &&
         learnt.noise_levels[imu].allFinite() &&
         learnt.noise_levels[imu].minCoeff() > 0;
}

// The timeline steps through every second up to a sample, so none may lie
// further than `reach_s` ahead of the local time now_s, or of a jump.
bool IsSound(const LastingInput& input, double now_s, double reach_s) {
  int64_t origin_ns = input.origin_ns;
  double end_s = now_s + reach_s;
  for (const QueuedSample& sample : input.queued) {
    if (sample.after_jump) {
      origin_ns = sample.stamp_ns;
      end_s = reach_s;
    }
    if (SecondsBetween(origin_ns, sample.stamp_ns) > end_s) return false;
  }
  for (const QueuedSample& sample : input.last) {
    if (SecondsBetween(origin_ns, sample.stamp_ns) > end_s) return false;
  }
  const auto reached = [&](double time_s) {
    return IsTime(time_s) && time_s < now_s + reach_s;
  };
  for (const InputMonitor::Recent& recent :
       {input.samples, input.gaps, input.clipped, input.dropped, input.steps}) {
    if (!IsCount(recent.quiet_s)) return false;
  }
  return reached(input.last_s) &&
         std::ranges::all_of(input.staged.readings, reached,
                             &TimedReading::time_s) &&
         std::abs(input.interval_s) < reach_s &&
         std::abs(input.interval_spread_s) < reach_s &&
         input.stuck_channel < kChannels;
}

}  // namespace

bool IsEssential(const Key& key) {
  const Unknown id = KindOf(key).id;
  return id == kPosition || id == kOrientation || id == kMisalignment ||
         id == kOffset || id == kAccelBias || id == kGyroBias;
}

bool MayBeHeld(const RigConfig& config, const Key& key) {
  const Start start = KindOf(key).start;
  return start == Start::kHeld || start == Start::kAudited ||
         KindOf(key).life.change_of ||
         (ImuOf(config, key) >= 0 && IsStated(config, key));
}

bool IsSound(const RigConfig& config, const Layout& layout) {
  for (const Block& block : layout.blocks()) {
    const bool owned = KindOf(block.key).of_rig ? block.key.owner.empty()
                                                : ImuOf(config, block.key) >= 0;
    if (!owned || layout.Find(block.key) != &block ||
        (block.held && !MayBeHeld(config, block.key)))
      return false;
  }
  const Layout initial = InitialLayout(config, 0);
  // The anchor has no skew, and the audit no gains.
  return std::ranges::all_of(initial.blocks(), [&](const Block& block) {
    return KindOf(block.key).id == kSkew || KindOf(block.key).sums_steps() ||
           layout.Find(block.key) != nullptr;
  });
}

absl::Status Validate(const Knowledge& knowledge) {
  const RigConfig& config = knowledge.config;
  const Learnt& learnt = knowledge.learnt;
  if (!IsOfRig(config, knowledge.estimate) ||
      !IsOfRig(config,
               knowledge.accepted.estimate.value_or(knowledge.estimate)))
    return Unsound("an estimate is not of its rig");
  if (const auto& inherited = knowledge.accepted.inherited.accepted;
      inherited &&
      (knowledge.accepted.estimate || !HasName(inherited->health.state) ||
       inherited->imus.empty()))
    return Unsound("the calibration that it inherited is none");
  if (knowledge.started() &&
      !(IsSound(config, learnt.layout) && IsSound(learnt)))
    return Unsound("what it has learnt is no proper distribution");
  const auto now_s = static_cast<double>(knowledge.second);
  if (now_s < 0 || !IsTime(now_s)) return Unsound("its time is out of range");

  // Each sample may follow the longest gap that is no jump.
  double reach_s = kLongMemory * kLongestBlindJumpS;
  for (const LastingInput& input : knowledge.inputs)
    reach_s += static_cast<double>(input.queued.size()) * kLongestBlindJumpS;
  const Trips& trips = knowledge.trips;
  if (trips.first_second < 0 || trips.first_second > knowledge.second)
    return Unsound("its trip begins at no time that it has known");
  for (int n = 0; n < std::ssize(config.imus); ++n) {
    if (!IsSound(knowledge, n))
      return Unsound("an IMU's standing or noise is out of range");
    const double offset_s = learnt.layout.ValueOf(
        KeyOf(kOffset, config.imus[n].id), learnt.belief.point)[0];
    if (!IsSound(knowledge.inputs[n], now_s - offset_s, reach_s))
      return Unsound("an IMU's samples do not fit its clock");
  }
  return absl::OkStatus();
}

}  // namespace rigcal
