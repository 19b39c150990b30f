// What time and trips do to an estimator's blocks.
#include <algorithm>
#include <cmath>
#include <iterator>

#include "rigcal/core/inference/estimator.h"
#include "rigcal/core/model/priors.h"

namespace rigcal {
namespace {

using enum Unknown;

// Mounts age. Each ten minutes they take a step of this size in metres and
// radians, which also bounds the information over years.
constexpr double kAgingStep = 3e-6;
// That is also about how long a sensor takes to warm up.
constexpr int kWarmUpS = 600;
constexpr int kWarmUpSteps = 10;

// What a young rig's poses are less sure by than its window thinks. A better
// trip must be able to correct them by so much without that being a move. Later
// on, that would let a pose creep unseen.
Eigen::VectorXd Unproven(const RigConfig& config, const Window& window,
                         const Dispersion& dispersion) {
  const Layout& layout = window.layout();
  Eigen::VectorXd stddevs = Eigen::VectorXd::Zero(layout.size());
  const std::optional<Minimum> minimum = window.belief().Minimize(layout);
  if (!minimum) return stddevs;
  const std::vector<RelativeImu> imus = RelativeToBase(
      config, layout, window.values(), {*minimum, dispersion, {}}, 0);
  for (int n = 1; n < std::ssize(imus); ++n) {
    const double lively_s = dispersion.record(n).lively_s;
    if (lively_s > 2 * kLongMemory) continue;
    const Vec6 excess = (imus[n].pose_covariance - imus[n].model_covariance)
                            .diagonal()
                            .cwiseMax(0)
                            .cwiseSqrt();
    // What is blind has nothing to lose.
    const Vec6 seen = (excess.array() < kLargestStep).select(excess, 0);
    const std::string& id = config.imus[n].id;
    layout.Find(KeyOf(kPosition, id))->Of(stddevs) = seen.head<3>();
    layout.Find(KeyOf(kOrientation, id))->Of(stddevs) = seen.tail<3>();
  }
  return stddevs;
}

}  // namespace

// Returns the jumps into the trip's first stage.
std::vector<Jump> Estimator::BeginTrip(const Second& second) {
  const RigConfig& config = second.config;
  roster_.BeginTrip(second.trip_start_s);
  for (Segment& segment : segments_) {
    segment = {.centre_s = segment.centre_s,
               .imus = std::vector<SegmentImu>(config.imus.size()),
               .motion = {},
               .held_mean = {}};
  }
  if (!started()) return {};

  // A trip that was too short to decide leaves its evidence to the next.
  if (!rest_.suspicious()) EndRestTest(config);
  rest_ = {};
  std::vector<Key> changes;
  for (int n = 0; n < std::ssize(config.imus); ++n) {
    if (member(n).rested)
      std::ranges::move(ChangesOf(config, config.imus[n].id),
                        std::back_inserter(changes));
  }
  window_.Close();
  window_.Forget(Unproven(config, window_, dispersion_),
                 Gauges(config, layout(), window_.values(), roster_.anchor()));
  AllowForWarmth(config);
  window_.Rearrange(WithHeld(layout(), changes));

  std::vector<Jump> jumps;
  for (const Block& block : layout().blocks()) {
    const UnknownKind& kind = KindOf(block.key);
    if (kind.id == kOffset) {
      // How far that is off, alignment will tell.
      const SensorMap& map = state_[ImuOf(config, block.key)].map;
      jumps.push_back(
          JumpOf(block.key, 0,
                 Eigen::VectorXd::Constant(1, -map.offset_s - map.skew)));
    }
    // A range that was set wrongly may be right again. If not, alignment tells.
    const double gain = window_.values()[block.column];
    if (kind.sums_steps() && kind.life.of_unit && std::abs(gain) > kLargestStep)
      jumps.push_back(
          JumpOf(block.key, kind.feigned, Eigen::VectorXd::Constant(1, -gain)));
    if (block.held || kind.life.restart == 0) continue;
    jumps.push_back(JumpOf(block.key, kind.life.restart));
    // What all biases share is hardly seen, and must not wander off over years.
    if (!kind.walks || block.key.owner != config.imus[roster_.anchor()].id ||
        kind.id == kSkew)
      continue;
    for (int i = 0; i < kind.size; ++i)
      window_.Constrain({{block.column + i, 1 / kind.prior}});
  }
  return jumps;
}

// One trip may be at the temperature that a scale was stated for, but not all.
void Estimator::AllowForWarmth(const RigConfig& config) {
  std::vector<Key> warmths;
  for (const ImuConfig& imu : config.imus) {
    for (const auto& [scale, warmth] : {std::pair(kAccelScale, kAccelWarmth),
                                        std::pair(kGyroScale, kGyroWarmth)}) {
      if (!layout().IsFree(KeyOf(scale, imu.id)) &&
          !layout().Find(KeyOf(warmth, imu.id)))
        warmths.push_back(KeyOf(warmth, imu.id));
    }
  }
  if (warmths.empty()) return;
  // So the first was not that sure either.
  const double share = KindOf(kAccelWarmth).prior;
  Eigen::VectorXd stddevs = Eigen::VectorXd::Zero(layout().size());
  for (const Key& key : warmths) {
    const Block& position = *layout().Find(KeyOf(kPosition, key.owner));
    position.Of(stddevs) = share * position.Of(window_.values()).cwiseAbs();
    if (const Block* turn = layout().Find(KeyOf(kMisalignment, key.owner)))
      turn->Of(stddevs).setConstant(share);
  }
  window_.Forget(stddevs,
                 Gauges(config, layout(), window_.values(), roster_.anchor()));
  window_.Rearrange(With(config, layout(), warmths));
}

std::vector<Jump> Estimator::Aging(const Second& second) const {
  std::vector<Jump> jumps;
  const auto trip_s = static_cast<int64_t>(second.now_s - second.trip_start_s);
  const bool ages = static_cast<int64_t>(second.now_s) % kWarmUpS == 0;
  const bool warms = trip_s % (kWarmUpS / kWarmUpSteps) == 0;
  if (!ages && !warms) return jumps;
  // A scale goes as far as a power cycle took it, ever more slowly.
  const double share =
      2 / std::hypot(kWarmUpSteps,
                     kWarmUpSteps * static_cast<double>(trip_s) / kWarmUpS);
  for (const Block& block : layout().blocks()) {
    const UnknownKind& kind = KindOf(block.key);
    if (ages && (kind.id == kPosition || kind.id == kOrientation))
      jumps.push_back(JumpOf(block.key, kAgingStep));
    if (warms && !block.held && !kind.walks && kind.life.restart > 0)
      jumps.push_back(JumpOf(block.key, share * kind.life.restart));
  }
  return jumps;
}

// What has not been shown to have changed has stayed.
void Estimator::EndRestTest(const RigConfig& config) {
  std::vector<Key> changes;
  for (const Block* block : ChangesIn(layout())) changes.push_back(block->key);
  if (!changes.empty()) window_.Rearrange(With(config, layout(), {}, changes));
  rest_ = {};
}

// Adds its explanation to `steps`, and takes out the moves that it knows
// better.
RestReview Estimator::ReviewRest(const Second& second, const Solution& solution,
                                 std::vector<Explanation>& steps) {
  if (rest_.seconds() == 0 || ChangesIn(layout()).empty()) return {};
  RestReview review =
      rest_.Review(second.config, layout(), solution, dispersion_);
  // A step that has left the window would be applied as it was estimated, and
  // split a move that the test is about to prove.
  const bool pending = rest_.suspicious() && rest_.seconds() < kLongMemory;
  std::erase_if(steps, [&](const Explanation& step) {
    const bool covered =
        rest_.Covers(step.onset_s) ||
        (pending && step.onset_s < centre_s() - window_.size());
    return step.cause == Cause::kMoved &&
           (review.unit_in_doubt ||
            (covered && layout().Find(KeyOf(kTripTurn, step.keys[0].owner))));
  });
  // One that is about to join may tell which of the others it was.
  bool awaited = false;
  for (int n = 0; n < std::ssize(state_); ++n)
    awaited |= member(n).rested && second.conditions[n].sound;
  if (review.explanation && !(awaited && rest_.seconds() < kHistoryS))
    steps.push_back(*review.explanation);
  return review;
}

}  // namespace rigcal
