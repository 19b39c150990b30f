#include "rigcal/tests/benchmarks/bound.h"

#include <gtest/gtest.h>

#include <Eigen/Cholesky>
#include <cmath>

#include "rigcal/core/simulation/random.h"
#include "rigcal/core/simulation/rigs.h"
#include "rigcal/core/simulation/simulator.h"
#include "rigcal/tests/benchmarks/chain_information.h"

namespace rigcal::bench {
namespace {

using Eigen::MatrixXd;

TEST(ChainInformation, InvertsAsTheWholeMatrixDoes) {
  // Six links of two unknowns, then three constants.
  constexpr int kSize = 15;
  simulation::Random random(1);
  MatrixXd whole = MatrixXd::Zero(kSize, kSize);
  for (const int i : {0, 1, 12, 13, 14}) whole(i, i) = 1;
  ChainInformation chain(2, MatrixXd::Identity(5, 5));
  for (int first = 0; first < 10; first += 2) {
    MatrixXd rows(4, 7);
    for (double& entry : rows.reshaped()) entry = random.Normal();
    chain.Append(rows.transpose() * rows);
    MatrixXd wide = MatrixXd::Zero(4, kSize);
    wide.middleCols(first, 4) = rows.leftCols(4);
    wide.rightCols(3) = rows.rightCols(3);
    whole += wide.transpose() * wide;
  }
  const MatrixXd inverse = whole.llt().solve(MatrixXd::Identity(kSize, kSize));
  MatrixXd mean = MatrixXd::Zero(2, 2);
  for (int i = 0; i < 12; i += 2) mean += inverse.block(i, i, 2, 2) / 6;
  EXPECT_TRUE(chain.Invert().constants.isApprox(inverse.block(12, 12, 3, 3)));
  EXPECT_TRUE(chain.Invert().mean_link.isApprox(mean));
}

// In free fall nothing else can pose as a bias. What the IMUs share keeps its
// prior, and the rest is a smoothed random walk in white noise, whose variance
// is half the product of the two densities.
TEST(CramerRaoBound, BiasesOfAFallingRigAreThoseOfTheClosedForm) {
  constexpr double kDurationS = 40;
  constexpr double kSpread = 0.02;
  simulation::Scenario scenario = simulation::HandHeldScenario(1, kDurationS);
  for (int k = 0; k <= 100 * kDurationS; ++k) {
    const double t = k / 100.0;
    scenario.motion.poses.push_back({t, {0, 0, -kGravityMS2 * t * t / 2}});
  }
  for (simulation::ImuModel& imu : scenario.imus) imu.position_m = {};
  const Bound bound = CramerRaoBound(scenario, kSpread);
  const double unshared = 3 * (3 / 4.0) * 2e-3 * 3e-3 / 2;
  const double shared = (kSpread * kSpread + 3 * 9e-6 * kDurationS / 2) / 4;
  EXPECT_NEAR(bound.unshared_accelerometer_bias_m_s2, std::sqrt(unshared),
              1e-4);
  EXPECT_NEAR(bound.accelerometer_bias_m_s2, std::sqrt(shared + unshared),
              1e-4);
  EXPECT_NEAR(bound.gyro_bias_rad_s, kSpread / 2, 1e-5);
  EXPECT_GT(bound.position_m, 1);
}

// With known biases and exact gyros, the pose is a linear regression of the
// difference of two accelerometers on the motion.
TEST(CramerRaoBound, WithExactGyrosAShortArmIsALinearRegression) {
  simulation::Scenario scenario = simulation::HandHeldScenario(1, 20);
  scenario.imus = {{.id = "a"}, {.id = "b"}};
  simulation::Scenario noiseless = scenario;
  for (simulation::ImuModel& imu : scenario.imus) {
    imu.gyroscope_noise_density = 1e-6;
    imu.accelerometer_random_walk = imu.gyroscope_random_walk = 1e-6;
  }
  noiseless.imus[0] = {.id = "a",
                       .accelerometer_noise_density = 0,
                       .accelerometer_random_walk = 0,
                       .gyroscope_noise_density = 0,
                       .gyroscope_random_walk = 0,
                       .initial_bias = 0};
  auto simulator = simulation::Simulator::Create(noiseless).value();
  const std::vector<ImuSample> samples = simulator.Next(20)[0];
  MatrixXd information = MatrixXd::Zero(6, 6);
  for (size_t k = 0; k < samples.size(); ++k) {
    const Mat3 rate = Hat(ToEigen(samples[k].gyro_rad_s));
    const Vec3 alpha =
        ToEigen(simulator.TruthAt(k / 100.0).angular_acceleration_rad_s2);
    MatrixXd rows(3, 6);
    rows << Hat(alpha) + rate * rate, Hat(ToEigen(samples[k].accel_m_s2));
    information += rows.transpose() * rows / (2 * 0.02 * 0.02);
  }
  const MatrixXd covariance = information.llt().solve(MatrixXd::Identity(6, 6));
  const Bound bound = CramerRaoBound(scenario, /*initial_bias=*/1e-5);
  EXPECT_NEAR(
      bound.position_m / std::sqrt(covariance.block(0, 0, 3, 3).trace()), 1,
      0.01);
  EXPECT_NEAR(
      bound.orientation_rad / std::sqrt(covariance.block(3, 3, 3, 3).trace()),
      1, 0.01);
}

}  // namespace
}  // namespace rigcal::bench
