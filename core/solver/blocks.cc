#include "rigcal/core/solver/blocks.h"

#include <algorithm>
#include <utility>

#include "rigcal/core/math/rotation.h"
#include "rigcal/core/math/simd.h"

namespace rigcal {

Layout::Layout(std::vector<Block> blocks) : blocks_(std::move(blocks)) {
  std::ranges::stable_sort(blocks_, {}, [](const Block& block) {
    return std::pair(block.held, !block.key.kind->walks);
  });
  for (Block& block : blocks_) {
    block.column = block.held ? std::max(size_, free_size_) : size_;
    size_ = block.column + block.size();
    if (block.held) continue;
    free_size_ = PadToLanes(size_);
    if (block.key.kind->walks) walking_size_ = size_;
  }
  size_ = PadToLanes(size_);
}

const Block* Layout::Find(const Key& key) const {
  const auto found = std::ranges::find(blocks_, key, &Block::key);
  return found == blocks_.end() ? nullptr : &*found;
}

const Block* Layout::RateOf(const Block& block) const {
  if (block.key.kind->rate.empty()) return nullptr;
  for (const Block& other : blocks_) {
    if (other.key.kind->name == block.key.kind->rate &&
        other.key.owner == block.key.owner)
      return &other;
  }
  return nullptr;
}

bool Layout::IsFree(const Key& key) const {
  const Block* block = Find(key);
  return block != nullptr && !block->held;
}

Eigen::VectorXd Layout::ValueOf(const Key& key,
                                const Eigen::VectorXd& values) const {
  const Block* block = Find(key);
  if (block == nullptr) return Eigen::VectorXd::Zero(key.kind->size);
  return block->Of(values);
}

Eigen::VectorXd Layout::From(const Layout& other,
                             const Eigen::VectorXd& values) const {
  Eigen::VectorXd here = Eigen::VectorXd::Zero(size_);
  for (const Block& block : blocks_) {
    if (const Block* there = other.Find(block.key))
      block.Of(here) = there->Of(values);
  }
  return here;
}

Eigen::VectorXd Layout::Retract(const Eigen::VectorXd& values,
                                const Eigen::VectorXd& change) const {
  Eigen::VectorXd moved = values + change;
  for (const Block& block : blocks_) {
    if (block.key.kind->rotation && !block.Of(change).isZero(0))
      block.Of(moved) = Compose(block.Of(change), block.Of(values));
  }
  return moved;
}

Eigen::VectorXd Layout::Difference(const Eigen::VectorXd& from,
                                   const Eigen::VectorXd& to) const {
  Eigen::VectorXd change = to - from;
  for (const Block& block : blocks_) {
    if (block.key.kind->rotation && !block.Of(change).isZero(0))
      block.Of(change) = Compose(block.Of(to), -block.Of(from));
  }
  return change;
}

}  // namespace rigcal
