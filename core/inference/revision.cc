#include "rigcal/core/inference/revision.h"

#include <algorithm>

#include "rigcal/core/inference/rest.h"
#include "rigcal/core/inference/segment.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/math/symmetric.h"

namespace rigcal {
namespace {

using enum Unknown;

// Forgetting this many times an estimated error covers the true one.
constexpr double kForgetFactor = 3;
// Twice what the check against gravity needs.
constexpr double kGrossGain = 0.28;
// No bias jumps by this many times its prior.
constexpr double kImplausiblePriors = 7;

Revision Step(const Explanation& step, const Layout& layout, Span window) {
  const Kind& first = *step.keys[0].kind;
  if (first.walks && step.size.norm() > kImplausiblePriors * first.prior)
    return Lose(step.imu, window.newest_s);
  Revision revision{.imu = step.imu};
  // A recent step is solved again from its samples. The evidence for an older
  // one has left the window, and is too precious to discard.
  const bool recent = step.onset_s > window.oldest_s;
  revision.onset_s = recent ? step.onset_s : window.newest_s;
  if (!first.walks) {
    revision.explains_from_s = -INFINITY;
    // The segments around it fit neither side.
    if (recent) revision.uses = {{false, step.onset_s - 1, step.onset_s}};
  }
  int at = 0;
  for (const Key& key : step.keys) {
    const int size = key.kind->size;
    const Eigen::VectorXd error = step.size.segment(at, size);
    Eigen::MatrixXd covariance = step.covariance.block(at, at, size, size);
    at += size;
    if (recent)
      covariance.diagonal().array() += Square(kForgetFactor * error.norm());
    const Eigen::VectorXd mean = recent ? Eigen::VectorXd::Zero(size) : error;
    const Eigen::MatrixXd root = RootOf(covariance);
    if (step.cause == Cause::kMoved) {
      revision.Move(key, mean, root);
    } else {
      if (!layout.IsFree(key)) revision.freed.push_back(key);
      revision.jumps.push_back({{key}, mean, root});
    }
  }
  return revision;
}

// The sensors' new gain or delay is learnt from the samples since the onset.
Revision Change(const Explanation& change, Span window) {
  const Unknown id = KindOf(change.keys[0]).id;
  // Gravity will name it and keep the IMU out, so its samples only have to go.
  if (id == kAccelGain && change.size[0] > -1 &&
      std::abs(std::log1p(change.size[0])) > kGrossGain)
    return {.imu = change.imu,
            .uses = {{false, change.onset_s - 1}},
            .explains_from_s = -INFINITY};
  const bool recent = change.onset_s > window.oldest_s;
  Revision revision{.imu = change.imu,
                    .freed = change.keys,
                    .onset_s = recent ? change.onset_s : window.oldest_s,
                    .explains_from_s = -INFINITY};
  if (recent) revision.uses = {{false, change.onset_s - 1, change.onset_s}};
  const double size = std::abs(change.size[0]);
  revision.jumps = {{change.keys, change.size,
                     Eigen::MatrixXd::Constant(1, 1, kForgetFactor * size)}};
  if (id == kAccelOffset) return revision;
  // The bias changes with the gain, and may have taken up gravity's share.
  const Unknown bias = id == kAccelGain ? kAccelBias : kGyroBias;
  for (const Key& key : change.keys) {
    revision.jumps.push_back(
        JumpOf(KeyOf(bias, key.owner),
               size * (id == kAccelGain ? kGravityMS2 : KindOf(bias).prior)));
    // The arm has taken up some of it by now, which is no move. In metres.
    if (!recent)
      revision.jumps.push_back(
          JumpOf(KeyOf(kPosition, key.owner), kForgetFactor * size));
  }
  return revision;
}

// An IMU that was knocked askew may have shifted too, where that is not seen.
bool IsAskew(const RigConfig& config, const Explanation& step) {
  return Changed(step.keys[0]).kind == &KindOf(kOrientation) &&
         step.size.norm() > config.drift_thresholds.orientation_rad;
}

Revision Adopt(const RigConfig& config, const Explanation& change,
               const Layout& layout) {
  Revision revision{
      .imu = change.imu, .adopted = change.keys, .explains_from_s = -INFINITY};
  const Key shift = KeyOf(kTripShift, change.keys[0].owner);
  if (IsAskew(config, change) && layout.Find(shift))
    revision.adopted.push_back(shift);
  for (const Key& key : revision.adopted) {
    revision.freed.push_back(key);
    revision.freed.push_back(Changed(key));
    if (change.cause == Cause::kMoved)
      revision.freed.push_back(BookOf(Changed(key)));
  }
  return revision;
}

Revision Free(const Explanation& wrong, const Layout& layout) {
  Revision revision{.imu = wrong.imu,
                    .freed = wrong.keys,
                    .guesses = wrong.guesses,
                    .explains_from_s = -INFINITY};
  // Of a block that it carried, the window knows all that the data said, to
  // first order.
  const double linear = KindOf(wrong.keys[0]).linear;
  double unknown = 1;
  if (layout.Find(wrong.keys[0]) != nullptr) {
    if (linear == 0) return revision;
    unknown =
        std::min(wrong.size.norm() / linear * KindOf(kOrientation).linear, 1.0);
  }
  revision.forgotten.emplace_back(wrong.keys[0],
                                  kForgetFactor * unknown * wrong.size.norm());
  int at = 0;
  for (const Key& key : wrong.keys) {
    revision.guesses.emplace_back(key, wrong.size.segment(at, key.kind->size));
    at += key.kind->size;
  }
  for (const auto& [key, effect] : wrong.effects)
    revision.forgotten.emplace_back(key, kForgetFactor * unknown * effect);
  return revision;
}

}  // namespace

void Revision::Move(const Key& key, Eigen::VectorXd mean,
                    Eigen::MatrixXd root) {
  freed.push_back(BookOf(key));
  jumps.push_back({{key, BookOf(key)}, std::move(mean), std::move(root)});
}

Key BookOf(const Key& key) {
  return KeyOf(KindOf(key).id == kPosition ? kShift : kTurn, key.owner);
}

Revision RevisionFor(const RigConfig& config, const Explanation& explanation,
                     std::span<const Explanation> rivals, const Layout& layout,
                     Span window) {
  if (explanation.cause == Cause::kStrayed)
    return Lose(explanation.imu, explanation.onset_s);
  if (KindOf(explanation.keys[0]).life.change_of)
    return Adopt(config, explanation, layout);
  if (explanation.cause == Cause::kHeldWrong) return Free(explanation, layout);
  if (explanation.cause == Cause::kSensorChanged)
    return Change(explanation, window);
  const bool askew = IsAskew(config, explanation);
  for (const Explanation& rival : rivals) {
    if (askew && rival.imu == explanation.imu && rival.keys.size() == 2)
      return Step(rival, layout, window);
  }
  return Step(explanation, layout, window);
}

Revision Lose(int imu, double since_s) {
  return {.imu = imu,
          .standing = Standing::kLost,
          .uses = {{false, since_s - kSegmentsOfAnEvent}},
          .onset_s = since_s,
          .explains_from_s = since_s - kSegmentsOfAnEvent};
}

Revision Rebase(const std::string& imu_id) {
  return {.removed = {KeyOf(kShift, imu_id), KeyOf(kTurn, imu_id)}};
}

}  // namespace rigcal
