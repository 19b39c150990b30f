// The reported covariances against numeric differences.
#include "rigcal/core/inference/uncertainty.h"

#include <Eigen/Cholesky>
#include <random>

#include "gtest/gtest.h"
#include "rigcal/core/model/priors.h"

namespace rigcal {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

TEST(RelativeToBase, PropagatesCovarianceAndDoubtsAsNumericDifferencesDo) {
  RigConfig config;
  config.imus.resize(3);
  for (int n = 0; n < 3; ++n) config.imus[n].id = std::to_string(n);
  const Layout layout = InitialLayout(config, 1);
  const int size = layout.free_size();
  std::mt19937_64 random(1);
  const auto draw = [&] {
    VectorXd values = VectorXd::Zero(layout.size());
    for (int i = 0; i < size; ++i)
      values[i] = std::normal_distribution<double>()(random);
    return values;
  };
  Belief belief = Belief::Prior(layout);
  for (int i = 0; i < size; ++i) {
    const VectorXd row = 10 * draw();
    belief.cost.information += row * row.transpose();
  }
  const Minimum minimum = belief.Minimize(layout).value();
  VectorXd values = draw();
  for (const Block& block : layout.blocks())
    block.Of(values) *= std::min(block.key.kind->prior, 1.0);
  const std::vector<VectorXd> doubts = {0.01 * draw()};
  // Long lively motion with no scatter leaves the covariance as it is.
  const Dispersion dispersion(
      std::vector<Dispersion::Record>(3, {.lively_s = 1e9}));
  const auto relative_at = [&](const VectorXd& at) {
    return RelativeToBase(config, layout, at, {minimum, dispersion, doubts},
                          1.5)[2];
  };

  const RelativeImu centre = relative_at(values);
  constexpr double kStep = 1e-7;
  MatrixXd jacobian(8, size);
  for (int i = 0; i < size; ++i) {
    const RelativeImu moved = relative_at(
        layout.Retract(values, kStep * VectorXd::Unit(layout.size(), i)));
    jacobian.col(i) << moved.position_m - centre.position_m,
        Log(moved.base_from_imu * centre.base_from_imu.transpose()),
        moved.offset_s - centre.offset_s, moved.skew - centre.skew;
  }
  jacobian /= kStep;
  const MatrixXd information =
      belief.cost.information.topLeftCorner(size, size);
  const MatrixXd model =
      jacobian * MatrixXd(information.llt().solve(jacobian.transpose()));
  const VectorXd doubt = jacobian * doubts[0].head(size);
  const MatrixXd all = model + doubt * doubt.transpose();
  EXPECT_LT((centre.model_covariance - model.topLeftCorner(6, 6)).norm(),
            1e-5 * model.norm());
  EXPECT_LT((centre.pose_covariance - all.topLeftCorner(6, 6)).norm(),
            1e-5 * all.norm());
  EXPECT_NEAR(centre.offset_variance, all(6, 6), 1e-5 * all(6, 6));
  EXPECT_NEAR(centre.skew_variance, all(7, 7), 1e-5 * all(7, 7));
}

}  // namespace
}  // namespace rigcal
