#include "rigcal/core/model/rows.h"

namespace rigcal {

Rows::Rows(int members, int own, int shared, int motion_size, int coefficients)
    : own_(own),
      shared_(shared),
      motion_size_(motion_size),
      stacks_(members),
      absorbed_(Zeros(motion_size * coefficients, members * own + shared)) {
  for (Dense& stack : stacks_) stack.resize(3 * coefficients, own + shared);
}

void Rows::AddTo(std::span<const Link> links, Quadratic& cost) const {
  Dense gram = Zeros(absorbed_.cols(), absorbed_.cols());
  AddUpperProduct(absorbed_, absorbed_, motion_size_ * done_, -1, gram);
  const int width = own_ + shared_, last = SharedColumn(0);
  for (int member = 0; member < std::ssize(stacks_); ++member) {
    Dense block = Zeros(width, width);
    AddUpperProduct(stacks_[member], stacks_[member], 3 * done_, 1, block);
    for (int row = 0; row < width; ++row) {
      double* const target = &gram(
          row < own_ ? OwnColumn(member, row) : SharedColumn(row - own_), 0);
      if (row < own_)
        AddScaled(&block(row, 0), 1, own_, target + OwnColumn(member, 0));
      AddScaled(&block(row, own_), 1, shared_, target + last);
    }
  }
  Symmetrize(gram);

  Dense half = Zeros(cost.pull.size(), gram.cols());
  AddLinkedRows(gram, links, half);
  cost.pull -= half.col(last);
  AddLinkedUpper(Transposed(half), links, cost.information);
}

}  // namespace rigcal
