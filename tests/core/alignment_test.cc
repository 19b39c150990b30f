// The cases that the rules of the first alignment exist for.
#include "rigcal/core/inference/alignment.h"

#include "gtest/gtest.h"
#include "rigcal/tests/core/readings.h"

namespace rigcal {
namespace {

using enum Verdict;

const TestImu kBase = {.position_m = {0.1, 0, 0}};
const TestImu kOther = {.position_m = {0.1, 0.3, 0.1}, .seed = 2};

Alignment Align(const Readings& base, const Readings& other,
                bool orientation_known = false) {
  const double end_s = std::ceil(base.back().time_s) - kTrackDelayS;
  return Aligner(Play(base).history(), {}, end_s)
      .Align(Play(other).history(), {}, -INFINITY, orientation_known);
}

// Both IMUs follow one motion, and their channels have these factors.
Verdict Judge(const Turning& motion, const Reading& other,
              const Reading& base = {1, 1, 1, 1, 1, 1}) {
  return Align(Scaled(Sense(motion, 14, kBase), base),
               Scaled(Sense(motion, 14, kOther), other))
      .verdict;
}

// The other IMU's clock is behind by shift_s.
Alignment AlignShifted(const Turning& motion, double shift_s,
                       int seconds = 14) {
  return Align(
      Sense(motion, seconds, kBase),
      Sense([&](double t) { return motion(t + shift_s); }, seconds, kOther));
}

TEST(Aligner, FindsANearOffsetSoonAndAFarOneLater) {
  EXPECT_NEAR(AlignShifted(Tumbling, 0.3, 4).shift_s, 0.3, 2e-3);
  EXPECT_NEAR(AlignShifted(Tumbling, -7).shift_s, -7, 2e-3);
}

TEST(Aligner, TrustsNoFarOffsetOnAShortOverlap) {
  EXPECT_EQ(AlignShifted(Tumbling, 3, 7).verdict, kNeedsMotion);
}

TEST(Aligner, LetsTheStampsDecideInPeriodicMotionOnlyIfTheyAgree) {
  EXPECT_EQ(AlignShifted(Pendulum, 0).verdict, kAligned);
  EXPECT_EQ(AlignShifted(Pendulum, 0.3).verdict, kNeedsMotion);
}

TEST(Aligner, PrefersTheNearOffsetInARoutineThatRepeats) {
  const auto routine = [](double t) {
    const double phase = 3.5 * t;
    return Vec3(0.3 * std::sin(phase), 0.2 * std::sin(2 * phase + 1),
                0.2 * std::sin(3 * phase) + 0.1 * std::sin(4 * phase));
  };
  EXPECT_NEAR(AlignShifted(routine, 0.3).shift_s, 0.3, 2e-3);
}

TEST(Aligner, WaitsWhileTheMotionIsTooSlowToTime) {
  const auto slow = [](double t) { return Tumbling(t / 40); };
  EXPECT_EQ(AlignShifted(slow, 0, 5).verdict, kNeedsMotion);
}

Vec3 Another(double t) { return Tumbling(1.37 * t + 50); }

TEST(Aligner, BlamesAnImuOnlyAfterClearMotion) {
  const auto verdict = [](const Turning& a, const Turning& b, int seconds) {
    return Align(Sense(a, seconds, kBase), Sense(b, seconds, kOther)).verdict;
  };
  EXPECT_EQ(verdict(Tumbling, Pendulum, 14), kUnrelated);
  EXPECT_EQ(verdict(Tumbling, Pendulum, 5), kNeedsMotion);
  EXPECT_EQ(verdict(Still, Still, 14), kNeedsMotion);
}

TEST(Aligner, TellsAHingeFromAnotherBody) {
  const auto hinged = [](double t) {
    return Vec3(Tumbling(t) + Vec3(0.32 * std::sin(3.7 * t), 0, 0));
  };
  EXPECT_EQ(
      Align(Sense(Tumbling, 14, kBase), Sense(hinged, 14, kOther)).verdict,
      kNotRigid);
}

TEST(Aligner, TellsAWrongRangeFromALimbThatSwingsFurther) {
  EXPECT_EQ(Judge(Tumbling, {2, 2, 2, 1, 1, 1}), kScaled);
  const auto limb = [](double t) {
    return Vec3(1.7 * Tumbling(t) + 0.25 * Another(t));
  };
  EXPECT_EQ(Align(Sense(Tumbling, 14, kBase), Sense(limb, 14, kOther)).verdict,
            kUnrelated);
}

TEST(Aligner, SeesOneMirroredGyroAxis) {
  EXPECT_EQ(Judge(Tumbling, {-1, 1, 1, 1, 1, 1}), kMirrored);
}

TEST(Aligner, SeesANegatedAccelerometerOnATurntableByGravity) {
  EXPECT_EQ(Judge(Turntable, {1, 1, 1, -1, -1, -1}), kMirrored);
}

TEST(Aligner, SeesThatAGyrosAxesAreInAnotherOrder) {
  const auto swapped = [](const Turning& motion) {
    Readings other = Sense(motion, 14, kOther);
    for (auto& [time_s, value] : other)
      std::rotate(value.begin(), value.begin() + 1, value.begin() + 3);
    return Align(Sense(motion, 14, kBase), other).verdict;
  };
  EXPECT_EQ(swapped([](double t) { return Vec3(2 * Tumbling(t)); }),
            kAxesDiffer);
  EXPECT_EQ(swapped([](double t) { return Vec3(3 * Turntable(t)); }),
            kAxesDiffer);
}

TEST(Aligner, SeesFaultsOfBothInTheCentripetalForce) {
  const Reading mirror = {-1, 1, 1, -1, 1, 1};
  const Reading degrees = {57.3f, 57.3f, 57.3f, 1, 1, 1};
  EXPECT_EQ(Judge(Tumbling, mirror, mirror), kBothMirrored);
  EXPECT_EQ(Judge(Tumbling, degrees, degrees), kBothInDegrees);
}

TEST(Aligner, DoesNotCallAWrongRangeOfBothDegrees) {
  const auto gentle = [](double t) { return Vec3(Tumbling(t) / 4); };
  const Reading wide = {8, 8, 8, 1, 1, 1};
  EXPECT_NE(Judge(gentle, wide, wide), kBothInDegrees);
}

TEST(Aligner, NeedsTheOrientationOnATurntable) {
  for (uint64_t seed = 1; seed <= 10; ++seed) {
    const Readings base = Sense(Turntable, 14,
                                {.position_m = {0.1, 0, 0},
                                 .noise = 5,
                                 .seed = seed + 10}),
                   other = Sense(
                       Turntable, 14,
                       {.position_m = {0, 0.3, 0}, .noise = 5, .seed = seed});
    EXPECT_EQ(Align(base, other).verdict, kNeedsMotion) << seed;
    EXPECT_EQ(Align(base, other, /*orientation_known=*/true).verdict, kAligned)
        << seed;
  }
}

TEST(Aligner, DoesNotBlameForcesThatAreOnlyNoise) {
  EXPECT_EQ(
      Align(Sense(Turntable, 14), Sense(Turntable, 14, {.seed = 2})).verdict,
      kNeedsMotion);
}

}  // namespace
}  // namespace rigcal
