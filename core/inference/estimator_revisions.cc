// How revisions are carried out.
#include <algorithm>
#include <iterator>

#include "rigcal/core/inference/estimator.h"
#include "rigcal/core/model/priors.h"

namespace rigcal {

using enum Unknown;

void Estimator::Apply(const RigConfig& config, const Revision& revision) {
  if (revision.standing) {
    const bool starts = !started();
    if (!roster_.SetStanding(revision, centre_s() + kSegmentDelayS)) return;
    if (starts) {
      const Layout layout = InitialLayout(config, revision.imu);
      window_ = Window(
          layout,
          PriorAt(config, layout, NominalValues(config, layout, revision.imu),
                  revision.imu),
          std::min<int>(std::ssize(segments_), 2 * Window::kStride - 1));
      audit_ = Audit(config, window_, revision.imu);
    }
  }
  for (const Revision::Use& use : revision.uses) {
    for (Segment& segment : segments_) {
      if (segment.centre_s < use.from_s || segment.centre_s > use.to_s)
        continue;
      for (int n = 0; n < std::ssize(segment.imus); ++n) {
        if (revision.imu >= 0 && n != revision.imu) continue;
        segment.imus[n].usable = use.usable;
        if (!use.usable) segment.imus[n].residuals = {};
      }
    }
    window_.Reopen();
  }

  const bool forgets_all =
      !revision.forgotten.empty() && !layout().Find(revision.freed[0]);
  if (!revision.forgotten.empty()) Forget(config, revision);
  if (!revision.freed.empty() || !revision.removed.empty()) {
    const Layout before = layout();
    window_.Rearrange(With(config, before, revision.freed, revision.removed));
    if (!revision.freed.empty() &&
        MeanScaleConstraint(config, before, kAccelScale).empty())
      window_.Constrain(MeanScaleConstraint(config, layout(), kAccelScale));
    if (!revision.freed.empty()) window_.Reopen();
  }
  std::vector<Jump> jumps = Adopt(config, revision);
  std::ranges::copy(revision.jumps, std::back_inserter(jumps));
  for (const auto& [key, value] : revision.guesses) window_.Guess(key, value);
  const int age = static_cast<int>(std::clamp(
      centre_s() - revision.onset_s + 0.01, 0.0, 2.0 * Window::kStride));
  for (const Jump& jump : revision.jumps) {
    window_.Add(jump, age);
    if (KindOf(jump.keys[0]).id == kAccelBias) roster_.NoteBiasJump(centre_s());
  }

  // The audit has taken in seconds that a sensor's change has spoilt.
  const bool spoilt =
      (revision.imu < 0 && !revision.uses.empty()) ||
      std::ranges::any_of(revision.freed, [](const Key& key) {
        return KindOf(key).id == kAccelGain || KindOf(key).id == kGyroGain;
      });
  if (revision.forgotten.empty() && !spoilt) {
    audit_.Follow(config, layout(), jumps);
  } else {
    audit_ = Audit(config, window_, roster_.anchor());
  }
  // What came before an acceptance is no move away from it.
  if (!revision.removed.empty()) steps_.Erase(-INFINITY);
  if (revision.explains_from_s == INFINITY) return;
  steps_.Erase(revision.explains_from_s);
  dispersion_.ForgetRecent();
  for (int n = 0; n < std::ssize(state_); ++n) {
    if (forgets_all ||
        (n == revision.imu && revision.standing &&
         std::ranges::count(revision.freed, KeyOf(kShift, config.imus[n].id)) >
             0))
      dispersion_.Unprove(n);
  }
  seconds_since_revision_ = 0;
}

// Returns the jumps that it amounts to.
std::vector<Jump> Estimator::Adopt(const RigConfig& config,
                                   const Revision& revision) {
  std::vector<Jump> jumps;
  for (const Key& change : revision.adopted) {
    const Key key = Changed(change);
    window_.Absorb(key, change);
    if (!KindOf(key).life.of_unit) window_.Absorb(BookOf(key), change);
    jumps.push_back(JumpOf(key, change.kind->prior));
  }
  if (!jumps.empty())
    window_.Rearrange(With(config, layout(), {}, revision.adopted));
  return jumps;
}

void Estimator::Forget(const RigConfig& config, const Revision& revision) {
  Eigen::VectorXd stddevs = Eigen::VectorXd::Zero(layout().size());
  for (const auto& [key, stddev] : revision.forgotten) {
    const Block* block = layout().Find(key);
    if (block == nullptr || KindOf(key).sums_steps()) continue;
    block->Of(stddevs).setConstant(stddev);
  }
  window_.Forget(stddevs,
                 Gauges(config, layout(), window_.values(), roster_.anchor()));
  // What has left the window was fitted to the wrong model.
  for (auto old = segments_.rbegin() + window_.size(); old != segments_.rend();
       ++old) {
    for (SegmentImu& imu : old->imus) imu.residuals = {};
  }
}

}  // namespace rigcal
