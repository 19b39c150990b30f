#include "rigcal/core/estimation/accel_offsets.h"

#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

// Standard deviations: of the shared value, and of one IMU from it.
constexpr double kSharedS = 3e-3;
constexpr double kTiedS = 1e-6;
constexpr double kUntiedS = 3e-3;
constexpr double kLargestFeignedS = 3e-4;
constexpr double kConclusiveChi2 = 25;

// An entry of the prior's information.
double Prior(int imus, double own_s, bool diagonal) {
  const double own = Square(own_s), shared = Square(kSharedS);
  return ((diagonal ? 1 : 0) - shared / (own + imus * shared)) / own;
}

}  // namespace

void TieAccelOffsets(const Layout& layout, Dense& information) {
  for (int m = 0; m < layout.imus; ++m) {
    for (int n = 0; n < layout.imus; ++n) {
      information(layout.At(m, kAccelOffset), layout.At(n, kAccelOffset)) =
          Prior(layout.imus, kTiedS, m == n);
    }
  }
}

bool AccelOffsetsDiffer(const Layout& layout, const RigState& state,
                        const Dense& factor, double dispersion) {
  const double share = 1.0 / layout.imus;
  Dense from_mean = Zeros(layout.size(), PadToLanes(layout.imus));
  double mean_s = 0;
  for (int n = 0; n < layout.imus; ++n) {
    from_mean.row(layout.At(n, kAccelOffset)).setConstant(-share);
    from_mean(layout.At(n, kAccelOffset), n) += 1;
    mean_s += share * state[n].accel_offset_s;
  }
  SolveTransposedInPlace(factor, from_mean);
  for (int n = 0; n < layout.imus; ++n) {
    // What the data alone say.
    const double information = 1 / from_mean.col(n).squaredNorm();
    const double data_information =
        information - 1 / (Square(kTiedS) * (1 - share));
    if (data_information < 1 / Square(kUntiedS)) continue;
    const double difference_s =
        (state[n].accel_offset_s - mean_s) * information / data_information;
    if (Square(std::max(std::abs(difference_s) - kLargestFeignedS, 0.0)) *
            data_information >
        kConclusiveChi2 * dispersion)
      return true;
  }
  return false;
}

void UntieAccelOffsets(Belief& belief) {
  const Layout& layout = belief.layout;
  for (int m = 0; m < layout.imus; ++m) {
    const int row = layout.At(m, kAccelOffset);
    for (int n = 0; n < layout.imus; ++n) {
      const double change = Prior(layout.imus, kUntiedS, m == n) -
                            Prior(layout.imus, kTiedS, m == n);
      belief.cost.information(row, layout.At(n, kAccelOffset)) += change;
      belief.cost.pull[row] -= change * belief.point[n].accel_offset_s;
    }
  }
}

}  // namespace rigcal
