// The cases that the checks of one IMU exist for, and those that must pass.
#include "rigcal/core/input/sensor_checks.h"

#include "gtest/gtest.h"
#include "rigcal/tests/core/readings.h"

namespace rigcal {
namespace {

constexpr float kDeg = 57.2958f;
constexpr float kG = 1 / 9.80665f;
constexpr Reading kInDegrees = {kDeg, kDeg, kDeg, 1, 1, 1};

// For how many seconds each verdict stood.
struct Verdicts {
  int in_g = 0, no_gravity = 0, too_large = 0, degrees = 0, mirrored = 0,
      stuck = 0;
};

Verdicts Check(const Readings& readings) {
  SensorChecks checks;
  Verdicts seconds;
  Play(readings, [&](const Track& track, int second) {
    checks.Update(track.history(), second - kTrackDelayS, {});
    const GravityVerdict& verdict = checks.gravity().verdict();
    seconds.in_g += verdict.wrong_scale() && verdict.scale < 1;
    seconds.no_gravity += verdict.removed;
    seconds.too_large += verdict.wrong_scale() && verdict.scale > 1;
    seconds.degrees += verdict.gyro_in_degrees;
    seconds.mirrored += verdict.turns_the_wrong_way;
    seconds.stuck += checks.stuck_channel() >= 0;
  });
  return seconds;
}

Readings Stuck(Readings readings) {
  for (TimedReading& reading : readings) reading.value[0] = 0.01f;
  return readings;
}

TEST(SensorChecks, ACentrifugeIsNotAWrongUnit) {
  const auto spin = [](double t) { return Vec3(0, 0, 15 * t); };
  EXPECT_EQ(Check(Sense(spin, 20, {.position_m = {0.3, 0, 0}})).too_large, 0);
  EXPECT_GE(Check(Scaled(Sense(Still, 20), {1, 1, 1, 102, 102, 102})).too_large,
            18);
}

TEST(SensorChecks, ShakingWithoutGravityIsNotAnAccelerometerInG) {
  const Verdicts verdicts = Check(Scaled(
      Sense(Pendulum, 20, {.position_m = {0, 0.2, 0}}), {1, 1, 1, kG, kG, kG}));
  EXPECT_GE(verdicts.in_g, 16);
  Readings readings = Sense(Still, 20, {.noise = 30});
  for (TimedReading& reading : readings) reading.value[5] -= 1 / kG;
  EXPECT_GE(Check(readings).no_gravity, 18);
}

TEST(SensorChecks, DegreesOnATurntableShowInTheRateAlone) {
  const auto spin = [](double t) { return Vec3(0, 0, 2 * t); };
  EXPECT_GE(Check(Scaled(Sense(spin, 20, {.noise = 0.01}), kInDegrees)).degrees,
            17);
}

Vec3 Swaying(double t) { return Tumbling(t) / 5; }

TEST(SensorChecks, DegreesShowAlthoughTheForceIsInG) {
  EXPECT_GE(
      Check(Scaled(Sense(Swaying, 20), {kDeg, kDeg, kDeg, kG, kG, kG})).degrees,
      15);
}

TEST(SensorChecks, DegreesAreRememberedAtRestAndForgottenOnceMended) {
  const auto resting = [](double t) { return Swaying(std::min(t, 10.0)); };
  Readings readings = Sense(resting, 30, {.noise = 0.01});
  EXPECT_GE(Check(Scaled(readings, kInDegrees)).degrees, 26);

  readings = Sense(Tumbling, 30);
  std::copy_n(Scaled(readings, kInDegrees).begin(), 1000, readings.begin());
  EXPECT_LE(Check(readings).degrees, 13);
}

TEST(SensorChecks, GlitchesThatAreFarApartDoNotAddUp) {
  Readings readings = Sense(Still, 30);
  for (int i = 0; i < 3000; ++i)
    readings[i].value[2] += i % 1000 > 200 && i % 1000 < 240
                                ? 80.f + 0.01f * static_cast<float>(i)
                                : 0;
  for (int i = 0; i < 3000; ++i) readings[i].value[5] *= 2;
  EXPECT_EQ(Check(readings).degrees, 0);
}

TEST(SensorChecks, NoiseAtRestCastsNoVote) {
  Readings readings =
      Scaled(Sense(Still, 100, {.noise = 10}), {0.01f, 0.01f, 0.01f, 1, 1, 1});
  EXPECT_EQ(Check(readings).mirrored, 0);
}

TEST(SensorChecks, ANegatedGyroIsMirroredAndNotInDegrees) {
  const Verdicts verdicts =
      Check(Scaled(Sense(Pendulum, 20), {-1, -1, -1, 1, 1, 1}));
  EXPECT_EQ(verdicts.degrees, 0);
  EXPECT_GE(verdicts.mirrored, 17);
}

TEST(SensorChecks, ADeadAccelerometerAxisDoesNotBlameTheGyro) {
  EXPECT_EQ(
      Check(Scaled(Sense([](double t) { return Vec3(Pendulum(t) / 2); }, 20),
                   {1, 1, 1, 1, 0, 1}))
          .degrees,
      0);
}

TEST(SensorChecks, SwappedGyroAxesAreNotCalledMirrored) {
  const auto wheel = [](double t) { return Vec3(3 * t + std::sin(t), 0, 0); };
  Readings readings = Sense(wheel, 30);
  for (TimedReading& reading : readings)
    std::swap(reading.value[0], reading.value[2]);
  EXPECT_EQ(Check(readings).mirrored, 0);
}

TEST(SensorChecks, AForceThatIsNotGravityDoesNotJudgeTheGyro) {
  Readings readings = Sense(Pendulum, 20, {.position_m = {0, 0, 0.5}});
  const Readings gravity = Sense(Pendulum, 20, {.noise = 0});
  for (size_t i = 0; i < readings.size(); ++i) {
    for (int c = 3; c < kChannels; ++c)
      readings[i].value[c] -= gravity[i].value[c];
  }
  const Verdicts verdicts =
      Check(Scaled(Sense(Pendulum, 20), {-1, -1, -1, 0.4f, 0.4f, 0.4f}));
  EXPECT_EQ(verdicts.mirrored + Check(readings).mirrored, 0);
}

TEST(SensorChecks, AQuietQuantizedAxisIsNotStuck) {
  EXPECT_EQ(Check(Quantized(Sense(Turntable, 30, {.noise = 0.2}), 12)).stuck,
            0);
  EXPECT_EQ(Check(Sense(Turntable, 30, {.noise = 0})).stuck, 0);
}

TEST(SensorChecks, AStuckAxisShowsAgainstNoise) {
  EXPECT_GE(Check(Stuck(Quantized(Sense(Still, 10), 16))).stuck, 8);
}

TEST(SensorChecks, AStuckAxisOfAQuietGyroShowsAgainstMotion) {
  const auto sweeping = [](double t) { return Vec3(0, 0, std::sin(1.5 * t)); };
  EXPECT_GE(
      Check(Stuck(Quantized(Sense(sweeping, 10, {.noise = 0.2}), 16))).stuck,
      3);
}

}  // namespace
}  // namespace rigcal
