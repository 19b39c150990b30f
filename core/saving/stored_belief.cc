#include "rigcal/core/saving/stored_belief.h"

#include <algorithm>
#include <deque>
#include <utility>

#include "rigcal/core/model/priors.h"
#include "rigcal/core/saving/envelope.h"
#include "rigcal/core/saving/validation.h"

namespace rigcal {
namespace {

// The column of each entry of the blocks.
std::vector<int> ColumnsOf(const std::vector<Block>& blocks,
                           const Layout& layout) {
  std::vector<int> columns;
  for (const Block& block : blocks) {
    const int first = layout.Find(block.key)->column;
    for (int i = 0; i < block.size(); ++i) columns.push_back(first + i);
  }
  return columns;
}

std::vector<double> Gather(const Eigen::VectorXd& vector,
                           const std::vector<int>& columns) {
  std::vector<double> entries;
  entries.reserve(columns.size());
  for (const int column : columns) entries.push_back(vector[column]);
  return entries;
}

Eigen::VectorXd Scatter(const std::vector<double>& entries,
                        const std::vector<int>& columns, int size) {
  Eigen::VectorXd vector = Eigen::VectorXd::Zero(size);
  for (size_t i = 0; i < columns.size(); ++i) vector[columns[i]] = entries[i];
  return vector;
}

// The stored blocks that this release knows, and those that it adds.
Layout Completed(const RigConfig& config, std::vector<Block> known,
                 int anchor) {
  const Layout initial = InitialLayout(config, anchor);
  for (const Block& block : initial.blocks()) {
    if (std::ranges::count(known, block.key, &Block::key) == 0 &&
        !IsEssential(block.key))
      known.push_back(block);
  }
  for (Block& block : known) block.held &= MayBeHeld(config, block.key);
  return Layout(std::move(known));
}

}  // namespace

// Found by Record through argument-dependent lookup, which does not reach into
// an unnamed namespace.
static void Fields(Record& record, StoredBlock& block) {
  record(1, block.owner);
  record(2, block.kind);
  record(3, block.held);
  record(4, block.value);
}

void Fields(Record& record, StoredBelief& belief) {
  record(1, belief.blocks);
  record(2, belief.pull);
  record(3, belief.information);
  record(4, belief.doubts);
  size_t count = 0;
  for (const StoredBlock& block : belief.blocks) count += block.value.size();
  record.Require(belief.pull.size() == count &&
                 belief.information.size() == count * (count + 1) / 2);
  for (const std::vector<double>& doubt : belief.doubts)
    record.Require(doubt.size() == count);
}

StoredBelief StoredBelief::Of(const Learnt& learnt) {
  const Belief& belief = learnt.belief;
  const std::vector<int> columns =
      ColumnsOf(learnt.layout.blocks(), learnt.layout);
  StoredBelief stored;
  for (const Block& block : learnt.layout.blocks()) {
    const double* const value = &belief.point[block.column];
    stored.blocks.push_back({block.key.owner,
                             std::string(block.key.kind->name),
                             block.held,
                             {value, value + block.size()}});
  }
  stored.pull = Gather(belief.cost.pull, columns);
  stored.information.reserve(columns.size() * (columns.size() + 1) / 2);
  for (size_t i = 0; i < columns.size(); ++i) {
    for (size_t j = i; j < columns.size(); ++j)
      stored.information.push_back(
          belief.cost.information(columns[i], columns[j]));
  }
  for (const Eigen::VectorXd& doubt : learnt.doubts)
    stored.doubts.push_back(Gather(doubt, columns));
  return stored;
}

absl::Status StoredBelief::Fill(const RigConfig& config, Learnt& learnt) const {
  std::deque<Kind> foreign;
  std::vector<Block> all, known;
  std::vector<double> values;
  for (const StoredBlock& block : blocks) {
    const int size = std::ssize(block.value);
    const Kind* kind = KindNamed(block.kind);
    if (kind == nullptr) {
      foreign.push_back({.name = block.kind, .size = size, .prior = 1});
      kind = &foreign.back();
    } else {
      known.push_back({{block.owner, kind}, block.held});
    }
    if (size != kind->size) return Unsound("a block has the wrong size");
    all.push_back({{block.owner, kind}, block.held});
    values.insert(values.end(), block.value.begin(), block.value.end());
  }
  learnt.layout = Completed(config, std::move(known), learnt.anchor);
  if (!IsSound(config, learnt.layout))
    return Unsound("a block is missing, repeated, or has no owner");

  const Layout stored(all);
  const std::vector<int> columns = ColumnsOf(all, stored);
  Belief& belief = learnt.belief = Belief::Prior(stored);
  belief.point = Scatter(values, columns, stored.size());
  belief.cost.pull = Scatter(pull, columns, stored.size());
  const double* entry = information.data();
  for (size_t i = 0; i < columns.size(); ++i) {
    for (size_t j = i; j < columns.size(); ++j) {
      belief.cost.information(columns[i], columns[j]) =
          belief.cost.information(columns[j], columns[i]) = *entry++;
    }
  }
  belief.Rearrange(stored, learnt.layout);
  for (const std::vector<double>& doubt : doubts)
    learnt.doubts.push_back(
        learnt.layout.From(stored, Scatter(doubt, columns, stored.size())));
  return absl::OkStatus();
}

}  // namespace rigcal
