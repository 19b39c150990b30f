// The rows of one kind of sensor, for all IMUs of a fit. With J the whitened
// Jacobian and U its part that the motion can absorb, the information is
// JᵀJ - UᵀU: the first is block diagonal but for the shared columns, and the
// second has few rows.
#ifndef RIGCAL_CORE_MODEL_ROWS_H_
#define RIGCAL_CORE_MODEL_ROWS_H_

#include <vector>

#include "rigcal/core/solver/belief.h"
#include "rigcal/core/spectrum/spectrum.h"

namespace rigcal {

// One IMU's three rows for one coefficient: its own columns, and then those
// that all IMUs share. The first of those is left for the residual.
using Columns = Eigen::Matrix<double, 3, 40, Eigen::RowMajor>;

class Rows {
 public:
  // The counts of columns must be multiples of kLanes.
  Rows(int members, int own, int shared, int motion_size, int coefficients);

  int members() const { return std::ssize(stacks_); }
  int own() const { return own_; }
  // The number of a member's column, or of a shared one, among all.
  int OwnColumn(int member, int column) const { return member * own_ + column; }
  int SharedColumn(int column) const {
    return OwnColumn(std::ssize(stacks_), column);
  }

  // `mix` takes the whitened rows to the motion that they imply.
  template <int kMotionSize>
  void Add(int member, const Columns& columns, const Vec3& root_weight,
           const Vec3& residual,
           const Eigen::Matrix<double, kMotionSize, 3>& mix) {
    const int width = own_ + shared_;
    double* const rows = &stacks_[member](3 * done_, 0);
    double* const absorbed = &absorbed_(kMotionSize * done_, 0);
    Vectorized([=, &columns, own = own_, shared_start = SharedColumn(0),
                stride = absorbed_.cols()] {
      for (int c = 0; c < width; c += kLanes) {
        const Lanes x = *LanesAt(rows + c) =
            *LanesAt(&columns(0, c)) * root_weight.x();
        const Lanes y = *LanesAt(rows + width + c) =
            *LanesAt(&columns(1, c)) * root_weight.y();
        const Lanes z = *LanesAt(rows + 2 * width + c) =
            *LanesAt(&columns(2, c)) * root_weight.z();
        double* const target =
            absorbed + (c < own ? member * own + c : shared_start + c - own);
#pragma GCC unroll 6
        for (int i = 0; i < kMotionSize; ++i) {
          Lanes& sum = *LanesAt(target + i * stride);
          sum = sum + mix(i, 0) * x + mix(i, 1) * y + mix(i, 2) * z;
        }
      }
    });
    // The fit has left nothing in the residual that the motion could absorb.
    for (int axis = 0; axis < 3; ++axis)
      rows[axis * width + own_] = residual[axis];
  }

  void NextCoefficient() { ++done_; }

  // `links` go from these rows' columns to the cost's. Only the upper triangle
  // of its information is filled.
  void AddTo(std::span<const Link> links, Quadratic& cost) const;

 private:
  int own_;
  int shared_;
  int motion_size_;
  int done_ = 0;
  std::vector<Dense> stacks_;
  Dense absorbed_;
};

}  // namespace rigcal

#endif  // RIGCAL_CORE_MODEL_ROWS_H_
