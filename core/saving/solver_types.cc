#include "rigcal/core/saving/solver_types.h"

#include "rigcal/core/model/kinds.h"

namespace rigcal {

// Found by Archive through argument-dependent lookup, which does not reach into
// an unnamed namespace.
static void Serialize(Archive& archive, Block& block) {
  archive(block.key, block.held);
}

static void Serialize(Archive& archive, Jump& jump) {
  archive(jump.keys, jump.mean, jump.root);
}

void Serialize(Archive& archive, Key& key) {
  std::string kind(key.kind == nullptr ? "" : key.kind->name);
  archive(key.owner, kind);
  key.kind = KindNamed(kind);
  if (key.kind != nullptr) return;
  archive.Fail();
  key.kind = AllKinds().data();
}

void Serialize(Archive& archive, Layout& layout) {
  std::vector<Block> blocks = layout.blocks();
  archive(blocks);
  layout = Layout(std::move(blocks));
}

void Serialize(Archive& archive, PackedBelief& belief) {
  archive(belief.point, belief.pull, belief.upper);
}

void Serialize(Archive& archive, Window::Stage& stage) {
  archive(stage.values, stage.jumps);
}

}  // namespace rigcal
