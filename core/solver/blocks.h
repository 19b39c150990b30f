// Unknowns as keyed blocks, and where each lies in a vector. Nothing in
// solver/ knows what a block means.
#ifndef RIGCAL_CORE_SOLVER_BLOCKS_H_
#define RIGCAL_CORE_SOLVER_BLOCKS_H_

#include <Eigen/Core>
#include <string>
#include <string_view>
#include <vector>

namespace rigcal {

// What the solver needs to know of a kind of unknown. Kinds are compared by
// address, so each is defined once.
struct Kind {
  // Stored: never rename one.
  std::string_view name;
  int size = 0;
  // Its value is a rotation vector, which changes on the left.
  bool rotation = false;
  // The standard deviation of each entry about zero, before any data.
  double prior = 0;
  // Whether it takes a random step each second.
  bool walks = false;
  // The kind of the same owner by which it grows each second, or empty.
  std::string_view rate = {};
};

struct Key {
  std::string owner;
  const Kind* kind = nullptr;
  bool operator==(const Key& other) const {
    return kind == other.kind && owner == other.owner;
  }
};

struct Block {
  Key key;
  // A held block keeps its value, but goes on gathering what the data say of
  // it, so that it can be tested, and freed with nothing lost.
  bool held = false;
  // Set by Layout.
  int column = 0;

  int size() const { return key.kind->size; }
  template <typename Vector>
  auto Of(Vector& values) const {
    return values.segment(column, size());
  }
};

// The free blocks come first, those that walk ahead of the others, and else in
// the given order. Both parts are padded for the dense kernels.
class Layout {
 public:
  Layout() = default;
  explicit Layout(std::vector<Block> blocks);

  const std::vector<Block>& blocks() const { return blocks_; }
  // Null if there is none.
  const Block* Find(const Key& key) const;
  const Block* RateOf(const Block& block) const;
  bool IsFree(const Key& key) const;

  int walking_size() const { return walking_size_; }
  int free_size() const { return free_size_; }
  int size() const { return size_; }

  // A block that is absent has the value zero.
  Eigen::VectorXd ValueOf(const Key& key, const Eigen::VectorXd& values) const;
  // The same values, laid out as here.
  Eigen::VectorXd From(const Layout& other,
                       const Eigen::VectorXd& values) const;

  Eigen::VectorXd Retract(const Eigen::VectorXd& values,
                          const Eigen::VectorXd& change) const;
  // The change that takes `from` to `to`.
  Eigen::VectorXd Difference(const Eigen::VectorXd& from,
                             const Eigen::VectorXd& to) const;

 private:
  std::vector<Block> blocks_;
  int walking_size_ = 0;
  int free_size_ = 0;
  int size_ = 0;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_SOLVER_BLOCKS_H_
