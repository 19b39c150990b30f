// What the states in the released store fixtures become.
#include "rigcal/core/saving/migration.h"

#include <fstream>
#include <iterator>
#include <random>
#include <string>

#include "rigcal/tests/core/saved_states.h"
#include "rigcal/tests/core/scenarios.h"

namespace rigcal {
namespace {

std::string StateOf(const std::string& fixture) {
  std::ifstream file(RIGCAL_FIXTURE_STATES "/" + fixture + ".state",
                     std::ios::binary);
  return {std::istreambuf_iterator<char>(file), {}};
}

Knowledge Migrated(const std::string& fixture) {
  const std::string saved = StateOf(fixture);
  const Unsealed unsealed = Unseal(saved).value();
  return Migrate(unsealed.version, unsealed.contents).value();
}

// As today's estimator would report it, with no further sample.
std::vector<RelativeImu> Reported(const Knowledge& knowledge) {
  const Learnt& learnt = knowledge.learnt;
  const Minimum minimum = learnt.belief.Minimize(learnt.layout).value();
  std::vector<RelativeImu> imus = RelativeToBase(
      knowledge.config, learnt.layout,
      learnt.layout.Retract(learnt.belief.point, minimum.change),
      {minimum, Dispersion(learnt.dispersions), {}}, kSegmentDelayS);
  for (RelativeImu& imu : imus) AddLastingErrors(imus[0], imu);
  return imus;
}

class ReleasedState : public testing::TestWithParam<const char*> {};

TEST_P(ReleasedState, KeepsItsEstimateAndItsUncertainty) {
  const Knowledge knowledge = Migrated(GetParam());
  const std::vector<RelativeImu> imus = Reported(knowledge);
  for (size_t n = 1; n < imus.size(); ++n) {
    const ImuEstimate& stored = knowledge.estimate.imus[n];
    const Vec3 turn =
        Log(imus[n].base_from_imu * ToEigen(stored.orientation).transpose());
    const Vec3 misalignment =
        MisalignmentStddev(imus[n].misalignment_covariance);
    for (int i = 0; i < 3; ++i) {
      const double stddev_m = ToEigen(stored.position_stddev_m)[i];
      const double stddev_rad = ToEigen(stored.orientation_stddev_rad)[i];
      EXPECT_NEAR(imus[n].position_m[i], ToEigen(stored.position_m)[i],
                  0.15 * stddev_m);
      EXPECT_NEAR(turn[i], 0, 0.05 * stddev_rad);
      // The stored one allowed 1.05 % for a scale that all IMUs share, not 1 %,
      // and just after a knock also allowed for flex.
      const double ratio = std::sqrt(imus[n].pose_covariance(i, i)) / stddev_m;
      EXPECT_LT(ratio, 1.005);
      EXPECT_GT(ratio, knowledge.accepted.imus[0].moved ? 0.7 : 0.93);
      EXPECT_NEAR(std::sqrt(imus[n].pose_covariance(3 + i, 3 + i)) / stddev_rad,
                  1, 0.01);
      // The mean of the gyros' scales was not held exactly.
      EXPECT_NEAR(
          misalignment[i] / ToEigen(stored.gyro_misalignment_stddev_rad)[i], 1,
          0.03);
    }
    EXPECT_NEAR(imus[n].offset_s, stored.time_offset_s,
                0.05 * stored.time_offset_stddev_s);
  }
}

TEST_P(ReleasedState, IsSavedAgainWithNothingLost) {
  const Calibrator calibrator =
      Calibrator::Restore(StateOf(GetParam())).value();
  const std::string saved = calibrator.Save();
  EXPECT_TRUE(calibrator.accepted().has_value());
  EXPECT_TRUE(Calibrator::Restore(saved)->Save() == saved);
}

TEST_P(ReleasedState, NoMutationBehindAValidChecksumCrashes) {
  const std::string saved = StateOf(GetParam());
  const Unsealed unsealed = Unseal(saved).value();
  sim::Simulator simulator =
      sim::Simulator::Create(sim::HandHeldScenario(1, 100)).value();
  simulator.Next(static_cast<double>(Migrated(GetParam()).second));
  const sim::Slice next = simulator.Next(2);
  int taken = 0;
  for (int seed = 0; seed < MutationCount(); ++seed) {
    std::mt19937_64 random(seed);
    taken += RefusesOrGoesOn(
        Sealed(unsealed.version, Mutated(unsealed.contents, random)), next);
  }
  EXPECT_GT(taken, 0);
}

INSTANTIATE_TEST_SUITE_P(, ReleasedState,
                         testing::Values("version_1", "version_2",
                                         "version_2_drifted",
                                         "version_2_nudged"));

TEST(Migration, KeepsTheWorkingStateOfTheLastRelease) {
  for (const char* fixture : {"version_3_notes", "tables_2"}) {
    const std::string saved = StateOf(fixture);
    EXPECT_GT(Calibrator::Restore(saved)->Save().size(), 0.9 * saved.size())
        << fixture;
    EXPECT_LT(Upgraded(*Calibrator::Restore(saved)).Save().size(),
              0.9 * saved.size());
  }
}

TEST(Migration, BooksNoMoveWhereNothingHasMoved) {
  for (const char* fixture : {"version_1", "version_2"}) {
    for (const RelativeImu& imu : Reported(Migrated(fixture)))
      EXPECT_FALSE(imu.move);
  }
}

TEST(Migration, BooksTheKnockOfTheBaseToTheBase) {
  const std::vector<RelativeImu> imus = Reported(Migrated("version_2_drifted"));
  EXPECT_NEAR(imus[0].move.value().size.tail<3>().norm(), 2 * kDegree,
              0.1 * kDegree);
  EXPECT_FALSE(imus[1].move || imus[2].move);
}

TEST(Migration, BooksAShiftBelowTheThreshold) {
  const std::vector<RelativeImu> imus = Reported(Migrated("version_2_nudged"));
  EXPECT_NEAR(imus[1].move.value().size.head<3>().norm(), 0.002, 0.0005);
}

}  // namespace
}  // namespace rigcal
