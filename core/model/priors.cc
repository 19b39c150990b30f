#include "rigcal/core/model/priors.h"

#include <algorithm>
#include <utility>

namespace rigcal {
namespace {

using enum Unknown;

// The standard deviation of what fixes the rig's frame, clock and scale.
double Exact() { return KindOf(kShift).prior; }

// Every block that the rig can have.
std::vector<Key> AllKeys(const RigConfig& config) {
  std::vector<Key> keys;
  for (const UnknownKind& kind : AllKinds()) {
    if (kind.id == kMisalignment && !config.estimate_gyro_misalignment)
      continue;
    if (kind.of_rig) keys.push_back({"", &kind});
    for (size_t n = 0; n < config.imus.size() && !kind.of_rig; ++n)
      keys.push_back({config.imus[n].id, &kind});
  }
  return keys;
}

Start StartOf(const RigConfig& config, const Key& key) {
  return IsStated(config, key) ? Start::kAudited : KindOf(key).start;
}

}  // namespace

bool IsStated(const RigConfig& config, const Key& key) {
  const Unknown id = KindOf(key).id;
  if (id == kAccelScale || id == kAccelShear)
    return config.imus[ImuOf(config, key)].accelerometer_scale.has_value();
  return (id == kGyroScale || id == kGyroShear) &&
         config.imus[ImuOf(config, key)].gyroscope_scale.has_value();
}

Layout InitialLayout(const RigConfig& config, int anchor) {
  std::vector<Block> blocks;
  for (Key& key : AllKeys(config)) {
    const Start start = StartOf(config, key);
    if ((start == Start::kFree || start == Start::kHeld) &&
        key != KeyOf(kSkew, config.imus[anchor].id))
      blocks.push_back({std::move(key), start == Start::kHeld});
  }
  return Layout(std::move(blocks));
}

Layout With(const RigConfig& config, const Layout& layout,
            const std::vector<Key>& freed, const std::vector<Key>& removed) {
  std::vector<Block> blocks;
  for (const Key& key : AllKeys(config)) {
    if (std::ranges::count(freed, key) > 0) {
      blocks.push_back({key});
    } else if (layout.Find(key) && std::ranges::count(removed, key) == 0) {
      blocks.push_back(*layout.Find(key));
    }
  }
  return Layout(std::move(blocks));
}

Layout WithHeld(const Layout& layout, const std::vector<Key>& held) {
  std::vector<Block> blocks = layout.blocks();
  for (const Key& key : held) {
    if (!layout.Find(key)) blocks.push_back({key, /*held=*/true});
  }
  return Layout(std::move(blocks));
}

Layout WithAudited(const RigConfig& config, const Layout& layout) {
  std::vector<Block> blocks = layout.blocks();
  std::erase_if(blocks, [](const Block& block) {
    const UnknownKind& kind = KindOf(block.key);
    return kind.start == Start::kAbsent || (block.held && kind.sums_steps());
  });
  for (Key& key : AllKeys(config)) {
    if (StartOf(config, key) == Start::kAudited && !layout.Find(key))
      blocks.push_back({std::move(key), /*held=*/true});
  }
  return Layout(std::move(blocks));
}

Eigen::VectorXd NominalValues(const RigConfig& config, const Layout& layout,
                              int anchor) {
  Eigen::VectorXd values = Eigen::VectorXd::Zero(layout.size());
  for (int n = 1; n < std::ssize(config.imus); ++n) {
    const ImuConfig& imu = config.imus[n];
    layout.Find(KeyOf(kOrientation, imu.id))->Of(values) =
        Log(ToEigen(imu.orientation.value_or(Quaternion())));
    // Nominal positions are relative to the base.
    if (anchor == 0)
      layout.Find(KeyOf(kPosition, imu.id))->Of(values) =
          ToEigen(imu.position_m.value_or(Vector3()));
  }
  return values;
}

std::vector<Direction> Gauges(const RigConfig& config, const Layout& layout,
                              const Eigen::VectorXd& values, int anchor) {
  const auto column = [&](Unknown id) {
    return layout.Find(KeyOf(id, config.imus[anchor].id))->column;
  };
  std::vector<Direction> gauges = {
      {{column(kOffset), 1 / Exact()}},
      MeanScaleConstraint(config, layout, kAccelScale)};
  const Mat3 rig_from_gyro =
      StateOf(config, layout, values, 0)[anchor].rig_from_gyro();
  for (int axis = 0; axis < 3; ++axis) {
    gauges.push_back({{column(kPosition) + axis, 1 / Exact()}});
    // The rig's axes are those of the anchor's gyro, not of its accelerometer.
    // The axis of a planar motion, along which lever arms are blind, then stays
    // put while the misalignment is being learnt.
    Direction& turn = gauges.emplace_back(
        1, std::pair(column(kOrientation) + axis, 1 / Exact()));
    for (int i = 0; i < 3 && config.estimate_gyro_misalignment; ++i)
      turn.emplace_back(column(kMisalignment) + i,
                        -rig_from_gyro(axis, i) / Exact());
  }
  return gauges;
}

Belief PriorAt(const RigConfig& config, const Layout& layout,
               const Eigen::VectorXd& values, int anchor) {
  Belief belief = Belief::Prior(layout);
  for (const Direction& gauge : Gauges(config, layout, values, anchor))
    belief.Constrain(gauge);
  for (int n = 1; n < std::ssize(config.imus) && anchor == 0; ++n) {
    const Block* position = layout.Find(KeyOf(kPosition, config.imus[n].id));
    for (int axis = 0; axis < 3 && config.imus[n].position_m; ++axis)
      belief.Constrain({{position->column + axis, 1 / kNominalPositionPriorM}});
  }
  belief.point = values;
  return belief;
}

Direction MeanScaleConstraint(const RigConfig& config, const Layout& layout,
                              Unknown scale) {
  Direction mean;
  for (const ImuConfig& imu : config.imus) {
    const Block* block = layout.Find(KeyOf(scale, imu.id));
    if (block == nullptr || block->held) return {};
    for (int i = 0; i < block->size(); ++i)
      mean.emplace_back(block->column + i,
                        1 / (Exact() * 3 * std::ssize(config.imus)));
  }
  return mean;
}

}  // namespace rigcal
