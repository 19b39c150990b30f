#include "rigcal/core/saving/solver_types.h"

#include <algorithm>

#include "rigcal/core/model/kinds.h"
#include "rigcal/core/saving/validation.h"

namespace rigcal {

// Found by Archive through argument-dependent lookup, which does not reach into
// an unnamed namespace.
static void Serialize(Archive& archive, Block& block) {
  archive(block.key, block.held);
}

static void Serialize(Archive& archive, Jump& jump) {
  archive(jump.keys, jump.mean, jump.root);
  archive.Require(!jump.keys.empty());
  for (const Key& key : jump.keys)
    archive.Require(jump.mean.size() == key.kind->size &&
                    jump.root.rows() == key.kind->size);
}

void Serialize(Archive& archive, Key& key) {
  std::string name(key.kind == nullptr ? "" : key.kind->name);
  archive(key.owner, name);
  if (!archive.reading()) return;
  const Kind* const kind = KindNamed(name);
  archive.Require(kind != nullptr);
  key.kind = kind == nullptr ? AllKinds().data() : kind;
}

void Serialize(Archive& archive, Layout& layout) {
  std::vector<Block> blocks = layout.blocks();
  archive(blocks);
  if (!archive.reading()) return;
  layout = Layout(std::move(blocks));
  archive.Require(layout.size() == 0 ||
                  IsSound(archive.known().config, layout));
}

void Serialize(Archive& archive, PackedBelief& belief) {
  const Eigen::VectorXd& known = archive.known().information;
  bool is_known = known.size() > 0 && belief.upper.size() == known.size() &&
                  belief.upper == known;
  archive(belief.point, belief.pull, is_known);
  if (!is_known) {
    archive(belief.upper);
  } else if (archive.reading()) {
    belief.upper = known;
  }
  const Eigen::Index size = belief.point.size();
  archive.Require(belief.pull.size() == size &&
                  belief.upper.size() == size * (size + kLanes) / 2);
}

void Serialize(Archive& archive, Window::Stage& stage) {
  archive(stage.values, stage.jumps);
}

}  // namespace rigcal
