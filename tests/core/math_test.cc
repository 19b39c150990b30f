// Rotations and χ² tails against their definitions.
#include <numbers>

#include "gtest/gtest.h"
#include "rigcal/core/math/rotation.h"
#include "rigcal/core/math/statistics.h"

namespace rigcal {
namespace {

TEST(Rotation, LogUndoesExpAtTheHardAngles) {
  const Vec3 axis = Vec3(1, -2, 3).normalized(), other(0.3, 0.2, -0.5);
  for (const double angle :
       {0.0, 1e-13, 1e-5, 1.0, std::numbers::pi - 1e-5, std::numbers::pi}) {
    const Mat3 rotation = Exp(angle * axis);
    EXPECT_NEAR(Log(rotation).norm(), angle, 1e-12);
    EXPECT_LT((Exp(Log(rotation)) - rotation).norm(), 1e-12);
    EXPECT_LT((ToEigen(ToQuaternion(rotation)) - rotation).norm(), 1e-12);
    EXPECT_LT(
        (Exp(Compose(angle * axis, other)) - rotation * Exp(other)).norm(),
        1e-12);
  }
}

// The chance that χ² is exceeded, by the recurrence in its degrees of freedom.
double Tail(double chi2, int freedom) {
  const double x = chi2 / 2;
  double tail = freedom % 2 == 1 ? std::erfc(std::sqrt(x)) : 0;
  for (int twice_a = freedom % 2; twice_a < freedom; twice_a += 2) {
    const double a = twice_a / 2.0;
    tail += std::exp(a * std::log(x) - x) / std::tgamma(a + 1);
  }
  return tail;
}

TEST(Surprisal, IsWithinATenthOfTheExactTailBelowOnePerCent) {
  for (const int freedom : {1, 2, 3, 6, 12, 48, 200}) {
    for (int chi2 = 1; chi2 < 1000; ++chi2) {
      const double exact = -std::log(Tail(chi2, freedom));
      if (exact > std::log(100)) {
        EXPECT_NEAR(Surprisal(chi2, freedom), exact, 0.1) << freedom;
      } else {
        EXPECT_LT(Surprisal(chi2, freedom), std::log(100) + 0.1) << freedom;
      }
    }
  }
}

// The scales of the largest rig are one family with this many entries.
TEST(Surprisal, StaysFiniteForManyDegreesOfFreedom) {
  EXPECT_LT(Surprisal(400, 384), std::log(100));
}

}  // namespace
}  // namespace rigcal
