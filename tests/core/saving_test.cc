// The two sections of a saved state, and going on from knowledge alone.
#include <algorithm>
#include <random>
#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "rigcal/core/saving/knowledge_format.h"
#include "rigcal/core/saving/stored_belief.h"
#include "rigcal/tests/core/saved_states.h"
#include "rigcal/tests/core/scenarios.h"

namespace rigcal {
namespace {

using ::testing::ElementsAre;
using ::testing::IsEmpty;

struct Rig {
  Rig(const sim::Scenario& scenario, double until_s)
      : simulator(sim::Simulator::Create(scenario).value()),
        calibrator(Calibrator::Create(simulator.Config()).value()) {
    Run(until_s);
  }

  // Returns the events, without their times.
  std::vector<std::string> Run(double until_s) {
    std::vector<std::string> events;
    sim::Feed(simulator, calibrator, until_s,
              [&](const Update& update, const sim::Simulator&) {
                for (const Event& event : update.events)
                  events.push_back(std::string(Name(event.type)) + " " +
                                   event.code + " " + event.imu_id);
              });
    return events;
  }
  const Estimate& estimate() const { return calibrator.estimate(); }

  sim::Simulator simulator;
  Calibrator calibrator;
};

sim::Scenario HandHeld(const std::vector<std::string>& faults) {
  sim::Scenario scenario = sim::HandHeldScenario(4, 100);
  scenario.imus.resize(3);
  return With(scenario, faults);
}

void ExpectUpgradeChangesLittle(const sim::Scenario& scenario, double at_s) {
  Rig undisturbed(scenario, at_s), upgraded(scenario, at_s);
  upgraded.calibrator = Upgraded(upgraded.calibrator);
  EXPECT_TRUE(upgraded.estimate() == undisturbed.estimate());
  EXPECT_TRUE(upgraded.calibrator.accepted() ==
              undisturbed.calibrator.accepted());
  EXPECT_EQ(upgraded.Run(at_s + 30), undisturbed.Run(at_s + 30));
  const Estimate &estimate = upgraded.estimate(),
                 &expected = undisturbed.estimate();
  EXPECT_EQ(estimate.sequence, expected.sequence);
  EXPECT_EQ(estimate.health.state, expected.health.state);
  EXPECT_LT(sim::ScoreEstimate(estimate, expected).worst_sigmas, 1.5);
  for (size_t n = 0; n < expected.imus.size(); ++n) {
    const ImuHealth& health = estimate.imus[n].health;
    EXPECT_NEAR(health.samples, expected.imus[n].health.samples, 1);
    EXPECT_EQ(health.clock_steps, expected.imus[n].health.clock_steps);
    EXPECT_EQ(health.dropped_late, expected.imus[n].health.dropped_late);
    const double stddev_m = expected.imus[n].position_stddev_m.x;
    EXPECT_NEAR(estimate.imus[n].position_stddev_m.x, stddev_m, 0.3 * stddev_m);
  }
}

class KnowledgeAlone : public testing::TestWithParam<const char*> {};

TEST_P(KnowledgeAlone, GoesOnAsIfUndisturbed) {
  ExpectUpgradeChangesLittle(HandHeld({GetParam()}), 45.4);
}

INSTANTIATE_TEST_SUITE_P(
    , KnowledgeAlone,
    testing::Values("skew:ppm=100", "scale:imu=all", "jitter:imu=all", "bursts",
                    "epoch", "clock-step:s=100,at=20", "clock-wander",
                    "dropout:at=30", "late-start:at=55", "gyro-in-deg",
                    "stuck-axis", "different-run", "hinge:swing=20",
                    "noise:factor=50", "accel-delay", "knock:deg=2,at=25"));

TEST(Knowledge, CarriesACarWithNoRigFile) {
  ExpectUpgradeChangesLittle(With(sim::CarScenario(1, 300), {"scale:imu=all"}),
                             200.7);
}

TEST(Knowledge, KeepsItsCertaintyWhileTheAuditBeginsAgain) {
  Rig rig(With(sim::CarScenario(1, 700), {"scale:imu=all"}), 400);
  const double stddev_m = rig.estimate().imus[1].position_stddev_m.x;
  rig.calibrator = Upgraded(rig.calibrator);
  for (int until_s = 405; until_s < 700; until_s += 5) {
    rig.Run(until_s);
    ASSERT_LT(rig.estimate().imus[1].position_stddev_m.x, 1.2 * stddev_m)
        << until_s;
  }
}

TEST(Knowledge, CarriesARigThatIsParked) {
  ExpectUpgradeChangesLittle(
      Moving(HandHeld({"jitter"}), "handheld:30,parked:70"), 50);
}

TEST(Knowledge, CarriesARigThatHasNotStarted) {
  for (const double at_s : {0.0, 0.4, 5.0})
    ExpectUpgradeChangesLittle(Moving(HandHeld({}), "parked:10,handheld:90"),
                               at_s);
}

TEST(Knowledge, ReportsALaterKnockAgainstWhatWasAccepted) {
  for (const char* knock : {"knock:deg=1,at=40.5", "knock:deg=1,at=50"}) {
    Rig rig(HandHeld({knock}), 40);
    const Estimate accepted = rig.calibrator.accepted().value();
    rig.calibrator = Upgraded(rig.calibrator);
    rig.Run(70);
    EXPECT_THAT(Named(rig.estimate(), FindingCode::kMountMoved),
                ElementsAre("imu1"));
    EXPECT_NEAR(rig.estimate().imus[1].drift.orientation_rad, kDegree,
                0.1 * kDegree);
    EXPECT_TRUE(rig.calibrator.accepted() == accepted);
  }
}

TEST(Knowledge, KeepsAnAlarmUntilItIsAccepted) {
  Rig rig(HandHeld({"knock:deg=2,at=25"}), 45);
  rig.calibrator = Upgraded(Upgraded(rig.calibrator));
  EXPECT_THAT(rig.Run(60), IsEmpty());
  EXPECT_EQ(rig.estimate().health.state, CalibrationState::kDrifted);
  EXPECT_NEAR(rig.estimate().imus[1].drift.orientation_rad, 2 * kDegree,
              0.1 * kDegree);
  rig.calibrator = Upgraded(rig.calibrator);
  ASSERT_TRUE(rig.calibrator.Accept().ok());
  EXPECT_THAT(rig.Run(70), IsEmpty());
  EXPECT_EQ(rig.estimate().health.state, CalibrationState::kCalibrated);
}

TEST(Knowledge, KeepsQueuedSamplesAndKnowsAReplay) {
  Rig rig(HandHeld({}), 0);
  const sim::Slice samples = rig.simulator.Next(10);
  const auto add = [&](int imu) {
    ASSERT_TRUE(rig.calibrator.AddSamples(imu, samples[imu]).ok());
  };
  for (int n = 0; n < 3; ++n) add(n);
  rig.calibrator = Upgraded(rig.calibrator);
  add(1);
  EXPECT_EQ(rig.calibrator.Flush().size(), 10);
  const ImuHealth& health = rig.estimate().imus[1].health;
  EXPECT_EQ(health.samples, samples[1].size());
  EXPECT_EQ(health.dropped_duplicate, samples[1].size());
  EXPECT_EQ(health.clock_steps, 0);
}

TEST(Knowledge, SkipsTheTagsOfALaterRelease) {
  const Rig rig(HandHeld({}), 12);
  const std::string saved = rig.calibrator.Save();
  const std::string known(SectionsOf(saved).knowledge);
  EXPECT_TRUE(EncodeKnowledge(DecodeKnowledge("\x7f\3new" + known).value()) ==
              known);
}

TEST(Knowledge, NeedsNothingButTheRigsSettings) {
  using namespace std::string_literals;
  const Calibrator calibrator =
      Calibrator::Restore(Sealed({"\1\12\1\3\1\1a\1\3\1\1b"s, 0, {}})).value();
  EXPECT_TRUE(calibrator.Save() ==
              Calibrator::Create(calibrator.config())->Save());
  EXPECT_EQ(calibrator.config().imus[1].id, "b");
}

TEST(Knowledge, MarginalizesUnknownKindsAndAddsMissingOnes) {
  const Rig rig(HandHeld({"scale:imu=all"}), 12);
  const std::string saved = rig.calibrator.Save();
  const Knowledge knowledge =
      DecodeKnowledge(SectionsOf(saved).knowledge).value();
  const auto without = [&](const std::string& kind, Learnt& learnt) {
    StoredBelief stored = StoredBelief::Of(knowledge.learnt);
    std::ranges::find(stored.blocks, kind, &StoredBlock::kind)->kind = "later";
    return stored.Fill(knowledge.config, learnt);
  };
  Learnt learnt;
  ASSERT_TRUE(without("accel_shear", learnt).ok());
  const Block& shear = *learnt.layout.Find(KeyOf(Unknown::kAccelShear, "imu0"));
  EXPECT_NEAR(
      1 / std::sqrt(learnt.belief.cost.information(shear.column, shear.column)),
      shear.key.kind->prior, 1e-12);
  // It could be traded against a turn, so less is known of that than if it had
  // been taken as given.
  const auto certainty = [](const Learnt& of) {
    const int column =
        of.layout.Find(KeyOf(Unknown::kOrientation, "imu0"))->column;
    return of.belief.cost.information(column, column);
  };
  EXPECT_LT(certainty(learnt), certainty(knowledge.learnt));
  EXPECT_TRUE(absl::IsDataLoss(without("position", learnt)));
}

TEST(WorkingState, IsKeptThroughAbsurdSamples) {
  Rig rig(HandHeld({}), 15);
  std::mt19937_64 random(1);
  for (int step = 0; step < 120; ++step) {
    sim::Slice slice = rig.simulator.Next(0.5);
    for (ImuSample& sample : slice[random() % 3]) {
      if (step % 7 == 0) sample.stamp_ns = static_cast<int64_t>(random());
      if (step % 5 == 0) sample.accel_m_s2.x = random() % 3 == 0 ? NAN : 1e5;
      if (step % 11 < 3) sample.gyro_rad_s.y *= -40;
    }
    for (int n = 0; n < 3; ++n)
      ASSERT_TRUE(rig.calibrator.AddSamples(n, slice[n]).ok());
    rig.calibrator.Process();
    const std::string saved = rig.calibrator.Save();
    ASSERT_TRUE(Calibrator::Restore(saved).value().Save() == saved) << step;
  }
}

TEST(WorkingState, IsDroppedIfItIsMalformedOrOfAnotherMoment) {
  Rig rig(HandHeld({}), 12);
  const std::string earlier = rig.calibrator.Save();
  rig.Run(14);
  const std::string saved = rig.calibrator.Save();
  Sections sections = SectionsOf(saved);
  for (const std::string_view working :
       {sections.working_state.substr(1), SectionsOf(earlier).working_state,
        std::string_view()}) {
    sections.working_state = working;
    EXPECT_TRUE(Calibrator::Restore(Sealed(sections))->Save() ==
                Upgraded(rig.calibrator).Save());
  }
}

TEST(WorkingState, DescribesTypesWhateverTheirValues) {
  const RigConfig config;
  const Archive::Known known{config, {}};
  const auto describe = [&](auto... fields) {
    Archive archive = Archive::Describing(known);
    archive(fields...);
    return archive.output();
  };
  using Optionals = std::vector<std::optional<double>>;
  EXPECT_EQ(describe(1, Optionals()), describe(2, Optionals(3, 1.0)));
  EXPECT_NE(describe(1, Optionals()), describe(Optionals(), 1));
  EXPECT_NE(describe(Optionals()),
            describe(std::vector<std::optional<float>>()));
}

TEST(WorkingState, DoesNotRepeatTheInformation) {
  const Rig rig(HandHeld({}), 14);
  const std::string saved = rig.calibrator.Save();
  const Sections sections = SectionsOf(saved);
  const Eigen::VectorXd upper =
      PackedBelief::Of(DecodeKnowledge(sections.knowledge)->learnt.belief)
          .upper;
  EXPECT_EQ(
      sections.working_state.find({reinterpret_cast<const char*>(upper.data()),
                                   upper.size() * sizeof(double)}),
      std::string_view::npos);
}

TEST(SavedState, NoMutationBehindAValidChecksumCrashes) {
  sim::Scenario scenario = HandHeld({"knock:deg=2,at=18"});
  scenario.imus.resize(2);
  Rig rig(scenario, 24.3);
  const std::string saved = rig.calibrator.Save();
  const sim::Slice next = rig.simulator.Next(2);
  for (std::string_view Sections::*section :
       {&Sections::knowledge, &Sections::working_state}) {
    int taken = 0;
    for (int seed = 0; seed < MutationCount(); ++seed) {
      std::mt19937_64 random(seed);
      Sections sections = SectionsOf(saved);
      const std::string mutated = Mutated(sections.*section, random);
      sections.*section = mutated;
      taken += RefusesOrGoesOn(Sealed(sections), next);
    }
    EXPECT_GT(taken, 0);
    if (section == &Sections::working_state) {
      EXPECT_EQ(taken, MutationCount());
    }
  }
}

TEST(SavedState, NoMutationOfALoneImuInAVehicleCrashes) {
  // The seconds that follow complete a stretch.
  Rig rig(sim::TownScenario(1, 200), 119);
  const std::string saved = rig.calibrator.Save();
  const sim::Slice next = rig.simulator.Next(7);
  int taken = 0;
  for (int seed = 0; seed < MutationCount(); ++seed) {
    std::mt19937_64 random(seed);
    Sections sections = SectionsOf(saved);
    const std::string mutated = Mutated(sections.knowledge, random);
    sections.knowledge = mutated;
    taken += RefusesOrGoesOn(Sealed(sections), next);
  }
  EXPECT_GT(taken, 0);
}

}  // namespace
}  // namespace rigcal
